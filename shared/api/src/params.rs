//! A request's query parameters and body, with errors that name them.

use std::convert::Infallible;

use axum::body::Body;
use axum::extract::FromRequestParts;
use bytes::Bytes;
use http::StatusCode;
use http::request::Parts;
use nightbell_series::Timestamp;

use crate::envelope::ApiError;

/// The end of the year 9999, beyond which RFC 3339 cannot write a time.
const LAST_SECOND: f64 = 253_402_300_799.0;

pub(crate) struct Params(Vec<(String, String)>);

impl<S: Sync> FromRequestParts<S> for Params {
    type Rejection = Infallible;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self, Infallible> {
        Ok(Self(form_urlencoded::parse(parts.uri.query().unwrap_or_default().as_bytes()).into_owned().collect()))
    }
}

impl Params {
    pub(crate) fn all<'a>(&'a self, name: &'a str) -> impl Iterator<Item = &'a str> {
        self.0.iter().filter(move |(given, _)| given == name).map(|(_, value)| value.as_str())
    }

    /// The first value. An empty one is not given, as in Prometheus.
    pub(crate) fn one<'a>(&'a self, name: &'a str) -> Option<&'a str> {
        self.all(name).next().filter(|value| !value.is_empty())
    }

    /// The first value, as `parse` reads it. `expected` completes "… is not".
    pub(crate) fn parsed<T>(
        &self,
        name: &str,
        expected: &str,
        parse: impl FnOnce(&str) -> Option<T>,
    ) -> Result<Option<T>, ApiError> {
        let read = |text| parse(text).ok_or_else(|| ApiError::parameter(name, format!("{text:?} is not {expected}")));
        self.one(name).map(read).transpose()
    }

    pub(crate) fn flag(&self, name: &str) -> Result<bool, ApiError> {
        let flag = self.parsed(name, "true or false", |text| match text.to_ascii_lowercase().as_str() {
            "1" | "t" | "true" => Some(true),
            "0" | "f" | "false" => Some(false),
            _ => None,
        });
        Ok(flag?.unwrap_or(false))
    }

    pub(crate) fn count(&self, name: &str) -> Result<Option<usize>, ApiError> {
        self.parsed(name, "a whole number above 0", |text| text.parse().ok().filter(|count| *count > 0))
    }

    /// `start` and `end`, each in RFC 3339 or Unix seconds.
    pub(crate) fn range(&self) -> Result<(Option<Timestamp>, Option<Timestamp>), ApiError> {
        let time = |name| {
            self.parsed(name, "a time in RFC 3339 or Unix seconds", |text| match text.parse::<f64>() {
                Ok(seconds) => {
                    (seconds.abs() <= LAST_SECOND).then(|| Timestamp::from_millis((seconds * 1e3).round() as i64))
                }
                Err(_) => text.parse().ok(),
            })
        };
        match (time("start")?, time("end")?) {
            (Some(start), Some(end)) if end < start => Err(ApiError::parameter("end", "it is before start")),
            range => Ok(range),
        }
    }

    /// `next_token`, as `parse` reads it.
    pub(crate) fn token<T>(&self, parse: impl FnOnce(&str) -> Option<T>) -> Result<Option<T>, ApiError> {
        self.parsed("next_token", "the nextToken of an earlier answer", parse)
    }
}

pub(crate) async fn read_body(body: Body, limit: usize) -> Result<Bytes, ApiError> {
    let refused =
        |_| ApiError::new(StatusCode::PAYLOAD_TOO_LARGE, format!("the body is cut short, or over {limit} bytes"));
    axum::body::to_bytes(body, limit).await.map_err(refused)
}
