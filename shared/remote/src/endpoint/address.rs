//! URLs: checking them, adding to them, and showing them without their secrets.

use std::fmt;
use std::str::FromStr;

use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, utf8_percent_encode};
use serde::de::value::SeqAccessDeserializer;
use serde::de::{Error, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};
use url::Url;

use crate::{Aws, ConfigError, Secret};

/// What SigV4 escapes. In particular a space is `%20`, since servers disagree on how `+` is signed.
const RESERVED: &AsciiSet = &NON_ALPHANUMERIC.remove(b'-').remove(b'_').remove(b'.').remove(b'~');

/// An HTTP URL, given in place or kept where secrets are.
#[derive(Clone)]
pub(super) enum Address {
    Inline(Url),
    Stored(Secret),
}

impl Address {
    pub(super) async fn resolve(&self, aws: &Aws) -> Result<Url, String> {
        match self {
            Self::Inline(url) => Ok(url.clone()),
            Self::Stored(secret) => parse(&secret.get(aws).await?).map_err(|error| format!("{secret}: {error}")),
        }
    }

    pub(super) fn secret(&self) -> Option<Secret> {
        match self {
            Self::Inline(_) => None,
            Self::Stored(secret) => Some(secret.clone()),
        }
    }

    /// Makes the next use read it anew. Returns whether that can give another URL.
    pub(super) fn doubt(&self) -> bool {
        matches!(self, Self::Stored(secret) if secret.doubt())
    }
}

/// The error never quotes the text, since a password in a broken URL cannot be told from the rest.
fn parse(text: &str) -> Result<Url, ConfigError> {
    match Url::parse(text) {
        Ok(url) if matches!(url.scheme(), "http" | "https") => Ok(url),
        Ok(_) | Err(url::ParseError::RelativeUrlWithoutBase) => {
            Err(ConfigError::new("the URL must begin with http:// or https://"))
        }
        Err(error) => Err(ConfigError::new(format!("the URL is not valid: {error}"))),
    }
}

impl FromStr for Address {
    type Err = ConfigError;

    fn from_str(text: &str) -> Result<Self, ConfigError> {
        parse(text).map(Self::Inline)
    }
}

impl<'de> Deserialize<'de> for Address {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let secret = Secret::deserialize(deserializer)?;
        match secret.as_inline() {
            Some(text) => text.parse().map_err(D::Error::custom),
            None => Ok(Self::Stored(secret)),
        }
    }
}

impl fmt::Debug for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Inline(url) => f.write_str(&origin(url)),
            Self::Stored(secret) => secret.fmt(f),
        }
    }
}

/// The scheme, host and port.
pub(super) fn origin(url: &Url) -> String {
    url.origin().ascii_serialization()
}

/// Removes the user name and password from a URL and returns them, decoded.
pub(super) fn take_user_info(url: &mut Url) -> Option<(String, String)> {
    if url.username().is_empty() && url.password().is_none() {
        return None;
    }
    let decode = |text: &str| percent_decode_str(text).decode_utf8_lossy().into_owned();
    let user_info = (decode(url.username()), decode(url.password().unwrap_or_default()));
    url.set_password(None).and(url.set_username("")).ok()?;
    Some(user_info)
}

/// Adds pairs to the query, and leaves what is there as it was written.
pub(super) fn extend_query<'a>(url: &mut Url, pairs: impl IntoIterator<Item = &'a (String, String)>) {
    let encode = |text| utf8_percent_encode(text, RESERVED);
    let added = pairs.into_iter().map(|(name, value)| format!("{}={}", encode(name), encode(value)));
    let parts: Vec<String> = url.query().map(str::to_owned).into_iter().chain(added).collect();
    if !parts.is_empty() {
        url.set_query(Some(&parts.join("&")));
    }
}

/// The values of one query parameter: a list, as Prometheus has it, or a single one.
#[derive(Clone)]
pub(super) struct ParamValues(pub(super) Vec<String>);

struct ParamVisitor;

impl<'de> Visitor<'de> for ParamVisitor {
    type Value = ParamValues;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a list of strings")
    }

    fn visit_str<E: Error>(self, value: &str) -> Result<ParamValues, E> {
        Ok(ParamValues(vec![value.to_owned()]))
    }

    fn visit_bool<E: Error>(self, value: bool) -> Result<ParamValues, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_u64<E: Error>(self, value: u64) -> Result<ParamValues, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_i64<E: Error>(self, value: i64) -> Result<ParamValues, E> {
        self.visit_str(&value.to_string())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, values: A) -> Result<ParamValues, A::Error> {
        Vec::deserialize(SeqAccessDeserializer::new(values)).map(ParamValues)
    }
}

impl<'de> Deserialize<'de> for ParamValues {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(ParamVisitor)
    }
}
