//! The configuration file, and the flags and variables that override it.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::Arc;

use nightbell_remote::{Aws, ChannelConfig, EndpointConfig, Flavor, RelabelConfig, Secret};
use nightbell_rules::{Language, LoadOptions, SourceOptions};
use nightbell_series::{Duration, Labels};
use nightbell_store::{DynamoStore, SqliteStore, Store};
use serde::Deserialize;

use crate::{Error, Route, TimeInterval, WatchdogConfig};

pub(crate) const DEFAULT_WAIT_UNTIL_READABLE: Duration = Duration::from_secs(10);
/// What people paste where a base URL is wanted.
const API_PATHS: [&str; 5] = ["/api/v1", "/api/v1/query", "/api/v1/alerts", "/api/v2", "/api/v2/alerts"];

/// Every setting. URLs and credentials live only here, never in a rule file.
#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Config {
    /// Where queries go.
    pub querier: Option<EndpointConfig>,
    /// Other queriers, which a group or a rule's `queries` can name.
    pub datasources: BTreeMap<String, EndpointConfig>,
    /// Where `ALERTS` and recorded series go.
    pub remote_write: Option<EndpointConfig>,
    /// Each gets every alert.
    pub alertmanagers: Vec<EndpointConfig>,
    /// Applied to alerts on their way to Alertmanager.
    pub alert_relabel_configs: Vec<RelabelConfig>,
    /// What routes, the watchdog and a rule's `notify` can name.
    pub channels: BTreeMap<String, ChannelConfig>,
    /// Choose the channels of alerts whose rule has no `notify`.
    pub routes: Vec<Route>,
    /// The hours that routes can name.
    pub time_intervals: Vec<TimeInterval>,
    /// Who hears about the ruler itself.
    pub watchdog: WatchdogConfig,
    /// `$externalURL`, and the base of `generatorURL`.
    pub external_url: Option<String>,
    /// Added to alerts that lack them.
    pub external_labels: Labels,
    /// Whether written series get the external labels too.
    pub write_external_labels: bool,
    /// The least time between routine sends of one alert.
    pub resend_delay: Duration,
    /// The interval of a group that states none.
    pub evaluation_interval: Duration,
    /// The `query_offset` of a group that states none; `None` leaves it to the flavor of its source.
    pub query_offset: Option<Duration>,
    /// Whether expressions must be valid PromQL to load.
    pub check_expressions: bool,
    /// The most queries in flight to one data source, in one process.
    pub query_concurrency: usize,
    /// The longest that a tick runs.
    pub tick_timeout: Duration,
    /// How long a dependent rule waits for the samples it reads to show; zero for no check.
    pub wait_until_readable: Duration,
    /// How long after a store's outage an alert that its answers lack is held; zero for not at all.
    pub recovery_grace: Duration,
    /// How far back a recording rule fills in the slots that it missed; zero for not at all.
    pub catch_up: Duration,
    /// How long history is kept; zero for none.
    pub history_retention: Duration,
    /// The most series that one query of a rule may return.
    pub max_series: usize,
    /// The HTTP API.
    pub api: ApiConfig,
}

/// The settings of the HTTP API.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct ApiConfig {
    /// Callers must present this token.
    pub bearer_token: Option<Secret>,
    /// Callers must present this user name and password.
    pub basic_auth: Option<BasicCredentials>,
    /// Whether the read-only query endpoints pass through to the querier.
    pub proxy_queries: bool,
    /// Whether rules can be changed through the API.
    pub manage_rules: bool,
    /// Whether silences can be made and ended through the API.
    pub manage_silences: bool,
    /// Where people reach the web page, for the links in a channel's messages.
    pub public_url: Option<String>,
    /// Signs the links to charts.
    pub chart_secret: Option<Secret>,
    /// The origins whose web pages may read the API, or `*` for all.
    pub cors_origins: Vec<String>,
}

/// A user name and password.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct BasicCredentials {
    /// The user name.
    pub username: String,
    /// The password.
    pub password: Secret,
}

