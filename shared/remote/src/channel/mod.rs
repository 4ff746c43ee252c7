//! Direct notifications: webhooks, Slack and SNS.

mod kafka;
mod notice;
mod pace;
mod slack;
mod sns;
mod webhook;

use std::sync::Arc;

use async_trait::async_trait;
use http::StatusCode;
use kafka::{Kafka, KafkaConfig};
use nightbell_series::Labels;
use notice::{Notice, Sender};
use serde::Deserialize;
use slack::Slack;
use sns::{Sns, SnsConfig};
use tokio::time::Instant;
use webhook::Webhook;

use crate::endpoint::{Request, Response};
use crate::seams::{LISTED, NO_DEADLINE};
use crate::{
    Arrival, Aws, Bulletin, Channel, ChannelError, ConfigError, Endpoint, EndpointConfig, Message, Rebuff, Secret,
    Tidings,
};

/// One channel: a map with exactly one of `webhook`, `slack` and `sns`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub struct ChannelConfig(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Webhook(EndpointConfig),
    Slack(EndpointConfig),
    Sns(Box<SnsConfig>),
    Kafka(Box<KafkaConfig>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    webhook: Option<EndpointConfig>,
    slack: Option<EndpointConfig>,
    sns: Option<Box<SnsConfig>>,
    kafka: Option<Box<KafkaConfig>>,
}

impl TryFrom<Fields> for ChannelConfig {
    type Error = &'static str;

    fn try_from(fields: Fields) -> Result<Self, Self::Error> {
        let Fields { webhook, slack, sns, kafka } = fields;
        let kinds = [webhook.map(Kind::Webhook), slack.map(Kind::Slack), sns.map(Kind::Sns), kafka.map(Kind::Kafka)];
        match <[Kind; 1]>::try_from(Vec::from_iter(kinds.into_iter().flatten())) {
            Ok([kind]) => Ok(Self(kind)),
            Err(_) => Err("a channel has exactly one of webhook, slack, sns and kafka"),
        }
    }
}

impl ChannelConfig {
    /// What will fail at the first message, as far as that can be told without one.
    pub async fn forebodings(&self, aws: &Aws) -> Vec<String> {
        match &self.0 {
            Kind::Webhook(config) | Kind::Slack(config) => config.forebodings(aws).await,
            Kind::Sns(config) => Secret::forebodings(&config.secrets(), aws).await,
            Kind::Kafka(config) => config.forebodings(aws).await,
        }
    }
}

/// Builds a channel. Each alert that it sends gets the external labels that it lacks.
pub fn channel(
    name: &str,
    config: &ChannelConfig,
    external_labels: Labels,
    external_url: &str,
    aws: &Aws,
) -> Result<Arc<dyn Channel>, ConfigError> {
    linked_channel(name, config, external_labels, &Links { external_url: external_url.into(), ..Links::default() }, aws)
}

/// What the links in messages are made from.
#[derive(Clone, Debug, Default)]
pub struct Links {
    /// The base of `generatorURL`.
    pub external_url: String,
    /// The base of the ruler's own web page, with no slash at its end.
    pub page: Option<String>,
    /// Whether that page can make silences.
    pub silences: bool,
    /// Signs the links to charts.
    pub chart_secret: Option<Secret>,
}

/// The same as [`channel`], with links to the ruler's own page.
pub fn linked_channel(
    name: &str,
    config: &ChannelConfig,
    external_labels: Labels,
    links: &Links,
    aws: &Aws,
) -> Result<Arc<dyn Channel>, ConfigError> {
    let sender = Sender { channel: name.to_owned(), external_labels, external_url: links.external_url.clone() };
    let endpoint = |config| Endpoint::new(config, aws).map(Endpoint::with_secret_path);
    let service = match &config.0 {
        Kind::Webhook(config) => Service::Webhook(Webhook::new(endpoint(config)?)),
        Kind::Slack(config) => Service::Slack(Slack::new(endpoint(config)?)),
        Kind::Sns(config) => Service::Sns(Box::new(Sns::new(config, aws)?)),
        Kind::Kafka(config) => Service::Kafka(Box::new(Kafka::new(config, aws)?)),
    };
    Ok(Arc::new(Outlet { sender, service }))
}

struct Outlet {
    sender: Sender,
    service: Service,
}

enum Service {
    Webhook(Webhook),
    Slack(Slack),
    Sns(Box<Sns>),
    Kafka(Box<Kafka>),
}

impl Outlet {
    async fn post(&self, notice: &Notice<'_>, key: &str, until: Instant) -> Result<(), Rebuff> {
        match &self.service {
            Service::Webhook(webhook) => webhook.post(notice, key, until).await,
            Service::Slack(slack) => slack.post(notice, until).await,
            Service::Sns(sns) => sns.post(notice, key, until).await,
            Service::Kafka(kafka) => kafka.post(notice, key, until).await,
        }
    }
}

#[async_trait]
impl Channel for Outlet {
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError> {
        let sent =
            self.post(&Notice::of_message(&self.sender, message), message.key, Instant::now() + NO_DEADLINE).await;
        sent.map_err(|Rebuff { arrival, error, .. }| match arrival {
            Arrival::Refused => ChannelError::Refused(error),
            _ => ChannelError::Failed(error),
        })
    }

    fn summarises(&self) -> bool {
        match &self.service {
            Service::Webhook(_) | Service::Kafka(_) => false,
            Service::Slack(_) => true,
            Service::Sns(sns) => !sns.is_for_machines(),
        }
    }

    fn room(&self, rule: &str, alerts: &[Tidings<'_>]) -> usize {
        let max_bytes = if matches!(self.service, Service::Sns(_)) { sns::MAX_BYTES } else { webhook::MAX_BYTES };
        let notice = Notice::new(&self.sender, rule, &alerts[..alerts.len().min(LISTED)]);
        notice.fitting(LISTED, max_bytes, |shown| notice::printable(&webhook::payload(&notice, shown))).max(1)
    }

    async fn tell(&self, bulletin: &Bulletin<'_>, until: Instant) -> Result<(), Rebuff> {
        self.post(&Notice::new(&self.sender, bulletin.rule, bulletin.alerts), bulletin.key, until).await
    }
}

/// Posts a message. Only a verdict on the message itself refuses it; a wrong URL or credential can be put right.
async fn post(endpoint: &Endpoint, request: &Request<'_>) -> Result<Response, Rebuff> {
    let response = endpoint.exchange(request).await?;
    match response.status {
        status if status.is_success() => Ok(response),
        StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE | StatusCode::UNPROCESSABLE_ENTITY
            if !response.asks_for_tls() && !endpoint.is_throttling(&response) =>
        {
            Err(Rebuff::new(Arrival::Refused, response.complaint()))
        }
        _ => Err(Rebuff {
            arrival: response.failure(),
            error: response.complaint(),
            retry_after: response.asked_pause(),
        }),
    }
}
