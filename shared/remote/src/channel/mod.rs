//! Direct notifications: webhooks, Slack, PagerDuty, SNS and Kafka.

mod kafka;
mod links;
mod notice;
mod pace;
mod pagerduty;
mod settings;
mod severity;
mod slack;
mod sns;
mod template;
mod webhook;

use std::sync::Arc;

use async_trait::async_trait;
use http::StatusCode;
use kafka::{Kafka, KafkaConfig};
pub use links::Links;
use nightbell_series::Labels;
use notice::{Notice, Sender};
use pagerduty::PagerDuty;
use serde::Deserialize;
use settings::Settings;
use slack::Slack;
use sns::{Sns, SnsConfig};
use tokio::time::Instant;
use webhook::Webhook;

use crate::endpoint::{Request, Response};
use crate::seams::{LISTED, NO_DEADLINE};
use crate::{
    Arrival, Aws, Bulletin, Channel, ChannelError, ConfigError, Endpoint, Message, Rebuff, Secret, Situation, Tidings,
};

/// One channel: a map with exactly one of `webhook`, `slack`, `pagerduty`, `sns` and `kafka`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub struct ChannelConfig(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Webhook(Settings),
    Slack(Settings),
    PagerDuty(Settings),
    Sns(Box<SnsConfig>),
    Kafka(Box<KafkaConfig>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    #[serde(default, deserialize_with = "Settings::webhook")]
    webhook: Option<Settings>,
    #[serde(default, deserialize_with = "Settings::slack")]
    slack: Option<Settings>,
    #[serde(default, deserialize_with = "Settings::pagerduty")]
    pagerduty: Option<Settings>,
    sns: Option<Box<SnsConfig>>,
    kafka: Option<Box<KafkaConfig>>,
}

impl TryFrom<Fields> for ChannelConfig {
    type Error = &'static str;

    fn try_from(fields: Fields) -> Result<Self, Self::Error> {
        let Fields { webhook, slack, pagerduty, sns, kafka } = fields;
        let kinds = [
            webhook.map(Kind::Webhook),
            slack.map(Kind::Slack),
            pagerduty.map(Kind::PagerDuty),
            sns.map(Kind::Sns),
            kafka.map(Kind::Kafka),
        ];
        match <[Kind; 1]>::try_from(Vec::from_iter(kinds.into_iter().flatten())) {
            Ok([kind]) => Ok(Self(kind)),
            Err(_) => Err("a channel has exactly one of webhook, slack, pagerduty, sns and kafka"),
        }
    }
}

impl ChannelConfig {
    /// What will fail at the first message, as far as that can be told without one.
    pub async fn forebodings(&self, aws: &Aws) -> Vec<String> {
        match &self.0 {
            Kind::Webhook(settings) | Kind::Slack(settings) | Kind::PagerDuty(settings) => {
                settings.forebodings(aws).await
            }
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

/// The same as [`channel`], with links to the ruler's own page.
pub fn linked_channel(
    name: &str,
    config: &ChannelConfig,
    external_labels: Labels,
    links: &Links,
    aws: &Aws,
) -> Result<Arc<dyn Channel>, ConfigError> {
    let sender = Sender { channel: name.to_owned(), external_labels, external_url: links.external_url.clone() };
    let service = match &config.0 {
        Kind::Webhook(config) => Service::Webhook(Webhook::new(config, aws)?),
        Kind::Slack(config) => Service::Slack(Box::new(Slack::new(config, links, aws)?)),
        Kind::PagerDuty(config) => Service::PagerDuty(PagerDuty::new(config, links, aws)?),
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
    Slack(Box<Slack>),
    PagerDuty(PagerDuty),
    Sns(Box<Sns>),
    Kafka(Box<Kafka>),
}

impl Outlet {
    /// `alerts` are all those that the notice was made of.
    async fn post<'a>(
        &self,
        mut notice: Notice<'a>,
        alerts: &[Tidings<'a>],
        key: &str,
        until: Instant,
    ) -> Result<(), Rebuff> {
        if matches!(self.service, Service::Slack(_) | Service::PagerDuty(_)) {
            notice.rank(alerts);
        }
        let notice = &notice;
        match &self.service {
            Service::Webhook(webhook) => webhook.post(notice, key, until).await,
            Service::Slack(slack) => slack.post(notice, until).await,
            Service::PagerDuty(pagerduty) => pagerduty.post(notice, until).await,
            Service::Sns(sns) => sns.post(notice, key, until).await,
            Service::Kafka(kafka) => kafka.post(notice, key, until).await,
        }
    }
}

#[async_trait]
impl Channel for Outlet {
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError> {
        let alerts = &notice::tidings(message);
        let sent = self
            .post(Notice::of_message(&self.sender, message, alerts), alerts, message.key, Instant::now() + NO_DEADLINE)
            .await;
        sent.map_err(|Rebuff { arrival, error, .. }| match arrival {
            Arrival::Refused => ChannelError::Refused(error),
            _ => ChannelError::Failed(error),
        })
    }

    fn summarises(&self) -> bool {
        match &self.service {
            Service::Webhook(_) | Service::Kafka(_) => false,
            Service::Slack(_) | Service::PagerDuty(_) => true,
            Service::Sns(sns) => !sns.is_for_machines(),
        }
    }

    fn keeps_incidents(&self) -> bool {
        matches!(self.service, Service::PagerDuty(_))
    }

    fn takes_reminders(&self) -> bool {
        !matches!(self.service, Service::Kafka(_))
    }

    fn room(&self, rule: &str, alerts: &[Tidings<'_>]) -> usize {
        let max_bytes = if matches!(self.service, Service::Sns(_)) { sns::MAX_BYTES } else { webhook::MAX_BYTES };
        let notice = Notice::new(&self.sender, rule, &alerts[..alerts.len().min(LISTED)]);
        notice.fitting(LISTED, max_bytes, |shown| notice::printable(&webhook::payload(&notice, shown))).max(1)
    }

    async fn report(&self, bulletin: &Bulletin<'_>, situation: &Situation<'_>, until: Instant) -> Result<(), Rebuff> {
        let mut notice = Notice::new(&self.sender, bulletin.rule, bulletin.alerts);
        notice.situation = Some(*situation);
        self.post(notice, bulletin.alerts, bulletin.key, until).await
    }

    async fn tell(&self, bulletin: &Bulletin<'_>, until: Instant) -> Result<(), Rebuff> {
        self.post(Notice::new(&self.sender, bulletin.rule, bulletin.alerts), bulletin.alerts, bulletin.key, until).await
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
