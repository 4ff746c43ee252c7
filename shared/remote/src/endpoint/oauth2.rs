//! OAuth 2.0's client credentials grant.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use futures::FutureExt;
use futures::future::BoxFuture;
use http::HeaderValue;
use http::header::{ACCEPT, AUTHORIZATION};
use serde::Deserialize;
use serde_json::Value;

use super::address::Address;
use super::config::{either, inline_or_file};
use super::connections::TlsConfig;
use super::credentials::{basic_token, header_value};
use super::{Request, Response};
use crate::cached::{Cached, Lease};
use crate::{Aws, ConfigError, Endpoint, EndpointConfig, Secret};

/// How long a token that states no lifetime is used, unless it is rejected first.
const DEFAULT_LIFE: Duration = Duration::from_secs(3600);

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct OAuth2Config {
    client_id: String,
    client_secret: Option<Secret>,
    client_secret_file: Option<PathBuf>,
    token_url: Address,
    #[serde(default)]
    scopes: Vec<String>,
    #[serde(default)]
    endpoint_params: BTreeMap<String, String>,
    tls_config: Option<TlsConfig>,
    proxy_url: Option<Address>,
    no_proxy: Option<String>,
    #[serde(default)]
    proxy_from_environment: bool,
}

impl OAuth2Config {
    pub(super) fn secrets(&self) -> impl Iterator<Item = Secret> {
        let addresses = [&self.token_url].into_iter().chain(&self.proxy_url).filter_map(Address::secret);
        let tls = self.tls_config.iter().flat_map(TlsConfig::secrets);
        either(&self.client_secret, &self.client_secret_file).chain(addresses).chain(tls)
    }
}

pub(super) struct OAuth2 {
    issuer: Endpoint,
    client_id: String,
    client_secret: Secret,
    form: BTreeMap<String, String>,
    token: Cached<String>,
}

impl OAuth2 {
    pub(super) fn new(config: &OAuth2Config, aws: &Aws) -> Result<Self, ConfigError> {
        let issuer = EndpointConfig {
            url: Some(config.token_url.clone()),
            tls_config: config.tls_config.clone(),
            proxy_url: config.proxy_url.clone(),
            no_proxy: config.no_proxy.clone(),
            proxy_from_environment: config.proxy_from_environment,
            ..EndpointConfig::default()
        };
        let mut form = BTreeMap::from([("grant_type".to_owned(), "client_credentials".to_owned())]);
        form.extend((!config.scopes.is_empty()).then(|| ("scope".to_owned(), config.scopes.join(" "))));
        form.extend(config.endpoint_params.clone());
        Ok(Self {
            issuer: Endpoint::new(&issuer, aws)?,
            client_id: config.client_id.clone(),
            client_secret: inline_or_file("client_secret", &config.client_secret, &config.client_secret_file)?
                .ok_or_else(|| ConfigError::new("oauth2 needs client_secret or client_secret_file"))?,
            form,
            token: Cached::default(),
        })
    }

    pub(super) async fn token(&self, aws: &Aws) -> Result<String, String> {
        self.token.get(|| self.fetch(aws)).await.map_err(|reason| format!("cannot get an OAuth2 token: {reason}"))
    }

    pub(super) fn doubt(&self) {
        self.token.doubt();
    }

    // Boxed because the issuer is an endpoint too.
    fn fetch<'a>(&'a self, aws: &'a Aws) -> BoxFuture<'a, Result<Lease<String>, String>> {
        async move {
            let mut response = self.ask(aws).await?;
            if response.status.is_client_error() && self.client_secret.doubt() {
                response = self.ask(aws).await?;
            }
            lease(&response.successful()?)
        }
        .boxed()
    }

    /// Issuers take the client's secret in a header or in the form, and do not say which.
    async fn ask(&self, aws: &Aws) -> Result<Response, String> {
        let secret = self.client_secret.get(aws).await?;
        let encode = |text: &str| form_urlencoded::byte_serialize(text.as_bytes()).collect::<String>();
        let request = |extra: &[(&str, &str)]| {
            let pairs = self.form.iter().map(|(name, value)| (name.as_str(), value.as_str()));
            let mut request = Request::form("", pairs.chain(extra.iter().copied()))
                .header(ACCEPT, HeaderValue::from_static("application/json"))
                .wanting_whole_answer();
            request.redactions.add(&secret);
            request.redactions.add(&encode(&secret));
            request
        };
        let mut first = request(&[]);
        let token = basic_token(&encode(&self.client_id), &encode(&secret), &mut first.redactions);
        first.redactions.add(&token);
        let first = first.header(AUTHORIZATION, header_value(&AUTHORIZATION, &format!("Basic {token}"))?);
        let response = self.issuer.send(&first).await?;
        if !response.status.is_client_error() {
            return Ok(response);
        }
        self.issuer.send(&request(&[("client_id", &self.client_id), ("client_secret", &secret)])).await
    }
}

fn lease(response: &Response) -> Result<Lease<String>, String> {
    let answer: Value = serde_json::from_slice(&response.body).unwrap_or_default();
    let token = answer["access_token"].as_str().filter(|token| !token.is_empty());
    let token = token.ok_or_else(|| format!("{} answered with no access_token", response.place))?.to_owned();
    // Some issuers write the number as a string.
    let seconds = answer["expires_in"].as_u64().or_else(|| answer["expires_in"].as_str()?.parse().ok());
    let expiry =
        seconds.filter(|&seconds| seconds > 0).and_then(|s| SystemTime::now().checked_add(Duration::from_secs(s)));
    Ok(match expiry {
        Some(expiry) => Lease::until(token, expiry),
        None => Lease::fresh_for(token, DEFAULT_LIFE),
    })
}
