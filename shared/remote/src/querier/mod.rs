//! Prometheus's query API.

mod envelope;
mod rows;

use std::sync::{Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderValue, Method, StatusCode};
use nightbell_series::{Duration, RangeSeries, Sample, Timestamp};
use percent_encoding::percent_decode_str;
use rows::Row;
use tokio::time::Instant;

use crate::endpoint::{Request, Response};
use crate::{Aws, ConfigError, Endpoint, EndpointConfig, Querier, QueryError};

/// A Prometheus-compatible query API over HTTP.
pub struct HttpQuerier {
    endpoint: Endpoint,
    ignored_warnings: Vec<String>,
    range_parameter: Option<(&'static str, &'static str)>,
    clock: Mutex<Option<(Timestamp, Instant)>>,
}

/// The querier's answer to a request that was passed through.
#[derive(Clone, Debug)]
pub struct Forwarded {
    /// Its status, which may be an error.
    pub status: StatusCode,
    /// Its `Content-Type`, or JSON's if it gave none.
    pub content_type: HeaderValue,
    /// Its body.
    pub body: Bytes,
}

impl HttpQuerier {
    /// The URL is the base, to which `/api/v1/query` is appended.
    pub fn new(config: &EndpointConfig, aws: &Aws) -> Result<Self, ConfigError> {
        if config.ignore_warnings.iter().any(String::is_empty) {
            return Err(ConfigError::new("an empty text in ignore_warnings would ignore every warning"));
        }
        Ok(Self {
            endpoint: Endpoint::new(&config.for_queries(), aws)?,
            ignored_warnings: config.ignore_warnings.clone(),
            range_parameter: config.range_parameter(),
            clock: Mutex::default(),
        })
    }

    /// Passes a GET or a form POST through, with the querier's credentials and parameters.
    ///
    /// `path` is as it came, such as `/api/v1/labels`. The caller's values for configured parameters are left out.
    pub async fn forward(
        &self,
        method: Method,
        path: &str,
        query: Option<&str>,
        form: Option<Bytes>,
    ) -> Result<Forwarded, QueryError> {
        if !stays_in_api(path) {
            return Err(QueryError(format!("{path:?} is not a path of the query API")));
        }
        let configured = self.endpoint.param_names().await.map_err(QueryError)?;
        // VictoriaMetrics reads `name[]` as `name`.
        let is_free =
            |name: &str| !configured.iter().any(|own| own.trim_end_matches("[]") == name.trim_end_matches("[]"));
        let allowed = |encoded: &[u8]| -> Vec<(String, String)> {
            form_urlencoded::parse(encoded).into_owned().filter(|(name, _)| is_free(name)).collect()
        };
        let request = match method {
            Method::GET => Request::get(path),
            Method::POST => Request::form(path, allowed(&form.unwrap_or_default())),
            _ => return Err(QueryError(format!("{method} requests are not passed to the querier"))),
        };
        let request = request.with_query(allowed(query.unwrap_or_default().as_bytes())).wanting_whole_answer();
        let Response { status, mut headers, body, .. } = self.endpoint.send(&request).await.map_err(QueryError)?;
        let content_type = headers.remove(CONTENT_TYPE).unwrap_or(HeaderValue::from_static("application/json"));
        Ok(Forwarded { status, content_type, body })
    }

    async fn query<T: Row>(&self, path: &str, form: &[(&str, &str)]) -> Result<Vec<T>, QueryError> {
        let request = Request::form(path, form.iter().copied()).wanting_whole_answer();
        let response = self.endpoint.send(&request).await.map_err(QueryError)?;
        if let Some(time) = response.date() {
            *self.clock.lock().unwrap_or_else(PoisonError::into_inner) = Some((time, Instant::now()));
        }
        let response = response.successful().map_err(QueryError)?;
        envelope::parse(&response.body, &self.ignored_warnings)
            .map_err(|reason| QueryError(format!("{}: {reason}", response.place)))
    }
}

/// Whether no server could read the path as leading somewhere else.
fn stays_in_api(path: &str) -> bool {
    let plain = |segment: &str| {
        let name = percent_decode_str(segment).decode_utf8_lossy();
        !name.trim_matches('.').is_empty() && !name.contains(|c: char| c.is_control() || "/\\;%".contains(c))
    };
    path.strip_prefix("/api/v1/").is_some_and(|rest| rest.split('/').all(plain))
}

#[async_trait]
impl Querier for HttpQuerier {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        self.query("/api/v1/query", &[("query", expr), ("time", &at.seconds().to_string())]).await
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        let [start, end, step] = [start.seconds(), end.seconds(), step.seconds()].map(|seconds| seconds.to_string());
        let form = [("query", expr), ("start", &start), ("end", &end), ("step", &step)];
        self.query("/api/v1/query_range", &Vec::from_iter(form.into_iter().chain(self.range_parameter))).await
    }

    fn clock(&self) -> Option<(Timestamp, Instant)> {
        *self.clock.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
