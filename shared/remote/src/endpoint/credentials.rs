//! The headers that say who is calling.

use std::collections::BTreeMap;
use std::path::PathBuf;

use base64::Engine;
use base64::prelude::BASE64_STANDARD;
use http::header::AUTHORIZATION;
use http::{HeaderMap, HeaderName, HeaderValue, Method};
use serde::Deserialize;
use url::Url;

use super::config::{either, inline_or_file};
use super::exchange::Redactions;
use super::oauth2::OAuth2;
use crate::aws::{SigV4Config, Signer};
use crate::{Aws, ConfigError, EndpointConfig, Secret};

/// Headers that the protocols own. Another value would corrupt the request or its answer.
const RESERVED: [&str; 8] = [
    "accept-encoding",
    "connection",
    "content-encoding",
    "content-length",
    "content-type",
    "idempotency-key",
    "transfer-encoding",
    "x-prometheus-remote-write-version",
];

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct BasicAuth {
    username: Option<String>,
    username_file: Option<PathBuf>,
    password: Option<Secret>,
    password_file: Option<PathBuf>,
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Authorization {
    #[serde(rename = "type")]
    scheme: Option<String>,
    credentials: Option<Secret>,
    credentials_file: Option<PathBuf>,
}

pub(super) type PlainHeaders = BTreeMap<String, String>;

#[derive(Clone, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(super) struct HeaderSources {
    values: Vec<String>,
    secrets: Vec<Secret>,
    files: Vec<PathBuf>,
}

impl BasicAuth {
    pub(super) fn secrets(&self) -> impl Iterator<Item = Secret> {
        either(&None, &self.username_file).chain(either(&self.password, &self.password_file))
    }
}

impl Authorization {
    pub(super) fn secrets(&self) -> impl Iterator<Item = Secret> {
        either(&self.credentials, &self.credentials_file)
    }
}

impl HeaderSources {
    pub(super) fn secrets(&self) -> impl Iterator<Item = Secret> {
        self.secrets.iter().cloned().chain(self.files.iter().map(Secret::file))
    }
}

enum Scheme {
    Basic { username: Secret, password: Secret },
    Token { kind: String, token: Secret },
    OAuth2(Box<OAuth2>),
    SigV4(Box<Signer>),
}

impl Scheme {
    fn configured(config: &EndpointConfig, aws: &Aws) -> Result<Option<Self>, ConfigError> {
        let mut schemes = Vec::new();
        if let Some(basic) = &config.basic_auth {
            let username =
                inline_or_file("username", &basic.username.as_ref().map(Secret::inline), &basic.username_file)?;
            let password = inline_or_file("password", &basic.password, &basic.password_file)?;
            let [username, password] = [username, password].map(|part| part.unwrap_or_else(|| Secret::inline("")));
            schemes.push(Self::Basic { username, password });
        }
        if let Some(given) = &config.authorization {
            let token = inline_or_file("credentials", &given.credentials, &given.credentials_file)?
                .ok_or_else(|| ConfigError::new("authorization needs credentials or credentials_file"))?;
            schemes.push(Self::Token { kind: given.scheme.as_deref().unwrap_or("Bearer").trim().to_owned(), token });
        }
        if let Some(token) = inline_or_file("bearer_token", &config.bearer_token, &config.bearer_token_file)? {
            schemes.push(Self::Token { kind: "Bearer".to_owned(), token });
        }
        if let Some(oauth2) = &config.oauth2 {
            schemes.push(Self::OAuth2(Box::new(OAuth2::new(oauth2, aws)?)));
        }
        let service = config.flavor().signed_for();
        let mut headers = config.headers.keys().chain(config.http_headers.keys());
        let is_open = schemes.is_empty() && !headers.any(|name| name.eq_ignore_ascii_case(AUTHORIZATION.as_str()));
        if let Some(sigv4) = config.sigv4.clone().or_else(|| service.filter(|_| is_open).map(SigV4Config::for_service))
        {
            schemes.push(Self::SigV4(Box::new(Signer::new(&sigv4.or_service(service), aws)?)));
        }
        if schemes.len() > 1 {
            return Err(ConfigError::new(
                "give at most one of basic_auth, authorization, bearer_token, oauth2 and sigv4",
            ));
        }
        Ok(schemes.pop())
    }
}

pub(super) struct Credentials {
    scheme: Option<Scheme>,
    plain_headers: HeaderMap,
    secret_headers: Vec<(HeaderName, Secret)>,
}

