//! Settings that are wrong, and what is said about them.

use nightbell_remote::{ChannelConfig, EndpointConfig, HttpQuerier, Links, linked_channel};
use nightbell_series::Labels;
use serde::de::DeserializeOwned;

use crate::fixtures::{assert_mentions, endpoint, no_aws, yaml};
use crate::news::links;

fn parse_error<T: DeserializeOwned>(text: &str) -> String {
    serde_saphyr::from_str::<T>(text).err().unwrap().without_snippet().to_string()
}

#[test]
fn a_bad_value_is_reported_with_its_line_and_without_its_secret() {
    for (line, cause) in [
        ("url: me:31337@prometheus:9090", "must begin with http:// or https://"),
        ("url: http://me:31337@[prometheus", "not valid"),
        ("bearer_token: 31337", "put it in quotes"),
        ("bearer_token: ''", "empty"),
        ("bearer_token: {file: a, env: b}", "exactly one of"),
        ("bearer_token: {ssm: a, key: b}", "key goes only with secrets_manager"),
        ("bearer_token: {vault: a}", "unknown field `vault`"),
        ("basic_auth: {username: a, pasword: '31337'}", "unknown field `pasword`"),
        ("flavor: graphite", "victoriametrics"),
        ("timeout: 10", "not a duration"),
        ("max_response_size: 1 lot", "not a size"),
    ] {
        let error = parse_error::<EndpointConfig>(&format!("follow_redirects: true\n{line}"));
        assert!(error.contains(cause) && error.contains("line 2") && !error.contains("31337"), "{line}: {error}");
    }
}

#[test]
fn settings_at_odds_are_refused_before_any_call() {
    let error = |config: &EndpointConfig| HttpQuerier::new(config, &no_aws()).err().unwrap().to_string();
    assert_eq!(error(&EndpointConfig::default()), "url is missing");
    for (fields, cause) in [
        ("timeout: 0s", "more than 0s"),
        ("bearer_token: a, sigv4: {}", "at most one of"),
        ("bearer_token: a, bearer_token_file: b", "not both"),
        ("authorization: {type: Bearer}", "needs credentials"),
        ("oauth2: {client_id: a, token_url: 'http://a.invalid'}", "needs client_secret"),
        ("sigv4: {access_key: a}", "both access_key and secret_key"),
        ("sigv4: {external_id: a}", "needs role_arn"),
        ("tls_config: {cert_file: a}", "certificate and its key"),
        ("tls_config: {server_name: 10.0.0.1}", "not a DNS name"),
        ("no_proxy: a", "needs proxy_url"),
        ("headers: {'a b': c}", "not a header name"),
        ("headers: {a: \"b\\nc\"}", "line break"),
        ("headers: {Content-Type: a}", "cannot be set"),
        ("bearer_token: a, headers: {Authorization: b}", "cannot be set"),
        ("ignore_warnings: ['']", "every warning"),
    ] {
        assert_mentions(&error(&endpoint("http://a.invalid", fields)), cause);
    }
}

#[test]
fn a_channel_is_of_one_kind() {
    for (text, cause) in [
        ("{}", "exactly one of"),
        ("{slack: {}, webhook: {}}", "exactly one of"),
        ("{email: {}}", "unknown field `email`"),
        ("{sns: {topic_arn: 'arn:aws:sqs:eu-west-1:1:queue'}}", "not a topic's ARN"),
    ] {
        assert_mentions(&parse_error::<ChannelConfig>(text), cause);
    }
}

#[test]
fn a_channel_s_bad_setting_is_reported_with_its_line() {
    for (kind, line, cause) in [
        ("webhook", "body: \"a\\n{{ .Status | shout }}\"", "line 2 of the template: function \"shout\" not defined"),
        ("webhook", "title: a", "unknown field `title`"),
        ("webhook", "timeout: 10", "not a duration"),
        ("slack", "text: '{{ if .Status }}'", "line 1 of the template"),
        ("slack", "body: a", "unknown field `body`"),
        ("slack", "titel: a", "title"),
        ("slack", "chart: perhaps", "boolean"),
        ("pagerduty", "routing_key: 31337", "put it in quotes"),
        ("pagerduty", "chart: true", "unknown field `chart`"),
    ] {
        let error = parse_error::<ChannelConfig>(&format!("{kind}:\n  follow_redirects: true\n  {line}"));
        assert!(error.contains(cause) && error.contains("line 3") && !error.contains("31337"), "{line}: {error}");
    }
    let error = parse_error::<ChannelConfig>("pagerduty: key31337");
    assert!(error.contains("`routing_key`") && !error.contains("31337"), "{error}");
}

#[test]
fn a_channel_says_what_it_lacks() {
    let build = |text, links| linked_channel("ops", &yaml(text), Labels::default(), &links, &no_aws()).map(drop);
    let charted = "slack: {url: 'http://a.invalid', chart: true}";
    for (text, links, cause) in [
        (charted, Links { page: None, ..links() }, "api.public_url"),
        (charted, Links { chart_secret: None, ..links() }, "api.chart_secret"),
        ("pagerduty: {url: 'http://a.invalid'}", links(), "routing_key is missing"),
        ("webhook: {body: a}", links(), "url is missing"),
    ] {
        assert_mentions(&build(text, links).unwrap_err().to_string(), cause);
    }
    for text in [charted, "slack: 'http://a.invalid'", "{webhook: 'http://a.invalid', slack: null}"] {
        assert_eq!(build(text, links()), Ok(()));
    }
}

#[tokio::test]
async fn a_misspelt_field_and_an_unreadable_key_are_foreseen() {
    let foreseen = async |text| yaml::<ChannelConfig>(text).forebodings(&no_aws()).await.join("\n");
    assert_mentions(
        &foreseen("slack: {text: '{{ .Lables.job }}'}").await,
        "text: line 1 of the template: can't evaluate",
    );
    assert_mentions(&foreseen("pagerduty: {routing_key: {env: NIGHTBELL_UNSET}}").await, "NIGHTBELL_UNSET");
    assert_eq!(foreseen("webhook: {body: '{{ humanizeDuration .CommonLabels.wait }}'}").await, "");
}
