//! Connection pools, with their TLS and proxy settings.

use std::net::IpAddr;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};
use std::time::Duration;

use reqwest::dns::{Addrs, Name, Resolve, Resolving};
use reqwest::{Client, ClientBuilder, Identity, NoProxy, Proxy, redirect, tls};
use serde::Deserialize;
use url::Url;

use super::address::Address;
use super::config::{either, inline_or_file};
use super::{private_ca, with_causes};
use crate::{Aws, ConfigError, EndpointConfig, Secret};

/// Under the minute after which load balancers commonly forget a connection.
const IDLE_TIMEOUT: Duration = Duration::from_secs(50);
const CONNECT_TIMEOUT: Duration = Duration::from_secs(4);

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct TlsConfig {
    pub(crate) ca: Option<Secret>,
    pub(crate) ca_file: Option<PathBuf>,
    pub(crate) cert: Option<Secret>,
    pub(crate) cert_file: Option<PathBuf>,
    pub(crate) key: Option<Secret>,
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) server_name: Option<String>,
    pub(crate) insecure_skip_verify: bool,
    pub(crate) min_version: TlsVersion,
}

impl TlsConfig {
    pub(crate) fn secrets(&self) -> impl Iterator<Item = Secret> {
        either(&self.ca, &self.ca_file)
            .chain(either(&self.cert, &self.cert_file))
            .chain(either(&self.key, &self.key_file))
    }
}

#[derive(Clone, Copy, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "UPPERCASE")]
pub(crate) enum TlsVersion {
    #[default]
    Tls12,
    Tls13,
}

/// Everything that a pool is built from, with secrets read.
#[derive(Clone, Default, PartialEq, Eq)]
struct Settings {
    ca: Option<String>,
    identity: Option<String>,
    skip_verification: bool,
    min_version: TlsVersion,
    /// The host to dial when the URL has been given the certificate's name.
    real_host: Option<String>,
    proxy: Option<Url>,
    no_proxy: Option<String>,
    proxy_from_environment: bool,
}

/// HTTP clients for one set of settings, each built on first use.
#[derive(Default)]
pub(crate) struct Pool {
    settings: Settings,
    clients: [[OnceLock<Client>; 2]; 2],
}

impl Pool {
    /// The client for plain or secure URLs. A `fresh` one opens a new connection for every request.
    pub(super) fn client(&self, secure: bool, fresh: bool) -> Result<&Client, String> {
        let slot = &self.clients[usize::from(secure)][usize::from(fresh)];
        if let Some(client) = slot.get() {
            return Ok(client);
        }
        let builder = self.builder(secure)?.pool_max_idle_per_host(if fresh { 0 } else { 64 });
        let client = builder.build().map_err(|error| format!("cannot set up TLS: {}", with_causes(&error)))?;
        Ok(slot.get_or_init(|| client))
    }

    fn builder(&self, secure: bool) -> Result<ClientBuilder, String> {
        let settings = &self.settings;
        let mut builder = Client::builder()
            .user_agent(concat!("Nightbell/", env!("CARGO_PKG_VERSION")))
            .redirect(redirect::Policy::none())
            .connect_timeout(CONNECT_TIMEOUT)
            .pool_idle_timeout(IDLE_TIMEOUT)
            .tls_danger_accept_invalid_certs(settings.skip_verification);
        if let Some(url) = &settings.proxy {
            let proxy = Proxy::all(url.clone()).map_err(|_| "proxy_url is not a proxy's URL")?;
            builder = builder.proxy(proxy.no_proxy(settings.no_proxy.as_deref().and_then(NoProxy::from_string)));
        } else if !settings.proxy_from_environment {
            builder = builder.no_proxy();
        }
        if let Some(host) = &settings.real_host {
            builder = builder.dns_resolver(OneHost(host.clone()));
        }
        let (identity, only_tls13) = (settings.identity.as_deref(), settings.min_version == TlsVersion::Tls13);
        if let Some(ca) = settings.ca.as_ref().filter(|_| !settings.skip_verification) {
            return Ok(builder.tls_backend_preconfigured(private_ca::client_config(ca, identity, only_tls13)?));
        }
        if !secure && settings.proxy.is_none() && !settings.proxy_from_environment {
            // Loading the system's roots is most of the cost of a client, and plain HTTP needs none.
            builder = builder.tls_certs_only([]);
        }
        if let Some(pem) = identity {
            builder = builder.identity(Identity::from_pem(pem.as_bytes()).map_err(|_| private_ca::BAD_IDENTITY)?);
        }
        Ok(if only_tls13 { builder.tls_version_min(tls::Version::TLS_1_3) } else { builder })
    }
}