/// Settings from flags or variables. Each that is set wins over the file.
#[derive(Clone, Default)]
pub struct Overrides {
    /// The querier's base URL.
    pub querier: Option<String>,
    /// The receiver's full URL.
    pub remote_write: Option<String>,
    /// The Alertmanagers' base URLs.
    pub alertmanagers: Vec<String>,
    /// A duration.
    pub resend_delay: Option<String>,
    /// A URL.
    pub external_url: Option<String>,
    /// Each `NAME=VALUE`.
    pub external_labels: Vec<String>,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            querier: None,
            datasources: BTreeMap::new(),
            remote_write: None,
            alertmanagers: Vec::new(),
            alert_relabel_configs: Vec::new(),
            channels: BTreeMap::new(),
            routes: Vec::new(),
            time_intervals: Vec::new(),
            watchdog: WatchdogConfig::default(),
            external_url: None,
            external_labels: Labels::default(),
            write_external_labels: false,
            resend_delay: Duration::MINUTE,
            evaluation_interval: Duration::MINUTE,
            query_offset: None,
            check_expressions: true,
            query_concurrency: 16,
            tick_timeout: Duration::from_secs(50),
            wait_until_readable: DEFAULT_WAIT_UNTIL_READABLE,
            recovery_grace: Duration::from_mins(2),
            catch_up: Duration::from_mins(30),
            history_retention: Duration::from_mins(30 * 24 * 60),
            max_series: 1_000_000,
            api: ApiConfig::default(),
        }
    }
}

impl Config {
    /// Lays flags or variables over the file. An endpoint whose URL is replaced keeps its other settings.
    pub fn apply(&mut self, overrides: Overrides) -> Result<(), Error> {
        if let Some(url) = &overrides.querier {
            self.querier = Some(pointed_at(self.querier.take(), url, "--querier")?);
        }
        if let Some(url) = &overrides.remote_write {
            self.remote_write = Some(pointed_at(self.remote_write.take(), url, "--remote-write")?);
        }
        if !overrides.alertmanagers.is_empty() {
            let replicas = overrides.alertmanagers.iter().map(|url| pointed_at(None, url, "--alertmanager"));
            self.alertmanagers = replicas.collect::<Result<_, _>>()?;
        }
        if let Some(text) = overrides.resend_delay {
            self.resend_delay = text.parse().map_err(|error| Error::Config(format!("--resend-delay: {error}")))?;
        }
        self.external_url = overrides.external_url.or(self.external_url.take());
        for pair in &overrides.external_labels {
            let malformed = || Error::Config(format!("--external-label: write {pair:?} as NAME=VALUE"));
            let pair = pair.split_once('=').filter(|(name, _)| !name.is_empty()).ok_or_else(malformed)?;
            self.external_labels = self.external_labels.with([pair]);
        }
        Ok(())
    }

    /// Why `external_url` cannot be the base of a link, if it cannot. Alertmanager refuses every alert with such a link.
    pub fn link_problem(&self) -> Option<String> {
        let text = self.external_url.as_deref().filter(|text| !text.is_empty())?;
        let lower = text.to_ascii_lowercase();
        let has_scheme = lower.starts_with("http://") || lower.starts_with("https://");
        let is_escape = |rest: &str| rest.get(..2).is_some_and(|hex| hex.bytes().all(|b| b.is_ascii_hexdigit()));
        let is_plain = !text.contains(|c: char| c.is_whitespace() || c.is_control() || "\\{}|^`<>\"".contains(c));
        let is_plain = is_plain && !text.split('/').nth(2).is_some_and(|host| host.contains('%'));
        let is_valid = is_plain && text.split('%').skip(1).all(is_escape) && EndpointConfig::from_url(text).is_ok();
        (!has_scheme || !is_valid).then(|| {
            "external_url is not a URL: it must begin with http:// or https:// and a host, and have no spaces".into()
        })
    }

