//! Where the configuration is kept, and picking up changes to it.

use std::sync::Arc;

use nightbell_remote::{Aws, Secret};
use tokio::sync::Mutex;

use crate::{Config, Error, Overrides};

/// A configuration that is read again as it changes.
pub struct ConfigSource {
    file: Option<(String, Secret)>,
    overrides: Overrides,
    last: Mutex<Option<(String, Arc<Config>)>>,
    refusal: Mutex<Option<String>>,
}

impl ConfigSource {
    /// `location` is `secretsmanager:ID`, `ssm:NAME` or a path.
    pub fn new(location: Option<&str>, overrides: Overrides) -> Self {
        let file = location.map(|location| {
            let secret = match location.split_once(':') {
                Some(("secretsmanager", id)) => Secret::secrets_manager(id),
                Some(("ssm", name)) => Secret::ssm(name),
                _ => Secret::file(location),
            };
            (location.to_owned(), secret)
        });
        Self { file, overrides, last: Mutex::new(None), refusal: Mutex::new(None) }
    }

    /// Follows `NIGHTBELL_CONFIG` and the other variables.
    pub fn from_env() -> Self {
        let location = std::env::var("NIGHTBELL_CONFIG").ok().filter(|location| !location.is_empty());
        Self::new(location.as_deref(), Overrides::from_env())
    }

    /// The configuration now: the same `Arc` until it changes. After a bad edit the last good one stays in use.
    pub async fn current(&self, aws: &Aws) -> Result<Arc<Config>, Error> {
        let text = match &self.file {
            Some((_, secret)) => secret.get(aws).await.map_err(|error| Error::Config(error.to_string()))?,
            None => String::new(),
        };
        let mut last = self.last.lock().await;
        let config = match last.take() {
            Some((seen, config)) if seen == text => config,
            Some((_, good)) => {
                let built = self
                    .build(&text)
                    .inspect_err(|error| tracing::error!(%error, "keeping the last good configuration"));
                *self.refusal.lock().await = built.as_ref().err().map(Error::to_string);
                built.unwrap_or(good)
            }
            None => self.build(&text)?,
        };
        *last = Some((text, config.clone()));
        Ok(config)
    }

    /// Why the configuration in use is not the newest, if it is not.
    pub async fn refusal(&self) -> Option<String> {
        self.refusal.lock().await.clone()
    }

    fn build(&self, text: &str) -> Result<Arc<Config>, Error> {
        let mut config = Config::parse(text).map_err(|error| match (error, &self.file) {
            (Error::Config(cause), Some((location, _))) => Error::Config(format!("{location}: {cause}")),
            (error, _) => error,
        })?;
        config.apply(self.overrides.clone())?;
        Ok(Arc::new(config))
    }
}
