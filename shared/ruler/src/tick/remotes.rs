//! The servers that a tick talks to.

use std::collections::BTreeMap;
use std::sync::Arc;

use async_trait::async_trait;
use nightbell_remote::{
    AlertmanagerSet, Alertmanagers, Aws, Channel, ConfigError, EndpointConfig, Heartbeat, HttpQuerier, Links,
    OutgoingSample, Querier, Receipt, Receiver, RemoteWriter, ReplicaStats,
};
use nightbell_series::{Histograms, Labels, Timestamp};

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
    /// Where the samples of a data source's groups go instead, by its name.
    pub receivers: BTreeMap<String, Arc<dyn Receiver>>,
    /// Where alerts go.
    pub alertmanagers: Option<Arc<dyn Alertmanagers>>,
    /// Where direct notifications go, by name.
    pub channels: BTreeMap<String, Arc<dyn Channel>>,
    /// What `generatorURL` starts with.
    pub link_base: String,
    /// What takes its place for a data source's groups, while there is no external URL.
    link_bases: BTreeMap<String, String>,
    replicas: Option<Arc<AlertmanagerSet>>,
    pub(crate) heartbeat: Option<Arc<Heartbeat>>,
}

fn within(setting: &str) -> impl Fn(ConfigError) -> Error {
    move |error| Error::Config(format!("{setting}: {error}"))
}

impl Remotes {
    /// A querier and nothing else.
    pub fn only(querier: Arc<dyn Querier>) -> Self {
        let (datasources, receiver, receivers, alertmanagers, channels, link_base, link_bases, replicas, heartbeat) =
            Default::default();
        Self {
            querier,
            datasources,
            receiver,
            receivers,
            alertmanagers,
            channels,
            link_base,
            link_bases,
            replicas,
            heartbeat,
        }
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
        let base = |url: &str| url.trim_end_matches('/').to_owned();
        remotes.link_base = base(&external_url.clone().unwrap_or_else(|| main.public_url()));
        let labels = &config.external_labels;
        let receiver = |endpoint: &EndpointConfig, setting: &str| -> Result<Arc<dyn Receiver>, Error> {
            let added = if config.write_external_labels { labels.clone() } else { Labels::default() };
            Ok(Arc::new(RemoteWriter::new(endpoint, added, aws).map_err(within(setting))?))
        };
        remotes.receiver = config.remote_write.as_ref().map(|one| receiver(one, "remote_write")).transpose()?;
        if main.remote_write().is_some() {
            return Err(Error::Config("querier: its `remote_write` belongs at the top level".into()));
        }
        for (name, endpoint) in &config.datasources {
            remotes.datasources.insert(name.clone(), querier(endpoint, &format!("datasources.{name}"))?);
            if let Some(own) = endpoint.remote_write() {
                remotes.receivers.insert(name.clone(), receiver(own, &format!("datasources.{name}.remote_write"))?);
            }
            remotes.link_bases.extend(external_url.is_none().then(|| (name.clone(), base(&endpoint.public_url()))));
        }
        if !config.alertmanagers.is_empty() {
            let set = AlertmanagerSet::new(&config.alertmanagers, labels.clone(), &config.alert_relabel_configs, aws);
            let set = Arc::new(set.map_err(within("alertmanagers"))?);
            remotes.alertmanagers = Some(set.clone());
            remotes.replicas = Some(set);
        }
        let links = Links {
            external_url: remotes.link_base.clone(),
            page: config.api.public_url.as_deref().map(base),
            silences: config.api.manage_silences,
            chart_secret: config.api.chart_secret.clone(),
        };
        for (name, settings) in &config.channels {
            let channel = nightbell_remote::linked_channel(name, settings, labels.clone(), &links, aws);
            remotes.channels.insert(name.clone(), channel.map_err(within(&format!("channels.{name}")))?);
        }
        let heartbeat = config.watchdog.heartbeat.as_ref().map(|one| Heartbeat::new(one, aws).map(Arc::new));
        remotes.heartbeat = heartbeat.transpose().map_err(within("watchdog.heartbeat"))?;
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
        Self { receiver: Some(Arc::new(Discard)), receivers: BTreeMap::new(), ..self }
    }

    /// The data source of this name, or else the querier.
    pub(super) fn source(&self, name: Option<&str>) -> Result<&Arc<dyn Querier>, String> {
        let Some(name) = name else { return Ok(&self.querier) };
        self.datasources.get(name).ok_or_else(|| format!("no data source {name:?} is configured"))
    }

    pub(super) fn receiver_of(&self, datasource: Option<&str>) -> Option<&Arc<dyn Receiver>> {
        datasource.and_then(|name| self.receivers.get(name)).or(self.receiver.as_ref())
    }

    /// Whether the groups of these two sources write to one place.
    pub(super) fn share_receiver(&self, one: Option<&str>, other: Option<&str>) -> bool {
        one == other || ![one, other].into_iter().flatten().any(|name| self.receivers.contains_key(name))
    }

    pub(super) fn link_base_of(&self, datasource: Option<&str>) -> &str {
        datasource.and_then(|name| self.link_bases.get(name)).unwrap_or(&self.link_base)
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

    async fn write_histograms(&self, _: Timestamp, _: &[OutgoingSample<'_>], _: &Histograms) -> Receipt {
        Receipt::default()
    }
}
