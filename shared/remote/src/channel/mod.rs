//! Direct notifications: webhooks, Slack and SNS.

mod notice;
mod slack;
mod sns;
mod webhook;

use std::sync::Arc;

use http::StatusCode;
use nightbell_series::Labels;
use notice::Sender;
use serde::Deserialize;
use slack::Slack;
use sns::{Sns, SnsConfig};
use webhook::Webhook;

use crate::endpoint::Request;
use crate::{Aws, Channel, ChannelError, ConfigError, Endpoint, EndpointConfig};

/// One channel: a map with exactly one of `webhook`, `slack` and `sns`.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub struct ChannelConfig(Kind);

#[derive(Clone, Debug)]
enum Kind {
    Webhook(EndpointConfig),
    Slack(EndpointConfig),
    Sns(Box<SnsConfig>),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Fields {
    webhook: Option<EndpointConfig>,
    slack: Option<EndpointConfig>,
    sns: Option<Box<SnsConfig>>,
}

impl TryFrom<Fields> for ChannelConfig {
    type Error = &'static str;

    fn try_from(fields: Fields) -> Result<Self, Self::Error> {
        match (fields.webhook, fields.slack, fields.sns) {
            (Some(config), None, None) => Ok(Self(Kind::Webhook(config))),
            (None, Some(config), None) => Ok(Self(Kind::Slack(config))),
            (None, None, Some(config)) => Ok(Self(Kind::Sns(config))),
            _ => Err("a channel has exactly one of webhook, slack and sns"),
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
    let sender = Sender { channel: name.to_owned(), external_labels, external_url: external_url.to_owned() };
    let endpoint = |config| Endpoint::new(config, aws).map(Endpoint::with_secret_path);
    Ok(match &config.0 {
        Kind::Webhook(config) => Arc::new(Webhook { endpoint: endpoint(config)?, sender }),
        Kind::Slack(config) => Arc::new(Slack { endpoint: endpoint(config)?, sender }),
        Kind::Sns(config) => Arc::new(Sns::new(config, sender, aws)?),
    })
}

/// Posts a message. Only a verdict on the message itself refuses it; a wrong URL or credential can be put right.
async fn post(endpoint: &Endpoint, request: Request<'_>) -> Result<(), ChannelError> {
    let response = endpoint.send(&request).await.map_err(ChannelError::Failed)?;
    match response.status {
        status if status.is_success() => Ok(()),
        StatusCode::BAD_REQUEST | StatusCode::PAYLOAD_TOO_LARGE | StatusCode::UNPROCESSABLE_ENTITY
            if !response.asks_for_tls() && !endpoint.is_throttling(&response) =>
        {
            Err(ChannelError::Refused(response.complaint()))
        }
        _ => Err(ChannelError::Failed(response.complaint())),
    }
}
