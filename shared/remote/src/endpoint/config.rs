//! An endpoint's settings, in the vocabulary of Prometheus's `http_config`.

use std::collections::BTreeMap;
use std::fmt;
use std::path::PathBuf;

use http::HeaderValue;
use nightbell_series::{Allowance, Duration};
use serde::de::value::MapAccessDeserializer;
use serde::de::{self, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use super::address::{Address, ParamValues};
use super::connections::{Connections, TlsConfig};
use super::credentials::{Authorization, BasicAuth, HeaderSources, PlainHeaders};
use super::flavor::Flavor;
use super::oauth2::OAuth2Config;
use crate::aws::SigV4Config;
use crate::{Aws, Secret};

/// A setting is missing, invalid or at odds with another.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct ConfigError(String);

impl ConfigError {
    pub(crate) fn new(reason: impl Into<String>) -> Self {
        Self(reason.into())
    }
}

/// Where a server is and how to talk to it. `docs/configuration.md` lists the fields.
#[derive(Clone, Default, Deserialize)]
#[serde(remote = "Self", default, deny_unknown_fields)]
pub struct EndpointConfig {
    pub(super) url: Option<Address>,
    pub(super) flavor: Option<Flavor>,
    pub(super) timeout: Option<Duration>,
    pub(super) basic_auth: Option<BasicAuth>,
    pub(super) authorization: Option<Authorization>,
    pub(super) bearer_token: Option<Secret>,
    pub(super) bearer_token_file: Option<PathBuf>,
    pub(super) oauth2: Option<OAuth2Config>,
    pub(super) sigv4: Option<SigV4Config>,
    pub(super) tls_config: Option<TlsConfig>,
    pub(super) headers: PlainHeaders,
    pub(super) http_headers: BTreeMap<String, HeaderSources>,
    pub(super) params: BTreeMap<String, ParamValues>,
    pub(super) proxy_url: Option<Address>,
    pub(super) no_proxy: Option<String>,
    pub(super) proxy_from_environment: bool,
    pub(super) follow_redirects: Option<bool>,
    pub(super) max_response_size: Option<ByteSize>,
    pub(crate) ignore_warnings: Vec<String>,
    pub(super) allow_from_rules: Allowance,
    pub(super) remote_write: Option<Box<EndpointConfig>>,
}

impl<'de> Deserialize<'de> for EndpointConfig {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(UrlOrSettings)
    }
}

struct UrlOrSettings;

impl<'de> Visitor<'de> for UrlOrSettings {
    type Value = EndpointConfig;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a URL, or a mapping with `url`")
    }

    fn visit_str<E: de::Error>(self, url: &str) -> Result<EndpointConfig, E> {
        EndpointConfig::from_url(url).map_err(E::custom)
    }

    fn visit_unit<E: de::Error>(self) -> Result<EndpointConfig, E> {
        Ok(EndpointConfig::default())
    }

    fn visit_map<A: MapAccess<'de>>(self, settings: A) -> Result<EndpointConfig, A::Error> {
        EndpointConfig::deserialize(MapAccessDeserializer::new(settings))
    }
}

impl EndpointConfig {
    /// An endpoint with nothing but a URL. Its user name and password, if any, become basic authentication.
    pub fn from_url(url: &str) -> Result<Self, ConfigError> {
        Ok(Self { url: Some(url.parse()?), ..Self::default() })
    }

    /// Replaces the URL and keeps every other setting.
    pub fn set_url(&mut self, url: &str) -> Result<(), ConfigError> {
        self.url = Some(url.parse()?);
        Ok(())
    }

    /// Whether it has a URL, which a flag may otherwise give.
    pub fn has_url(&self) -> bool {
        self.url.is_some()
    }

    /// The URL without credentials or query, fit for a link. It is empty if the URL is itself kept as a secret.
    pub fn public_url(&self) -> String {
        match &self.url {
            Some(Address::Inline(url)) => url.origin().ascii_serialization() + url.path(),
            Some(Address::Stored(_)) | None => String::new(),
        }
    }

    /// The one that is set, or else the one that the URL's host gives away.
    pub fn flavor(&self) -> Flavor {
        let url = if let Some(Address::Inline(url)) = &self.url { Some(url) } else { None };
        self.flavor.or_else(|| Flavor::of_host(url?)).unwrap_or_default()
    }

    /// Whether its requests carry an AWS signature.
    pub fn is_signed(&self) -> bool {
        self.sigv4.is_some() || self.flavor().signed_for().is_some()
    }

    /// What rule files may add to its queries.
    pub fn allowance(&self) -> &Allowance {
        &self.allow_from_rules
    }

    /// Where the groups of this data source write, if that is not where the others do.
    pub fn remote_write(&self) -> Option<&Self> {
        self.remote_write.as_deref()
    }

    /// Sends a bearer token.
    pub fn set_bearer_token(&mut self, token: Secret) {
        self.bearer_token = Some(token);
    }

    /// Signs requests for an AWS service, such as `lambda`, with the default credentials.
    pub fn set_sigv4(&mut self, service: &str) {
        self.sigv4 = Some(SigV4Config::for_service(service));
    }

    /// One of AWS's own APIs. Like the SDK, it goes through a proxy that the environment names.
    pub(crate) fn for_aws(url: &str, sigv4: SigV4Config) -> Result<Self, ConfigError> {
        let proxied = ["HTTPS_PROXY", "https_proxy"].iter().any(|name| std::env::var_os(name).is_some());
        let proxy_from_environment = proxied && url.starts_with("https:");
        Ok(Self { sigv4: Some(sigv4), proxy_from_environment, ..Self::from_url(url)? })
    }