/// Resolves every name as one host.
struct OneHost(String);

impl Resolve for OneHost {
    fn resolve(&self, _: Name) -> Resolving {
        let host = self.0.trim_matches(['[', ']']).to_owned();
        Box::pin(async move { Ok(Box::new(tokio::net::lookup_host((host, 0)).await?) as Addrs) })
    }
}

/// Gives an endpoint the shared pool, or one of its own that is rebuilt when a certificate rotates.
pub(super) struct Connections {
    fixed: Settings,
    ca: Option<Secret>,
    identity: Option<(Secret, Secret)>,
    proxy: Option<Address>,
    pub(super) server_name: Option<String>,
    own: Mutex<Option<Arc<Pool>>>,
}

impl Connections {
    pub(super) fn new(config: &EndpointConfig) -> Result<Self, ConfigError> {
        let tls = config.tls_config.clone().unwrap_or_default();
        let cert = inline_or_file("cert", &tls.cert, &tls.cert_file)?;
        let key = inline_or_file("key", &tls.key, &tls.key_file)?;
        if cert.is_some() != key.is_some() {
            return Err(ConfigError::new("tls_config needs both a client certificate and its key, or neither"));
        }
        if config.proxy_url.is_some() && config.proxy_from_environment {
            return Err(ConfigError::new("give proxy_url or proxy_from_environment, not both"));
        }
        if config.no_proxy.is_some() && config.proxy_url.is_none() {
            return Err(ConfigError::new("no_proxy needs proxy_url"));
        }
        if let Some(name) = &tls.server_name {
            if name.parse::<IpAddr>().is_ok() || !matches!(url::Host::parse(name), Ok(url::Host::Domain(_))) {
                return Err(ConfigError::new(format!("tls_config's server_name {name:?} is not a DNS name")));
            }
            if config.proxy_url.is_some() || config.proxy_from_environment {
                return Err(ConfigError::new("tls_config's server_name cannot be used through a proxy"));
            }
        }
        let fixed = Settings {
            skip_verification: tls.insecure_skip_verify,
            min_version: tls.min_version,
            no_proxy: config.no_proxy.clone(),
            proxy_from_environment: config.proxy_from_environment,
            ..Settings::default()
        };
        Ok(Self {
            fixed,
            ca: inline_or_file("ca", &tls.ca, &tls.ca_file)?,
            identity: cert.zip(key),
            proxy: config.proxy_url.clone(),
            server_name: tls.server_name,
            own: Mutex::default(),
        })
    }

    pub(super) async fn pool(&self, aws: &Aws, url: &Url) -> Result<Arc<Pool>, String> {
        let settings = self.settings(aws, url).await?;
        if settings == Settings::default() {
            return Ok(aws.pool().clone());
        }
        let mut own = self.own.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(pool) = own.as_ref().filter(|pool| pool.settings == settings) {
            return Ok(pool.clone());
        }
        let pool = Pool { settings, ..Pool::default() };
        match (pool.client(url.scheme() == "https", false).err(), &*own) {
            (None, _) => Ok(own.insert(Arc::new(pool)).clone()),
            // Half-way through a rotation the certificate does not match the key.
            (Some(error), Some(last_good)) => {
                tracing::warn!(%error, "keeping the last good certificates");
                Ok(last_good.clone())
            }
            (Some(error), None) => Err(error),
        }
    }

    async fn settings(&self, aws: &Aws, url: &Url) -> Result<Settings, String> {
        let mut settings = self.fixed.clone();
        if let Some(ca) = &self.ca {
            settings.ca = Some(ca.get(aws).await?);
        }
        if let Some((cert, key)) = &self.identity {
            settings.identity = Some(format!("{}\n{}\n", cert.get(aws).await?, key.get(aws).await?));
        }
        if let Some(proxy) = &self.proxy {
            settings.proxy = Some(proxy.resolve(aws).await?);
        }
        settings.real_host = self.server_name.as_ref().and(url.host_str()).map(str::to_owned);
        Ok(settings)
    }

    /// Makes the next call read the certificates anew. Returns whether that can change them.
    pub(super) fn doubt(&self) -> bool {
        let identity = self.identity.iter().flat_map(|(cert, key)| [cert, key]);
        self.ca.iter().chain(identity).filter(|secret| secret.doubt()).count() > 0
    }
}