impl Credentials {
    pub(super) fn new(config: &EndpointConfig, aws: &Aws) -> Result<Self, ConfigError> {
        let scheme = Scheme::configured(config, aws)?;
        let checked = |text: &String| match HeaderName::try_from(text) {
            Err(_) => Err(ConfigError::new(format!(
                "{:?} is not a header name",
                text.split_inclusive([':', ' ']).next().unwrap_or_default()
            ))),
            Ok(name) if RESERVED.contains(&name.as_str()) || (name == AUTHORIZATION && scheme.is_some()) => {
                Err(ConfigError::new(format!("the header {text} cannot be set: Nightbell sets it")))
            }
            Ok(name) => Ok(name),
        };
        let (mut plain_headers, mut secret_headers) = (HeaderMap::new(), Vec::new());
        let listed = config.http_headers.iter().flat_map(|(name, given)| given.values.iter().map(move |v| (name, v)));
        for (name, value) in config.headers.iter().chain(listed) {
            let name = checked(name)?;
            let value = header_value(&name, value).map_err(ConfigError::new)?;
            plain_headers.try_append(name, value).map_err(|_| ConfigError::new("there are too many headers"))?;
        }
        for (name, given) in &config.http_headers {
            for secret in given.secrets() {
                secret_headers.push((checked(name)?, secret));
            }
        }
        Ok(Self { scheme, plain_headers, secret_headers })
    }

    /// Adds every header but the signature. A URL's user name and password count only if nothing else is set.
    pub(super) async fn add_to(
        &self,
        headers: &mut HeaderMap,
        user_info: Option<(String, String)>,
        aws: &Aws,
        redactions: &mut Redactions,
    ) -> Result<(), String> {
        headers.extend(self.plain_headers.clone());
        self.plain_headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()).inspect(|v| redactions.add(v));
        for (name, secret) in &self.secret_headers {
            let value = secret.get(aws).await?;
            redactions.add(&value);
            headers.append(name, header_value(name, &value)?);
        }
        let (kind, token) = match (&self.scheme, user_info) {
            (Some(Scheme::Basic { username, password }), _) => {
                ("Basic", basic_token(&username.get(aws).await?, &password.get(aws).await?, redactions))
            }
            (Some(Scheme::Token { kind, token }), _) => (kind.as_str(), token.get(aws).await?),
            (Some(Scheme::OAuth2(oauth2)), _) => ("Bearer", oauth2.token(aws).await?),
            (None, Some((username, password))) if !headers.contains_key(AUTHORIZATION) => {
                ("Basic", basic_token(&username, &password, redactions))
            }
            _ => return Ok(()),
        };
        redactions.add(&token);
        headers.insert(AUTHORIZATION, header_value(&AUTHORIZATION, &format!("{kind} {}", token.trim()))?);
        Ok(())
    }

    /// Adds the signature, if there is to be one. It covers the URL, so each redirect needs its own.
    pub(super) async fn sign(
        &self,
        (method, url, body): (&Method, &Url, &[u8]),
        headers: &mut HeaderMap,
        redactions: &mut Redactions,
    ) -> Result<(), String> {
        if let Some(Scheme::SigV4(signer)) = &self.scheme
            && let Some(session_token) = signer.sign(method, url, headers, body).await?
        {
            redactions.add(&session_token);
        }
        Ok(())
    }

    pub(super) fn is_aws(&self) -> bool {
        matches!(self.scheme, Some(Scheme::SigV4(_)))
    }

    /// Makes the next call read every credential anew. Returns whether that can change any.
    pub(super) fn doubt(&self) -> bool {
        let headers_can_change = self.secret_headers.iter().filter(|(_, secret)| secret.doubt()).count() > 0;
        let scheme_can_change = match &self.scheme {
            None => false,
            Some(Scheme::Basic { username, password }) => username.doubt() | password.doubt(),
            Some(Scheme::Token { token, .. }) => token.doubt(),
            Some(Scheme::OAuth2(oauth2)) => {
                oauth2.doubt();
                true
            }
            Some(Scheme::SigV4(signer)) => {
                signer.doubt();
                true
            }
        };
        headers_can_change || scheme_can_change
    }
}

/// A header that a rule group adds.
pub(crate) fn group_header(name: &str, value: &str) -> Result<(HeaderName, HeaderValue), String> {
    match HeaderName::try_from(name) {
        Ok(parsed) if !RESERVED.contains(&parsed.as_str()) => Ok((parsed.clone(), header_value(&parsed, value)?)),
        _ => Err(format!("a group cannot set the header {name:?}")),
    }
}

pub(super) fn basic_token(username: &str, password: &str, redactions: &mut Redactions) -> String {
    redactions.add(password);
    BASE64_STANDARD.encode(format!("{username}:{password}"))
}

pub(super) fn header_value(name: &HeaderName, text: &str) -> Result<HeaderValue, String> {
    let mut value = HeaderValue::from_str(text.trim())
        .map_err(|_| format!("the value for the header {name} holds a line break or another control character"))?;
    value.set_sensitive(true);
    Ok(value)
}
