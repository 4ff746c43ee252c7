//! Settings that are wrong, and what is said about them.

use nightbell_remote::{ChannelConfig, EndpointConfig, HttpQuerier};
use serde::de::DeserializeOwned;

use crate::fixtures::{assert_mentions, endpoint, no_aws};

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
