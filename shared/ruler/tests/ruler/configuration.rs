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
