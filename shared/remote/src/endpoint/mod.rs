//! One HTTP server, called with credentials, a timeout and brief retries. Every client goes through here.

mod address;
mod attempt;
pub(crate) mod config;
pub(crate) mod connections;
mod credentials;
mod exchange;
mod flavor;
mod oauth2;
pub(crate) mod private_ca;

use std::time::Duration;

use address::{Address, origin};
use attempt::Failure;
use bytes::Bytes;
pub use config::{ConfigError, EndpointConfig};
use connections::Connections;
pub(crate) use connections::Pool;
use credentials::Credentials;
pub(crate) use credentials::group_header;
pub(crate) use exchange::{Request, Response, excerpt, with_causes};
pub use flavor::Flavor;
use http::StatusCode;
use http::header::RETRY_AFTER;
use tokio::time::Instant;

use crate::{Arrival, Aws, QueryError, Rebuff};

const DEFAULT_TIMEOUT: nightbell_series::Duration = nightbell_series::Duration::from_secs(10);
const DEFAULT_MAX_RESPONSE_SIZE: usize = 256 << 20;
/// The longest pause before the second and the third try, in milliseconds. The shortest is half of each.
const BACKOFF: [u64; 2] = [100, 300];

/// An HTTP server with its credentials. Nothing is read or connected until the first call.
pub struct Endpoint {
    address: Address,
    path_is_secret: bool,
    flavor: Flavor,
    params: Vec<(String, String)>,
    credentials: Credentials,
    connections: Connections,
    timeout: nightbell_series::Duration,
    follow_redirects: bool,
    max_response_size: usize,
    aws: Aws,
}

impl Endpoint {
    /// Checks the settings against each other.
    pub fn new(config: &EndpointConfig, aws: &Aws) -> Result<Self, ConfigError> {
        let address = config.url.clone().ok_or_else(|| ConfigError::new("url is missing"))?;
        if config.remote_write.is_some() {
            return Err(ConfigError::new("only an entry of `datasources` can have a `remote_write` of its own"));
        }
        let timeout = config.timeout.unwrap_or(DEFAULT_TIMEOUT);
        if timeout.is_zero() {
            return Err(ConfigError::new("timeout must be more than 0s"));
        }
        let params = config.params.iter().flat_map(|(name, values)| values.0.iter().map(|v| (name.clone(), v.clone())));
        Ok(Self {
            path_is_secret: matches!(address, Address::Stored(_)),
            address,
            flavor: config.flavor(),
            params: params.collect(),
            credentials: Credentials::new(config, aws)?,
            connections: Connections::new(config)?,
            timeout,
            follow_redirects: config.follow_redirects.unwrap_or(true),
            max_response_size: config.max_response_size.map_or(DEFAULT_MAX_RESPONSE_SIZE, |size| size.0),
            aws: aws.clone(),
        })
    }

    /// The body of a successful GET. The argument is appended to the URL, as in `/api/v1/rules?type=alert`.
    pub async fn get(&self, path_and_query: &str) -> Result<Bytes, QueryError> {
        let (path, query) = path_and_query.split_once('?').unwrap_or((path_and_query, ""));
        let query = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        let request = Request::get(path).with_query(query).wanting_whole_answer();
        self.send(&request).await.and_then(Response::successful).map(|response| response.body).map_err(QueryError)
    }

    /// For webhooks, whose path is often the credential.
    pub(crate) fn with_secret_path(self) -> Self {
        Self { path_is_secret: true, ..self }
    }

    pub(crate) fn with_timeout(self, timeout: Option<nightbell_series::Duration>) -> Self {
        Self { timeout: timeout.unwrap_or(self.timeout), ..self }
    }

    pub(crate) fn timeout(&self) -> Duration {
        self.timeout.to_std()
    }

    /// The URL of `path` as errors and metrics show it.
    pub(crate) fn place(&self, path: &str) -> String {
        match &self.address {
            Address::Stored(secret) => format!("the URL in {secret}"),
            Address::Inline(url) if self.path_is_secret => origin(url),
            Address::Inline(url) if path.is_empty() => format!("{}{}", origin(url), url.path()),
            Address::Inline(url) => format!("{}{}{path}", origin(url), url.path().trim_end_matches('/')),
        }
    }

