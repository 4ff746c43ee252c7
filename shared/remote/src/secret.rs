//! A value that must not be shown, and where to get it.

use std::fmt;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use futures::FutureExt;
use futures::future::BoxFuture;
use serde::de::value::MapAccessDeserializer;
use serde::de::{Error, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::aws::{self, Aws};
use crate::cached::{Cached, Lease};
use crate::text_file::decode;

const AWS_FRESHNESS: Duration = Duration::from_secs(60);

/// A password, token, key or URL: inline, or `{file: …}`, `{env: …}`, `{secrets_manager: …, key: …}` or `{ssm: …}`.
///
/// Clones share one cache. `Debug` and `Display` name the source and never the value.
#[derive(Clone)]
pub struct Secret(Arc<Inner>);

struct Inner {
    source: Source,
    cache: Cached<String>,
}

enum Source {
    Inline(String),
    File(PathBuf),
    Env(String),
    SecretsManager { id: String, key: Option<String> },
    Ssm(String),
}

/// A secret could not be read, and there is no earlier value to fall back on.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct SecretError(String);

impl From<SecretError> for String {
    fn from(error: SecretError) -> Self {
        error.0
    }
}

impl Secret {
    fn new(source: Source) -> Self {
        Self(Arc::new(Inner { source, cache: Cached::default() }))
    }

    /// The value itself.
    pub fn inline(value: impl Into<String>) -> Self {
        Self::new(Source::Inline(value.into()))
    }

    /// A file's text, less trailing white space.
    pub fn file(path: impl Into<PathBuf>) -> Self {
        Self::new(Source::File(path.into()))
    }

    /// A Secrets Manager secret, by name or ARN.
    pub fn secrets_manager(id: impl Into<String>) -> Self {
        Self::new(Source::SecretsManager { id: id.into(), key: None })
    }

    /// An SSM parameter, by name or ARN.
    pub fn ssm(name: impl Into<String>) -> Self {
        Self::new(Source::Ssm(name.into()))
    }

    /// The current value. One from AWS is kept for a minute. If the source fails, the last good value is returned.
    pub async fn get(&self, aws: &Aws) -> Result<String, SecretError> {
        match self.as_inline() {
            Some(value) => Ok(value.to_owned()),
            None => self.0.cache.get(|| self.fetch(aws)).await.map_err(SecretError),
        }
    }

    /// Why some of `secrets` cannot be read. Those kept in AWS are not asked for.
    pub async fn forebodings(secrets: &[Self], aws: &Aws) -> Vec<String> {
        let mut found = Vec::new();
        for secret in secrets.iter().filter(|secret| secret.is_local()) {
            found.extend(secret.get(aws).await.err().map(String::from));
        }
        found
    }

    pub(crate) fn is_local(&self) -> bool {
        !matches!(self.0.source, Source::SecretsManager { .. } | Source::Ssm(_))
    }

    pub(crate) fn as_inline(&self) -> Option<&str> {
        match &self.0.source {
            Source::Inline(value) => Some(value),
            _ => None,
        }
    }

    /// Makes the next read go to the source. Returns whether that can give another value.
    pub(crate) fn doubt(&self) -> bool {
        self.0.cache.doubt();
        !matches!(self.0.source, Source::Inline(_) | Source::Env(_))
    }

    // Boxed because a call to AWS goes through an endpoint, which reads secrets.
    fn fetch<'a>(&'a self, aws: &'a Aws) -> BoxFuture<'a, Result<Lease<String>, String>> {
        async move {
            let mut value = self.read(aws).await.map_err(|reason| format!("cannot read {self}: {reason}"))?;
            value.truncate(value.trim_end().len());
            if value.is_empty() {
                return Err(format!("{self} is empty"));
            }
            Ok(Lease::fresh_for(value, if self.is_local() { Duration::ZERO } else { AWS_FRESHNESS }))
        }
        .boxed()
    }

    async fn read(&self, aws: &Aws) -> Result<String, String> {
        match &self.0.source {
            Source::Inline(value) => Ok(value.clone()),
            Source::File(path) => decode(&tokio::fs::read(path).await.map_err(|error| error.to_string())?),
            // The standard error for a value that is not Unicode quotes it.
            Source::Env(name) => std::env::var(name).map_err(|_| "it is not set, or is not UTF-8".to_owned()),
            Source::SecretsManager { id, key } => aws::secret_value(aws, id, key.as_deref()).await,
            Source::Ssm(name) => aws::parameter(aws, name).await,
        }
    }
}

impl fmt::Display for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.0.source {
            Source::Inline(_) => f.write_str("<secret>"),
            Source::File(path) => write!(f, "the file {}", path.display()),
            Source::Env(name) => write!(f, "the variable {name}"),
            Source::SecretsManager { id, key: None } => write!(f, "the secret {id}"),
            Source::SecretsManager { id, key: Some(key) } => write!(f, "the key {key} of the secret {id}"),
            Source::Ssm(name) => write!(f, "the parameter {name}"),
        }
    }
}

impl fmt::Debug for Secret {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Reference {
    file: Option<PathBuf>,
    env: Option<String>,
    secrets_manager: Option<String>,
    key: Option<String>,
    ssm: Option<String>,
}

struct SecretVisitor;

impl SecretVisitor {
    /// YAML has already turned `007` or `1e3` into something else, and serde's own error would quote the value.
    fn unquoted<E: Error>() -> Result<Secret, E> {
        Err(E::custom("YAML reads this value as a number or a boolean: put it in quotes"))
    }
}

impl<'de> Visitor<'de> for SecretVisitor {
    type Value = Secret;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string, or a map with file, env, secrets_manager or ssm")
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<Secret, E> {
        if value.is_empty() { Err(E::custom("the value is empty")) } else { Ok(Secret::inline(value)) }
    }

    fn visit_bool<E: Error>(self, _: bool) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_i64<E: Error>(self, _: i64) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_u64<E: Error>(self, _: u64) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_i128<E: Error>(self, _: i128) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_u128<E: Error>(self, _: u128) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_f64<E: Error>(self, _: f64) -> Result<Secret, E> {
        Self::unquoted()
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Secret, A::Error> {
        let Reference { file, env, secrets_manager, key, ssm } =
            Reference::deserialize(MapAccessDeserializer::new(map))?;
        Ok(Secret::new(match (file, env, secrets_manager, key, ssm) {
            (Some(path), None, None, None, None) => Source::File(path),
            (None, Some(name), None, None, None) => Source::Env(name),
            (None, None, Some(id), key, None) => Source::SecretsManager { id, key },
            (None, None, None, None, Some(name)) => Source::Ssm(name),
            _ => {
                return Err(A::Error::custom(
                    "give exactly one of file, env, secrets_manager and ssm; key goes only with secrets_manager",
                ));
            }
        }))
    }
}

impl<'de> Deserialize<'de> for Secret {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(SecretVisitor)
    }
}
