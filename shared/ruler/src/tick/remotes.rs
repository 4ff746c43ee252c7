//! The servers that a tick talks to.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use nightbell_remote::{
    AlertmanagerSet, Alertmanagers, Aws, Channel, ConfigError, EndpointConfig, HttpQuerier, OutgoingSample, Querier,
    Receipt, Receiver, RemoteWriter, ReplicaStats,
};
use nightbell_series::{Labels, Timestamp};

use crate::{Config, Error, Overrides};

/// The servers that a tick talks to.
#[derive(Clone)]
pub struct Remotes {
    /// Where queries go.
    pub querier: Arc<dyn Querier>,
    /// Other queriers, by name.
    pub datasources: BTreeMap<String, Arc<dyn Querier>>,
    /// Where samples go.
    pub receiver: Option<Arc<dyn Receiver>>,
    /// Where alerts go.
    pub alertmanagers: Option<Arc<dyn Alertmanagers>>,
    /// Where direct notifications go, by name.
    pub channels: BTreeMap<String, Arc<dyn Channel>>,
    /// What `generatorURL` starts with.
    pub link_base: String,
    replicas: Option<Arc<AlertmanagerSet>>,
}

fn within(setting: &str) -> impl Fn(ConfigError) -> Error {
    move |error| Error::Config(format!("{setting}: {error}"))
}

impl Remotes {
    /// A querier and nothing else.
    pub fn only(querier: Arc<dyn Querier>) -> Self {
        let (datasources, receiver, alertmanagers, channels, link_base, replicas) = Default::default();
        Self { querier, datasources, receiver, alertmanagers, channels, link_base, replicas }
    }

    /// Clients for the configured servers.
    pub fn new(config: &Config, aws: &Aws) -> Result<Self, Error> {
        let querier = |endpoint: &EndpointConfig, setting: &str| -> Result<Arc<dyn Querier>, Error> {
            Ok(Arc::new(HttpQuerier::new(endpoint, aws).map_err(within(setting))?))
        };
        let unset = || Error::Config("no querier is set: give --querier URL, or `querier` in the configuration".into());
        let main = config.querier.as_ref().ok_or_else(unset)?;
        let mut remotes = Self::only(querier(main, "querier")?);
        let external_url = config.external_url.clone().filter(|_| config.link_problem().is_none());
        remotes.link_base = external_url.unwrap_or_else(|| main.public_url()).trim_end_matches('/').into();
        for (name, endpoint) in &config.datasources {
            remotes.datasources.insert(name.clone(), querier(endpoint, &format!("datasources.{name}"))?);
        }
        let labels = &config.external_labels;
        if let Some(endpoint) = &config.remote_write {
            let added = if config.write_external_labels { labels.clone() } else { Labels::default() };
            remotes.receiver = Some(Arc::new(RemoteWriter::new(endpoint, added, aws).map_err(within("remote_write"))?));
        }
        if !config.alertmanagers.is_empty() {
            let set = AlertmanagerSet::new(&config.alertmanagers, labels.clone(), &config.alert_relabel_configs, aws);
            let set = Arc::new(set.map_err(within("alertmanagers"))?);
            remotes.alertmanagers = Some(set.clone());
            remotes.replicas = Some(set);
        }
        for (name, settings) in &config.channels {
            let channel = nightbell_remote::channel(name, settings, labels.clone(), &remotes.link_base, aws);
            remotes.channels.insert(name.clone(), channel.map_err(within(&format!("channels.{name}")))?);
        }
        Ok(remotes)
    }

    /// Checks each server's settings against each other. The querier may be left for a flag to give.
    pub fn validate(config: &Config, aws: &Aws) -> Result<(), Error> {
        let mut config = config.clone();
        let placeholder = || "http://localhost".to_owned();
        let lacks_url = |endpoint: &EndpointConfig| !endpoint.has_url();
        config.apply(Overrides {
            querier: config.querier.as_ref().is_none_or(lacks_url).then(placeholder),
            remote_write: config.remote_write.as_ref().is_some_and(lacks_url).then(placeholder),
            ..Overrides::default()
        })?;
        Self::new(&config, aws).map(drop)
    }

    /// The same, with samples going nowhere.
    pub(super) fn discarding_samples(self) -> Self {
        Self { receiver: Some(Arc::new(Discard)), ..self }
    }

    /// What each configured Alertmanager has been sent.
    pub fn replica_stats(&self) -> Vec<ReplicaStats> {
        self.replicas.as_ref().map_or_else(Vec::new, |set| set.stats())
    }
}

struct Discard;

#[async_trait]
impl Receiver for Discard {
    async fn write(&self, _: Timestamp, _: &[OutgoingSample<'_>]) -> Receipt {
        Receipt::default()
    }
}
