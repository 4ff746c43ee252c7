//! A value that is built from the configuration, and built again when that changes.

use std::sync::Arc;

use nightbell_remote::Aws;
use nightbell_ruler::{Config, ConfigSource, Error};
use tokio::sync::Mutex;

/// Keeps what was built, with its connections and caches, for as long as the function is warm.
pub struct Configured<T> {
    source: ConfigSource,
    built: Mutex<Option<(Arc<Config>, T)>>,
}

impl<T: Clone> Configured<T> {
    /// Follows the configuration that the variables name.
    pub fn from_env() -> Self {
        Self { source: ConfigSource::from_env(), built: Mutex::new(None) }
    }

    /// The value for the present configuration or, if none can be built from that, the last one.
    pub async fn get(&self, aws: &Aws, build: impl FnOnce(&Config) -> Result<T, Error>) -> Result<T, Error> {
        let config = self.source.current(aws).await?;
        // The stack decides this for every function, so that messages link to the form only where it exists.
        let build = |config: &Config| {
            let mut config = config.clone();
            config.api.manage_silences = crate::settings::is_on("NIGHTBELL_MANAGE_SILENCES");
            build(&config)
        };
        let mut built = self.built.lock().await;
        if built.as_ref().is_none_or(|(seen, _)| !Arc::ptr_eq(seen, &config)) {
            config.log_warnings(aws).await;
        }
        let value = match built.take() {
            Some((seen, value)) if Arc::ptr_eq(&seen, &config) => value,
            Some((_, last)) => build(&config).unwrap_or_else(|error| {
                tracing::error!(%error, "keeping the last configuration that worked");
                last
            }),
            None => build(&config)?,
        };
        *built = Some((config, value.clone()));
        Ok(value)
    }
}
