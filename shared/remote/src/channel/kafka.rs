//! One Kafka record for each change of an alert.

use serde::Deserialize;
use tokio::time::Instant;

use super::notice::Notice;
use crate::{Arrival, Aws, ConfigError, Rebuff};

#[derive(Clone, Debug, Deserialize)]
pub(super) struct KafkaConfig {}

impl KafkaConfig {
    pub(super) async fn forebodings(&self, _aws: &Aws) -> Vec<String> {
        Vec::new()
    }
}

pub(super) struct Kafka;

impl Kafka {
    pub(super) fn new(_config: &KafkaConfig, _aws: &Aws) -> Result<Self, ConfigError> {
        Ok(Self)
    }

    pub(super) async fn post(&self, _notice: &Notice<'_>, _key: &str, _until: Instant) -> Result<(), Rebuff> {
        Err(Rebuff::new(Arrival::Failed, "not built"))
    }
}
