use nightbell_remote::Aws;
use nightbell_ruler::{Config, Overrides};
use nightbell_series::Duration;

fn refusal(text: &str) -> String {
    Config::parse(text).unwrap_err().to_string()
}

#[test]
fn an_empty_file_gives_the_defaults() {
    for text in ["", "# nothing yet\n", "{}"] {
        assert_eq!(Config::parse(text).unwrap().resend_delay, Duration::MINUTE);
    }
}

#[test]
fn a_byte_order_mark_and_windows_line_ends_change_nothing() {
    let config = Config::parse("\u{feff}resend_delay: 5s\r\nexternal_labels:\r\n  region: eu\r\n").unwrap();
    assert_eq!((config.resend_delay, config.external_labels.get("region")), (Duration::from_secs(5), Some("eu")));
}

#[test]
fn a_refusal_names_the_setting_and_quotes_no_secret() {
    let misspelt = refusal("api: {bearer_token: hunter2, manage_rule: true}");
    assert!(misspelt.contains("manage_rule") && misspelt.contains("line 1"), "{misspelt}");
    assert!(!misspelt.contains("hunter2"), "{misspelt}");
    for setting in ["evaluation_interval: 0s", "query_concurrency: 0", "tick_timeout: 16m", "max_series: 0"] {
        assert!(refusal(setting).contains(setting.split(':').next().unwrap()), "{setting}");
    }
}

#[test]
fn flags_win_over_the_file_and_add_to_its_labels() {
    let mut config = Config::parse("resend_delay: 5s\nexternal_labels: {region: eu, team: a}").unwrap();
    let external_labels = vec!["team=b=c".to_owned()];
    config.apply(Overrides { resend_delay: Some("2m".into()), external_labels, ..Overrides::default() }).unwrap();
    assert_eq!(config.resend_delay, Duration::from_mins(2));
    assert_eq!(config.external_labels.to_string(), r#"{region="eu", team="b=c"}"#);
}

#[tokio::test]
async fn what_can_only_fail_later_is_foretold_without_its_secret() {
    let foretold = async |text: &str| Config::parse(text).unwrap().forebodings(&Aws::from_env()).await;
    for (text, warning) in [
        (
            "querier: {url: 'http://127.0.0.1:1', bearer_token: \"hunter2\\nmore\"}",
            "querier: <secret> goes into a header",
        ),
        ("querier: {url: 'http://127.0.0.1:1/prom/api/v1/query'}", "querier: its URL ends in /api/v1/query:"),
        (
            "alertmanagers: [{url: 'http://127.0.0.1:1/api/v2/alerts/'}]",
            "alertmanagers[0]: its URL ends in /api/v2/alerts:",
        ),
        ("channels: {alertmanager: {webhook: {url: 'http://127.0.0.1:1'}}}", "channels.alertmanager: its deliveries"),
    ] {
        let found = foretold(text).await;
        assert!(found.len() == 1 && found[0].starts_with(warning) && !found[0].contains("hunter2"), "{found:?}");
    }
    let sound = "querier: {url: 'http://127.0.0.1:1/api/prom', bearer_token: \"hunter2\\n\"}\n\
        remote_write: {url: 'http://127.0.0.1:1/api/v1'}";
    assert_eq!(foretold(sound).await, [""; 0]);
}
