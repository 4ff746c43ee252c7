//! An SNS topic.

use md5::{Digest, Md5};
use nightbell_series::Duration;
use serde::Deserialize;
use tokio::sync::OnceCell;
use tokio::time::Instant;

use super::notice::{Entry, Notice, clip, printable};
use super::pace::Pace;
use super::webhook;
use crate::aws::{Arn, Service, SigV4Config};
use crate::endpoint::{Request, Response};
use crate::{Arrival, Aws, ConfigError, Endpoint, Rebuff, Secret};

/// Under half of SNS's 256 KiB, since a subscribed queue gets the message escaped inside an envelope.
pub(super) const MAX_BYTES: usize = 120 << 10;
const MAX_SUBJECT_BYTES: usize = 99;
const MAX_ATTRIBUTE_BYTES: usize = 256;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct SnsConfig {
    topic_arn: TopicArn,
    #[serde(default)]
    format: Format,
    #[serde(default)]
    sigv4: SigV4Config,
    timeout: Option<Duration>,
}

impl SnsConfig {
    pub(super) fn secrets(&self) -> Vec<Secret> {
        self.sigv4.secrets().collect()
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "String")]
struct TopicArn(String);

impl TryFrom<String> for TopicArn {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        match Arn::parse(&text) {
            Some(Arn { service: "sns", .. }) => Ok(Self(text)),
            _ => Err(format!("{text:?} is not a topic's ARN, such as arn:aws:sns:eu-west-1:123456789012:alerts")),
        }
    }
}

#[derive(Clone, Copy, Debug, Default, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    #[default]
    Text,
    Json,
}

pub(super) struct Sns {
    config: SnsConfig,
    pace: Pace,
    aws: Aws,
    endpoint: OnceCell<Endpoint>,
}

impl Sns {
    pub(super) fn new(config: &SnsConfig, aws: &Aws) -> Result<Self, ConfigError> {
        config.sigv4.validate()?;
        if config.timeout.is_some_and(|timeout| timeout.is_zero()) {
            return Err(ConfigError::new("timeout must be more than 0s"));
        }
        Ok(Self { config: config.clone(), pace: Pace::brisk(), aws: aws.clone(), endpoint: OnceCell::new() })
    }

    pub(super) fn is_for_machines(&self) -> bool {
        matches!(self.config.format, Format::Json)
    }

    pub(super) async fn post(&self, notice: &Notice<'_>, key: &str, until: Instant) -> Result<(), Rebuff> {
        let turn = self.pace.turn(until).await?;
        let request = self.request(notice, key);
        let sent = turn.send(|| self.publish(&request)).await;
        sent.map_err(|r| Rebuff { error: format!("cannot publish to {}: {}", self.config.topic_arn.0, r.error), ..r })
    }

    async fn publish(&self, request: &Request<'_>) -> Result<(), Rebuff> {
        let locate = || async {
            let endpoint = Service::SNS.endpoint(&self.aws, &self.config.topic_arn.0, self.config.sigv4.clone()).await;
            endpoint.map(|endpoint| endpoint.with_timeout(self.config.timeout))
        };
        let endpoint =
            self.endpoint.get_or_try_init(locate).await.map_err(|error| Rebuff::new(Arrival::Failed, error))?;
        match endpoint.exchange(request).await? {
            response if response.status.is_success() && response.element("MessageId").is_some() => Ok(()),
            response if blames_the_message(&response) => Err(Rebuff::new(Arrival::Refused, response.complaint())),
            response => Err(Rebuff::new(response.failure(), response.complaint())),
        }
    }

    fn request(&self, notice: &Notice<'_>, key: &str) -> Request<'static> {
        let body = notice.fit(usize::MAX, MAX_BYTES, |shown| match self.config.format {
            Format::Text => text(notice, shown),
            Format::Json => printable(&webhook::payload(notice, shown)),
        });
        let subject = notice.title().replace(|c: char| !c.is_ascii_graphic() && c != ' ', "?");
        let topic = &self.config.topic_arn.0;
        let mut form = vec![
            ("Action".to_owned(), "Publish".to_owned()),
            ("Version".to_owned(), "2010-03-31".to_owned()),
            ("TopicArn".to_owned(), topic.clone()),
            ("Subject".to_owned(), clip(&subject, MAX_SUBJECT_BYTES).into_owned()),
            ("Message".to_owned(), body),
        ];
        let attributes = [("key", key), ("status", notice.status()), ("alertname", notice.rule)];
        for (number, (name, value)) in (1..).zip(attributes) {
            let value = printable(&clip(value, MAX_ATTRIBUTE_BYTES));
            for (field, text) in [("Name", name), ("Value.DataType", "String"), ("Value.StringValue", &value)] {
                form.push((format!("MessageAttributes.entry.{number}.{field}"), text.to_owned()));
            }
        }
        if topic.ends_with(".fifo") {
            // A rule's messages stay in order. Its name may hold characters that a group's may not.
            let group = Md5::digest(notice.rule).iter().map(|byte| format!("{byte:02x}")).collect();
            form.push(("MessageGroupId".to_owned(), group));
            form.push(("MessageDeduplicationId".to_owned(), key.to_owned()));
        }
        Request::form("", form)
    }
}

/// SNS also answers 400 for throttling, a disabled KMS key and a wrong topic, all of which can pass.
fn blames_the_message(response: &Response) -> bool {
    let invalid = matches!(response.element("Code"), Some("InvalidParameter" | "ParameterValueInvalid"));
    let reason = response.element("Message").unwrap_or_default().to_lowercase();
    let about_content = (reason.contains("message") || reason.contains("subject")) && !reason.contains("topic");
    response.status == http::StatusCode::PAYLOAD_TOO_LARGE || (invalid && about_content)
}

fn text(notice: &Notice<'_>, shown: &[Entry<'_>]) -> String {
    let source = shown.first().and_then(Entry::link).map(|url| format!("Source: {url}"));
    let title = printable(&clip(&notice.title(), MAX_ATTRIBUTE_BYTES));
    let parts = [title].into_iter().chain(shown.iter().map(Entry::text)).chain(notice.remainder(shown)).chain(source);
    parts.collect::<Vec<_>>().join("\n\n")
}
