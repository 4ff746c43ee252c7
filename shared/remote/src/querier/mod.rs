//! Prometheus's query API.

mod metadata;

use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use bytes::Bytes;
use http::header::CONTENT_TYPE;
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use nightbell_series::{Additions, Allowance, Duration, RangeSeries, Sample, Timestamp};
use nightbell_wire::{Warnings, parse_instant, parse_range};
use percent_encoding::percent_decode_str;
use tokio::time::Instant;

use crate::endpoint::{Request, Response, group_header};
use crate::{Aws, ConfigError, Endpoint, EndpointConfig, Flavor, Manner, Querier, QueryError, Reply};

/// A Prometheus-compatible query API over HTTP.
pub struct HttpQuerier {
    server: Arc<Server>,
    /// What one group adds to its queries.
    headers: HeaderMap,
    params: Vec<(String, String)>,
}

struct Server {
    endpoint: Endpoint,
    /// Of instant queries and of range queries.
    paths: [String; 2],
    warnings: Warnings,
    range_parameter: Option<(&'static str, &'static str)>,
    allowance: Allowance,
    manner: Manner,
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
        let (flavor, ignored) = (config.flavor(), config.ignore_warnings.clone());
        let server = Server {
            endpoint: Endpoint::new(&config.for_queries(), aws)?,
            paths: ["query", "query_range"].map(|name| format!("{}/api/v1/{name}", config.api_prefix())),
            warnings: Warnings { ignored, mean_truncation: flavor == Flavor::CloudWatch },
            range_parameter: config.range_parameter(),
            allowance: config.allowance().clone(),
            manner: flavor.manner(),
            clock: Mutex::default(),
        };
        Ok(Self { server: server.into(), headers: HeaderMap::new(), params: Vec::new() })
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
        let configured = self.server.endpoint.param_names().await.map_err(QueryError)?;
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
        let Response { status, mut headers, body, .. } =
            self.server.endpoint.send(&request).await.map_err(QueryError)?;
        let content_type = headers.remove(CONTENT_TYPE).unwrap_or(HeaderValue::from_static("application/json"));
        Ok(Forwarded { status, content_type, body })
    }

    fn with(&self, additions: &Additions) -> Result<Self, QueryError> {
        // The last good version of a file runs on after the configuration has withdrawn its leave.
        if let Some((field, name)) = additions.beyond(&self.server.allowance).next() {
            return Err(QueryError(format!("`allow_from_rules` does not list `{name}` among its `{field}`")));
        }
        let tenants = (!additions.source_tenants.is_empty())
            .then(|| ("X-Scope-OrgID".into(), additions.source_tenants.join("|")));
        let mut headers = HeaderMap::new();
        for (name, value) in additions.headers.iter().chain(&tenants) {
            let (name, value) = group_header(name, value).map_err(QueryError)?;
            headers.try_insert(name, value).map_err(|_| QueryError("the group has too many headers".into()))?;
        }
        let params = additions.params.iter().flat_map(|(name, all)| all.iter().map(|one| (name.clone(), one.clone())));
        Ok(Self { server: self.server.clone(), headers, params: params.collect() })
    }

    async fn query<T>(
        &self,
        (path, parse): (&str, Parser<T>),
        form: &[(&str, &str)],
        bytes: usize,
    ) -> Result<Reply<T>, QueryError> {
        // Of several values a store takes the first, or all. So a group cannot drop a filter that the URL has.
        let form = form.iter().copied().chain(self.params.iter().map(|(name, value)| (&**name, &**value)));
        let request = Request::form(path, form).overriding(&self.headers).wanting_at_most(bytes);
        let response = self.server.endpoint.send(&request).await.map_err(QueryError)?;
        if let Some(time) = response.date() {
            *self.server.clock.lock().unwrap_or_else(PoisonError::into_inner) = Some((time, Instant::now()));
        }
        let response = response.successful().map_err(QueryError)?;
        parse(&response.body, &self.server.warnings)
            .map_err(|reason| QueryError(format!("{}: {reason}", response.place)))
    }
}

type Parser<T> = fn(&[u8], &Warnings) -> Result<Reply<T>, String>;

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
        Ok(self.instant_reply(expr, at).await?.series)
    }

    async fn instant_reply(&self, expr: &str, at: Timestamp) -> Result<Reply<Sample>, QueryError> {
        self.small_instant_reply(expr, at, usize::MAX).await
    }

    async fn small_instant_reply(&self, expr: &str, at: Timestamp, bytes: usize) -> Result<Reply<Sample>, QueryError> {
        self.query(
            (&self.server.paths[0], parse_instant),
            &[("query", expr), ("time", &at.seconds().to_string())],
            bytes,
        )
        .await
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        Ok(self.range_reply(expr, (start, end), step).await?.series)
    }

    async fn range_reply(
        &self,
        expr: &str,
        (start, end): (Timestamp, Timestamp),
        step: Duration,
    ) -> Result<Reply<RangeSeries>, QueryError> {
        let [start, end, step] = [start.seconds(), end.seconds(), step.seconds()].map(|seconds| seconds.to_string());
        let form = [("query", expr), ("start", &start), ("end", &end), ("step", &step)];
        self.query(
            (&self.server.paths[1], parse_range),
            &Vec::from_iter(form.into_iter().chain(self.server.range_parameter)),
            usize::MAX,
        )
        .await
    }

    fn adding(&self, additions: &Additions) -> Result<Arc<dyn Querier>, QueryError> {
        Ok(Arc::new(self.with(additions)?))
    }

    fn manner(&self) -> Manner {
        self.server.manner
    }

    fn clock(&self) -> Option<(Timestamp, Instant)> {
        *self.server.clock.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