    /// The names of the query parameters that every request carries.
    pub(crate) async fn param_names(&self) -> Result<Vec<String>, String> {
        let url = self.address.resolve(&self.aws).await?;
        let in_url = url.query_pairs().map(|(name, _)| name.into_owned());
        Ok(in_url.chain(self.params.iter().map(|(name, _)| name.clone())).collect())
    }

    /// The last answer, whatever its status, or why there is none. The timeout covers every try.
    pub(crate) async fn send(&self, request: &Request<'_>) -> Result<Response, String> {
        self.exchange(request).await.map_err(|rebuff| rebuff.error)
    }

    /// The same, saying whether a request that got no answer may have arrived.
    pub(crate) async fn exchange(&self, request: &Request<'_>) -> Result<Response, Rebuff> {
        let (arrival, reason) = match tokio::time::timeout(self.timeout(), Box::pin(self.persist(request))).await {
            Ok(Ok(response)) => return Ok(response),
            Ok(Err(Failure::Broken(reason))) => (Arrival::Unanswered, reason),
            Ok(Err(Failure::Unreachable(reason) | Failure::Final(reason))) => (Arrival::Failed, reason),
            Err(_) => (Arrival::Unanswered, format!("timed out after {}", self.timeout)),
        };
        Err(Rebuff::new(arrival, format!("{}: {reason}", self.place(request.path))))
    }

    async fn persist(&self, request: &Request<'_>) -> Result<Response, Failure> {
        let started = Instant::now();
        let mut backoff =
            BACKOFF.into_iter().map(|longest| Duration::from_millis(fastrand::u64(longest / 2..=longest)));
        let (mut fresh, mut reread) = (false, false);
        loop {
            let outcome = self.attempt(request, fresh).await;
            let pause = match &outcome {
                // After a function thaws, the rest of the pool is likely to be just as dead.
                Err(Failure::Broken(_)) if !fresh => {
                    fresh = true;
                    continue;
                }
                Ok(response) if !reread && self.may_have_rotated(response.status) => {
                    reread = true;
                    continue;
                }
                Ok(response) if request.paced && response.asked_pause().is_some() => None,
                Ok(response) if self.is_passing_trouble(response) => {
                    backoff.next().and_then(|pause| heed(response, pause))
                }
                Err(Failure::Unreachable(_) | Failure::Broken(_)) => {
                    // A rejected certificate looks like this too.
                    self.connections.doubt();
                    backoff.next()
                }
                Ok(_) | Err(Failure::Final(_)) => None,
            };
            // A slow failure is worth more than the timeout that another try would end in.
            match pause.filter(|pause| started.elapsed() + *pause < self.timeout() / 2) {
                Some(pause) => tokio::time::sleep(pause).await,
                None => return outcome,
            }
        }
    }

    /// If the status rejects a credential, has them all read anew and says whether any can have changed.
    fn may_have_rotated(&self, status: StatusCode) -> bool {
        match status {
            StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN => {
                self.credentials.doubt() | self.connections.doubt() | self.address.doubt()
            }
            // What a revoked webhook answers.
            StatusCode::NOT_FOUND | StatusCode::GONE => self.address.doubt(),
            _ => false,
        }
    }

    fn is_passing_trouble(&self, response: &Response) -> bool {
        match response.status {
            StatusCode::TOO_MANY_REQUESTS | StatusCode::REQUEST_TIMEOUT => true,
            StatusCode::BAD_REQUEST => self.is_throttling(response),
            StatusCode::UNPROCESSABLE_ENTITY => self.flavor == Flavor::CloudWatch,
            status => status.is_server_error(),
        }
    }

    /// AWS reports throttling as a 400.
    pub(crate) fn is_throttling(&self, response: &Response) -> bool {
        self.credentials.is_aws() && ["ThrottlingException", "Throttling</Code>"].iter().any(|t| response.mentions(t))
    }
}

/// The pause that `Retry-After` asks for, or none if that is better left to the next tick.
fn heed(response: &Response, pause: Duration) -> Option<Duration> {
    let asked = response.asked_pause().filter(|_| response.headers.contains_key(RETRY_AFTER)).unwrap_or_default();
    (asked <= Duration::from_secs(1)).then(|| pause.max(asked))
}
