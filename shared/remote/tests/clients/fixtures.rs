//! Values and clients that many tests need.

use std::time::SystemTime;

use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_credential_types::Credentials;
use aws_credential_types::provider::SharedCredentialsProvider;
use nightbell_remote::{
    Aws, EndpointConfig, HttpQuerier, Message, OutgoingAlert, OutgoingSample, Querier, Receipt, Receiver, RemoteWriter,
};
use nightbell_series::{Duration, Labels, Sample, Timestamp};
use serde::de::DeserializeOwned;

pub(crate) const ACCESS_KEY: &str = "test";
pub(crate) const SECRET_KEY: &str = "dummy-secret-key";
pub(crate) const SESSION_TOKEN: &str = "dummy-session-token";

pub(crate) fn dummy_credentials() -> Credentials {
    Credentials::new(ACCESS_KEY, SECRET_KEY, Some(SESSION_TOKEN.to_owned()), None, "tests")
}

/// Dummy credentials, with every AWS service at `url`. Nothing comes from the environment.
pub(crate) fn aws_at(url: &str) -> Aws {
    let config = SdkConfig::builder()
        .behavior_version(BehaviorVersion::latest())
        .region(Region::new("us-east-1"))
        .endpoint_url(url)
        .time_source(aws_types::sdk_config::SharedTimeSource::default())
        .credentials_provider(SharedCredentialsProvider::new(dummy_credentials()));
    Aws::from_config(config.build())
}

/// No region and no credentials, so that a call to AWS fails before it is made.
pub(crate) fn no_aws() -> Aws {
    Aws::from_config(SdkConfig::builder().build())
}

pub(crate) fn yaml<T: DeserializeOwned>(text: &str) -> T {
    serde_saphyr::from_str(text).unwrap_or_else(|error| panic!("{error}"))
}

/// An endpoint at `url` with more fields, written as in a YAML flow map.
pub(crate) fn endpoint(url: &str, fields: &str) -> EndpointConfig {
    yaml(&format!("{{url: '{url}', {fields}}}"))
}

pub(crate) fn querier(url: &str, fields: &str) -> HttpQuerier {
    HttpQuerier::new(&endpoint(url, fields), &no_aws()).unwrap()
}

pub(crate) async fn ask(querier: &HttpQuerier) -> Result<Vec<Sample>, String> {
    querier.instant("up", now()).await.map_err(|error| error.0)
}

pub(crate) fn writer(url: &str) -> RemoteWriter {
    RemoteWriter::new(&endpoint(url, ""), Labels::default(), &no_aws()).unwrap()
}

pub(crate) async fn write(writer: &RemoteWriter, at: Timestamp, series: &[Labels], value: f64) -> Receipt {
    let samples: Vec<_> = series.iter().map(|labels| OutgoingSample { labels, overrides: &[], value }).collect();
    writer.write(at, &samples).await
}

pub(crate) fn now() -> Timestamp {
    Timestamp::from_millis(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_millis() as i64)
}

/// Labels from `a=1,b=2`.
pub(crate) fn labels(text: &str) -> Labels {
    Labels::from_pairs(text.split(',').filter_map(|pair| pair.split_once('=')))
}

/// `count` label sets, told apart by `id`.
pub(crate) fn numbered(common: &str, count: usize) -> Vec<Labels> {
    (0..count).map(|id| labels(&format!("{common},id={id}"))).collect()
}

pub(crate) fn firing<'a>(sets: &'a [Labels], annotations: &'a Labels) -> Vec<OutgoingAlert<'a>> {
    let (starts_at, ends_at) = (now() - Duration::MINUTE, now() + Duration::from_mins(10));
    let generator_url = "http://metrics.example/graph?g0.expr=up&g0.tab=1";
    sets.iter().map(|labels| OutgoingAlert { labels, annotations, starts_at, ends_at, generator_url }).collect()
}

pub(crate) fn message<'a>(rule: &'a str, firing: &'a [OutgoingAlert<'a>]) -> Message<'a> {
    Message { key: "00c0ffee", rule, firing, resolved: &[], more_firing: 0, more_resolved: 0 }
}

#[track_caller]
pub(crate) fn assert_mentions(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in {text:?}");
}

/// The first value that `probe` gives, within a minute.
pub(crate) async fn eventually<T>(what: &str, mut probe: impl AsyncFnMut() -> Option<T>) -> T {
    for _ in 0..1200 {
        if let Some(value) = probe().await {
            return value;
        }
        tokio::time::sleep(std::time::Duration::from_millis(50)).await;
    }
    panic!("gave up waiting for {what}");
}
