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
fn a_refusal_has_a_position_a_caret_and_a_hint() {
    let text = "channels:\n  ops:\n    slack: {url: 'https://hooks.example.com/hunter2', timout: 5s} # hunter2\n";
    let drawn = "\
configuration: line 3, column 55: channels.ops.slack: unknown field `timout`
 3 |     slack: {url: ***, timout: ***}
   |                       ^^^^^^
   = hint: did you mean `timeout`?";
    assert_eq!(refusal(text), drawn);
}

#[test]
fn a_refusal_speaks_of_settings_and_not_of_rust() {
    for (text, words) in [
        ("max_series: lots", "column 13: max_series: expected a whole number\n"),
        ("max_series: -1", "max_series: it must be at least 0\n 1 | max_series: -1\n"),
        ("\ntick_timeout: 16m", "line 2, column 15: tick_timeout: it must be from 1s to 15m\n 2 | tick_timeout: 16m\n"),
        ("resend_delay: 5M", "hint: write `5m`"),
        ("resend_delay: 30", "hint: add a unit, such as `30s`"),
        ("resend_delay:", "resend_delay: expected a single value, found nothing"),
        ("check_expressions: [a]", "expected `true` or `false`, found a list"),
        ("api: on", "api: expected a mapping\n"),
        ("alertmanagers: {url: 'http://a'}", "alertmanagers: expected a list, found a mapping"),
        ("alertmanagers: [{url: 'http://a'}, {url: b}]", "alertmanagers[1].url: the URL must begin with http://"),
        ("querier: {flavor: mimr}", "did you mean `mimir`?"),
        ("querier: {oauth2: {client_id: a}}", "column 11: querier.oauth2: `token_url` is missing"),
        ("channels: {Ops-1: {}}", "channels.Ops-1: a channel has exactly one of"),
        ("alert_relabel_configs: [{action: drop, regex: '('}]", "column 47: alert_relabel_configs[0]: the regex"),
        ("externalLabels: {}", "unknown field `externalLabels`"),
        ("external_labels: {a:b}", "expected a single value, found nothing"),
        ("api: {cors_origins: ['https://example.com/']}", "api.cors_origins: each must be"),
        ("max_series: 1\nmax_series: 2", "line 2, column 1: this key is already set on line 1"),
        ("max_series: 1\n---\nmax_series: 2", "line 3, column 1: a second document"),
        ("api:\n\tmanage_rules: true", "indent with spaces"),
    ] {
        assert!(refusal(text).contains(words), "{text}\n{}", refusal(text));
    }
}

#[test]
fn no_slip_shows_a_secret() {
    let slips = [
        "api: {bearer_token:SECRET}",
        "api: {bearer_token SECRET}",
        "api: {bearer_token: a,SECRET}",
        "api: {bearer_token: a,SECRET: b}",
        "api: {bearer_token: a, SECRET}",
        "api: {bearer_token: {SECRET}}",
        "api: {bearer_token: [SECRET]}",
        "api: {bearer_token: *SECRET}",
        "api: {bearer_token: &SECRET , oops: 1}",
        "api: {bearer_token: !SECRET , oops: 1}",
        "api: {bearer_token: !!bool SECRET}",
        "api: {bearer_token: \"\\qSECRET\"}",
        "api: {bearer_token: 'SECRET",
        "api: {bearer_token: SECRET, bearer_token: SECRET}",
        "api: {oops: SECRET} # SECRET",
        "api: {basic_auth: SECRET}",
        "api: {basic_auth: {admin: SECRET}}",
        "api: {<<: SECRET}",
        "api: {<<: {bearer_token: SECRET}, bearer_token: a, oops: 1}",
        "api: {bearer_token: 'a\n  SECRET: b', oops: 1}",
        "api:\n  bearer_token: SECRET: a",
        "api:\n  bearer_token: @SECRET",
        "api:\n  bearer_token: a\n SECRET",
        "api:\n  bearer_token: |\n    a\n  SECRET\n",
        "{\"api\":{\"bearer_token\":\"SECRET\",\"oops\":1}}",
        "{\"api\":{\"bearer_token\":\"SECRET\" \"oops\":1}}",
        "querier: {url: 'ftp://a:SECRET@b'}",
        "querier: {https://a:SECRET@b}",
        "querier: {headers: {Authorization: Bearer SECRET}, timeout: 5M}",
        "querier: {headers: {X-Key: a,SECRET}}",
        "querier: {http_headers: {X-Key: {secrets: SECRET}}}",
        "querier: {timeout: 5s password SECRET}",
        "querier: {flavor: a SECRET}",
        "channels: {'https://a/SECRET': {}}",
        "channels: {ops: {sns: {topic_arn: 'https://a/SECRET'}}}",
        "{max_series: 0, api: {bearer_token: SECRET}}",
        "SECRET",
    ];
    for (slip, secret) in slips.iter().flat_map(|slip| ["hunter2", "swordfish", "31337"].map(|secret| (slip, secret))) {
        let refusal = refusal(&slip.replace("SECRET", secret));
        assert!(!refusal.contains(secret) && refusal.contains('^'), "{slip}\n{refusal}");
    }
}

#[test]
fn a_scalar_is_whatever_its_setting_wants() {
    let text = "external_labels: {a: , b: '', c: 1.10, d: true}\nmax_series: '5000'\ncheck_expressions: 'false'\n\
        querier: {params: {a: 1.50}}\nalertmanagers:\nchannels:\n";
    let config = Config::parse(text).unwrap();
    assert_eq!(config.external_labels.to_string(), r#"{c="1.10", d="true"}"#);
    assert_eq!((config.max_series, config.check_expressions), (5000, false));
}

#[tokio::test]
async fn a_secret_that_looks_like_a_number_is_taken_as_written() {
    let aws = Aws::from_config(aws_config::SdkConfig::builder().build());
    for written in ["31337", "007", "0x1F", "1e3", "-1_0", "Yes", "123456789012345678901234567890"] {
        let token = Config::parse(&format!("api: {{bearer_token: {written}}}")).unwrap().api.bearer_token.unwrap();
        assert_eq!(token.get(&aws).await.unwrap(), written);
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
    // With no region and no credentials, a call to AWS fails before it is made.
    let aws = Aws::from_config(aws_config::SdkConfig::builder().build());
    let foretold = async |text: &str| Config::parse(text).unwrap().forebodings(&aws).await;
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

#[test]
fn a_route_that_names_what_does_not_exist_is_refused_where_it_does() {
    let channels = "channels: {ops: {webhook: 'http://127.0.0.1:1'}}\n";
    for (text, words) in [
        (
            "routes: [{channels: [ops]}, {channels: [ops, pager]}]",
            "column 46: routes[1].channels[1]: `channels` has no",
        ),
        (
            "routes: [{channels: [], mute_time_intervals: [n]}]",
            "routes[0].mute_time_intervals[0]: `time_intervals` has",
        ),
        ("routes: [{matchers: [severity], channels: []}]", "routes[0].matchers[0]: write a matcher as"),
        ("routes: [{matchers: [a=b]}]", "routes[0]: `channels` is missing"),
        ("watchdog: {channels: [pager]}", "watchdog.channels[0]: `channels` has no"),
        ("time_intervals: [{name: n}, {name: n}]", "time_intervals[1].name: an earlier entry"),
        ("api: {public_url: alerts.example.com}", "api.public_url: it must begin with"),
    ] {
        let refusal = refusal(&format!("{channels}{text}"));
        assert!(refusal.contains(words), "{refusal}");
    }
}
