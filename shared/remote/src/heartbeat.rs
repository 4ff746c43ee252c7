//! The call that a dead man's switch waits for.

use crate::endpoint::Request;
use crate::{Aws, ConfigError, Endpoint, EndpointConfig};

/// A URL that is posted to while all is well.
pub struct Heartbeat(Endpoint);

impl Heartbeat {
    /// Its path counts as a secret, since anybody who has it can keep the switch quiet.
    pub fn new(config: &EndpointConfig, aws: &Aws) -> Result<Self, ConfigError> {
        Ok(Self(Endpoint::new(config, aws)?.with_secret_path()))
    }

    /// Posts once.
    pub async fn beat(&self) -> Result<(), String> {
        self.0.send(&Request::post("", "application/json", r#"{"status":"ok"}"#)).await?.successful().map(drop)
    }
}