    /// What a range query needs besides. VictoriaMetrics otherwise fills its last 30 seconds with an older point.
    pub(crate) fn range_parameter(&self) -> Option<(&'static str, &'static str)> {
        let parameter = ("latency_offset", "1ms");
        (self.flavor() == Flavor::VictoriaMetrics && !self.params.contains_key(parameter.0)).then_some(parameter)
    }

    /// What comes between the URL and `/api/v1`.
    pub(crate) fn api_prefix(&self) -> &'static str {
        let lacks_it =
            !matches!(&self.url, Some(Address::Inline(url)) if url.path().trim_end_matches('/').ends_with("/loki"));
        if self.flavor() == Flavor::Loki && lacks_it { "/loki" } else { "" }
    }

    pub(crate) fn keeps_valid_samples(&self) -> bool {
        self.flavor() != Flavor::Prometheus
    }

    /// Every secret, certificate and stored URL that a call will need.
    pub(crate) fn secrets(&self) -> Vec<Secret> {
        let addresses = self.url.iter().chain(&self.proxy_url).filter_map(Address::secret);
        let mut all: Vec<Secret> = addresses.chain(self.header_secrets()).collect();
        all.extend(self.basic_auth.iter().flat_map(BasicAuth::secrets));
        all.extend(self.oauth2.iter().flat_map(OAuth2Config::secrets));
        all.extend(self.sigv4.iter().flat_map(SigV4Config::secrets));
        all.extend(self.tls_config.iter().flat_map(TlsConfig::secrets));
        all
    }

    /// Those that go into a header as they are.
    fn header_secrets(&self) -> impl Iterator<Item = Secret> {
        either(&self.bearer_token, &self.bearer_token_file)
            .chain(self.authorization.iter().flat_map(Authorization::secrets))
            .chain(self.http_headers.values().flat_map(HeaderSources::secrets))
    }

    /// What will fail at the first call, as far as that can be told without one.
    pub async fn forebodings(&self, aws: &Aws) -> Vec<String> {
        let mut found = Secret::forebodings(&self.secrets(), aws).await;
        for secret in self.header_secrets().filter(Secret::is_local) {
            if secret.get(aws).await.is_ok_and(|value| HeaderValue::from_str(value.trim()).is_err()) {
                found.push(format!("{secret} goes into a header, and holds a line break or another control character"));
            }
        }
        for address in self.url.iter().chain(&self.proxy_url).filter(|a| a.secret().is_some_and(|s| s.is_local())) {
            found.extend(address.resolve(aws).await.err().filter(|error| !found.contains(error)));
        }
        if found.is_empty()
            && self.secrets().iter().all(Secret::is_local)
            && let (Some(address), Ok(connections)) = (&self.url, Connections::new(self))
            && let Ok(url) = address.resolve(aws).await
        {
            found.extend(connections.pool(aws, &url).await.err());
        }
        found
    }

    /// These settings, with the timeout for queries and what the flavor's queries need, unless they are set.
    pub(crate) fn for_queries(&self) -> Self {
        let mut config = Self { remote_write: None, ..self.clone() };
        config.timeout.get_or_insert(Duration::from_secs(30));
        for (name, value) in self.flavor().params() {
            config.params.entry((*name).to_owned()).or_insert_with(|| ParamValues(vec![(*value).to_owned()]));
        }
        let consistency = "X-Read-Consistency";
        let mut names = self.headers.keys().chain(self.http_headers.keys());
        if self.flavor() == Flavor::Mimir && !names.any(|name| name.eq_ignore_ascii_case(consistency)) {
            config.headers.insert(consistency.to_owned(), "strong".to_owned());
        }
        config
    }
}

// Headers, parameters and paths often hold keys, so only the server is shown.
impl fmt::Debug for EndpointConfig {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("EndpointConfig").field("url", &self.url).field("flavor", &self.flavor()).finish_non_exhaustive()
    }
}

/// A secret given as `NAME` or as `NAME_file`.
pub(crate) fn inline_or_file(
    name: &str,
    inline: &Option<Secret>,
    file: &Option<PathBuf>,
) -> Result<Option<Secret>, ConfigError> {
    match (inline, file) {
        (Some(_), Some(_)) => Err(ConfigError(format!("give {name} or {name}_file, not both"))),
        _ => Ok(inline.clone().or_else(|| file.clone().map(Secret::file))),
    }
}

/// Whichever of `NAME` and `NAME_file` are given.
pub(super) fn either(inline: &Option<Secret>, file: &Option<PathBuf>) -> impl Iterator<Item = Secret> + use<> {
    inline.clone().into_iter().chain(file.clone().map(Secret::file))
}

/// A number of bytes, written as `512MiB`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
pub(super) struct ByteSize(pub(super) usize);

impl TryFrom<String> for ByteSize {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let (number, unit) = text.split_at(text.find(|c: char| !c.is_ascii_digit()).unwrap_or(text.len()));
        let scale = [("", 1), ("B", 1), ("KiB", 1 << 10), ("MiB", 1 << 20), ("GiB", 1 << 30)]
            .into_iter()
            .find_map(|(name, scale)| (name == unit.trim_start()).then_some(scale));
        let bytes = scale.and_then(|scale| number.parse::<usize>().ok()?.checked_mul(scale)).filter(|&bytes| bytes > 0);
        bytes.map(Self).ok_or_else(|| format!("{text:?} is not a size: write a whole number with B, KiB, MiB or GiB"))
    }
}