    /// What loads now and will fail later, such as an unset variable or an unreadable secret file. It calls no server.
    pub async fn forebodings(&self, aws: &Aws) -> Vec<String> {
        let sources = self.datasources.iter().map(|(name, endpoint)| (format!("datasources.{name}"), endpoint));
        let replicas = self.alertmanagers.iter().enumerate().map(|(at, one)| (format!("alertmanagers[{at}]"), one));
        let bases = self.querier.iter().map(|one| ("querier".to_owned(), one)).chain(sources.clone()).chain(replicas);
        let own = sources.filter_map(|(setting, one)| Some((setting + ".remote_write", one.remote_write()?)));
        let receivers = self.remote_write.iter().map(|one| ("remote_write".to_owned(), one)).chain(own);
        let mut found = Vec::new();
        let mut note =
            |setting: &str, all: Vec<String>| found.extend(all.iter().map(|one| format!("{setting}: {one}")));
        for ((setting, endpoint), is_base) in bases.map(|one| (one, true)).chain(receivers.map(|one| (one, false))) {
            note(&setting, endpoint.forebodings(aws).await);
            let url = endpoint.public_url();
            let path = API_PATHS.iter().find(|path| url.trim_end_matches('/').ends_with(*path));
            if let Some(path) = path.filter(|_| is_base) {
                note(
                    &setting,
                    vec![format!("its URL ends in {path}: give the base URL, to which the API's path is added")],
                );
            }
        }
        if self.channels.contains_key("alertmanager") {
            note("channels.alertmanager", vec!["its deliveries will look like Alertmanager's: rename it".into()]);
        }
        for (name, channel) in &self.channels {
            note(&format!("channels.{name}"), channel.forebodings(aws).await);
        }
        if let Some(heartbeat) = &self.watchdog.heartbeat {
            note("watchdog.heartbeat", heartbeat.forebodings(aws).await);
        }
        let password = self.api.basic_auth.iter().map(|basic| &basic.password);
        let secrets = password.chain(&self.api.bearer_token).chain(&self.api.chart_secret);
        note("api", Secret::forebodings(&Vec::from_iter(secrets.cloned()), aws).await);
        found.extend(self.unreachable_routes());
        found
    }

    /// Logs what will fail later, for a ruler that starts all the same.
    pub async fn log_warnings(&self, aws: &Aws) {
        let link = self.link_problem().map(|problem| format!("{problem}; alerts link to the querier instead"));
        link.into_iter()
            .chain(self.forebodings(aws).await)
            .for_each(|warning| tracing::warn!("configuration: {warning}"));
    }

    /// How rule files are validated under this configuration.
    pub fn load_options(&self) -> LoadOptions {
        LoadOptions {
            default_interval: self.evaluation_interval,
            check_expressions: self.check_expressions,
            channels: Some(self.channels.keys().cloned().collect()),
            datasources: Some(self.datasources.keys().cloned().collect()),
            querier: self.source_options(self.querier.as_ref().unwrap_or(&EndpointConfig::default())),
            sources: self.datasources.iter().map(|(name, one)| (name.clone(), self.source_options(one))).collect(),
        }
    }

    fn source_options(&self, source: &EndpointConfig) -> SourceOptions {
        let language = match source.flavor() {
            Flavor::VictoriaMetrics => Language::MetricsQl,
            Flavor::Loki => Language::LogQl,
            _ => Language::PromQl,
        };
        let query_offset = self.query_offset.unwrap_or(source.flavor().query_offset());
        SourceOptions { language, query_offset, allowance: Some(source.allowance().clone()) }
    }
}

fn pointed_at(endpoint: Option<EndpointConfig>, url: &str, flag: &str) -> Result<EndpointConfig, Error> {
    let pointed = match endpoint {
        Some(mut endpoint) => endpoint.set_url(url).map(|()| endpoint),
        None => EndpointConfig::from_url(url),
    };
    pointed.map_err(|error| Error::Config(format!("{flag}: {error}")))
}

impl Overrides {
    /// Reads the `NIGHTBELL_*` variables. Lists are separated by commas, and an empty variable is not set.
    pub fn from_env() -> Self {
        let one = |name| std::env::var(name).ok().filter(|value| !value.is_empty());
        let many =
            |name| one(name).map_or_else(Vec::new, |list| list.split(',').map(|item| item.trim().into()).collect());
        Self {
            querier: one("NIGHTBELL_QUERIER"),
            remote_write: one("NIGHTBELL_REMOTE_WRITE"),
            alertmanagers: many("NIGHTBELL_ALERTMANAGER"),
            resend_delay: one("NIGHTBELL_RESEND_DELAY"),
            external_url: one("NIGHTBELL_EXTERNAL_URL"),
            external_labels: many("NIGHTBELL_EXTERNAL_LABEL"),
        }
    }
}

/// Opens `dynamodb://TABLE`, or else an SQLite file.
pub async fn open_store(state: &str, bucket: Option<&str>, aws: &Aws) -> Result<Arc<dyn Store>, Error> {
    match state.split_once("://") {
        Some(("dynamodb", table)) => Ok(Arc::new(DynamoStore::new(aws.config().await, table, bucket))),
        Some((scheme, _)) => {
            Err(Error::Config(format!("--state: {scheme}:// is unknown; give a file or dynamodb://TABLE")))
        }
        None => Ok(Arc::new(SqliteStore::open(Path::new(state))?)),
    }
}
