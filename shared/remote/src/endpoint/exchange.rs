//! What is sent and what comes back, and how to speak of it without secrets.

use std::error::Error;
use std::time::Duration;

use bytes::Bytes;
use http::header::{AUTHORIZATION, CONTENT_TYPE, DATE, RETRY_AFTER};
use http::{HeaderMap, HeaderName, HeaderValue, Method, StatusCode};
use nightbell_series::Timestamp;
pub(crate) use nightbell_wire::excerpt;
use serde_json::Value;

use crate::Arrival;

pub(crate) struct Request<'a> {
    pub(crate) method: Method,
    /// Appended to the endpoint's path.
    pub(super) path: &'a str,
    pub(super) query: Vec<(String, String)>,
    pub(super) headers: HeaderMap,
    /// Headers that replace the endpoint's own.
    pub(super) overriding: HeaderMap,
    pub(super) body: Bytes,
    /// The most that a successful answer may have. With `None` it is read only far enough to quote.
    pub(super) whole_answer: Option<usize>,
    /// The caller keeps the server's pace, so a request to slow down is not retried here.
    pub(super) paced: bool,
    pub(super) redactions: Redactions,
}

impl<'a> Request<'a> {
    pub(crate) fn get(path: &'a str) -> Self {
        Self {
            method: Method::GET,
            path,
            query: Vec::new(),
            headers: HeaderMap::new(),
            overriding: HeaderMap::new(),
            body: Bytes::new(),
            whole_answer: None,
            paced: false,
            redactions: Redactions::default(),
        }
    }

    pub(crate) fn post(path: &'a str, content_type: &'static str, body: impl Into<Bytes>) -> Self {
        Self { method: Method::POST, body: body.into(), ..Self::get(path) }
            .header(CONTENT_TYPE, HeaderValue::from_static(content_type))
    }

    pub(crate) fn form<N: AsRef<str>, V: AsRef<str>>(path: &'a str, pairs: impl IntoIterator<Item = (N, V)>) -> Self {
        let body = form_urlencoded::Serializer::new(String::new()).extend_pairs(pairs).finish();
        Self::post(path, "application/x-www-form-urlencoded", body)
    }

    pub(crate) fn header(mut self, name: HeaderName, value: HeaderValue) -> Self {
        self.headers.insert(name, value);
        self
    }

    pub(crate) fn overriding(mut self, headers: &HeaderMap) -> Self {
        headers.get(AUTHORIZATION).and_then(|value| value.to_str().ok()).inspect(|value| self.redactions.add(value));
        Self { overriding: headers.clone(), ..self }
    }

    pub(crate) fn with_query(self, query: Vec<(String, String)>) -> Self {
        Self { query, ..self }
    }

    /// Keeps a secret in the body out of any answer that quotes it.
    pub(crate) fn hiding(mut self, secret: &str) -> Self {
        self.redactions.add(secret);
        self
    }

    pub(crate) fn paced(self) -> Self {
        Self { paced: true, ..self }
    }

    pub(crate) fn wanting_whole_answer(self) -> Self {
        self.wanting_at_most(usize::MAX)
    }

    pub(crate) fn wanting_at_most(self, bytes: usize) -> Self {
        Self { whole_answer: Some(bytes), ..self }
    }
}

pub(crate) struct Response {
    /// The URL, as errors may show it.
    pub(crate) place: String,
    pub(crate) status: StatusCode,
    pub(crate) headers: HeaderMap,
    /// Redacted, unless it is a whole, successful answer.
    pub(crate) body: Bytes,
}

impl Response {
    pub(crate) fn successful(self) -> Result<Self, String> {
        if self.status.is_success() { Ok(self) } else { Err(self.complaint()) }
    }

    /// What became of a request that it neither takes nor refuses. A gateway may have passed it on.
    pub(crate) fn failure(&self) -> Arrival {
        match self.status {
            StatusCode::BAD_GATEWAY | StatusCode::GATEWAY_TIMEOUT => Arrival::Unanswered,
            _ => Arrival::Failed,
        }
    }

    /// The server's clock.
    pub(crate) fn date(&self) -> Option<Timestamp> {
        http_date(self.headers.get(DATE)?.to_str().ok()?)
    }

    /// How long the server asks to be left alone: as `Retry-After` says, or a second after a bare 429.
    pub(crate) fn asked_pause(&self) -> Option<Duration> {
        let asked = self.headers.get(RETRY_AFTER).filter(|_| !self.status.is_success());
        let stated = asked.and_then(|value| value.to_str().ok()).and_then(|text| match text.trim().parse() {
            Ok(seconds) => Duration::try_from_secs_f64(seconds).ok(),
            Err(_) => Some((http_date(text)? - self.date()?).to_std()),
        });
        stated.or((self.status == StatusCode::TOO_MANY_REQUESTS).then_some(Duration::from_secs(1)))
    }

    /// The place, the status and what the server said.
    pub(crate) fn complaint(&self) -> String {
        let status =
            self.status.canonical_reason().map_or(self.status.as_str().to_owned(), |_| self.status.to_string());
        match self.reason() {
            reason if reason.is_empty() => format!("{} answered {status}", self.place),
            reason => format!("{} answered {status}: {reason}", self.place),
        }
    }

    fn reason(&self) -> String {
        // Prometheus's error envelope, then AWS's XML one.
        let envelope: Value = serde_json::from_slice(&self.body).unwrap_or_default();
        if let ("error", Some(error)) = (envelope["status"].as_str().unwrap_or_default(), envelope["error"].as_str()) {
            return excerpt(error);
        }
        match (self.element("Code"), self.element("Message")) {
            (Some(code), Some(message)) => excerpt(&format!("{code}: {message}")),
            _ => excerpt(&String::from_utf8_lossy(&self.body)),
        }
    }

    /// The text of the first XML element with this name.
    pub(crate) fn element(&self, name: &str) -> Option<&str> {
        let (_, rest) = std::str::from_utf8(&self.body).ok()?.split_once(&format!("<{name}>"))?;
        Some(rest.split_once('<')?.0)
    }

    pub(crate) fn mentions(&self, text: &str) -> bool {
        String::from_utf8_lossy(&self.body).contains(text)
    }

    /// Whether it is a 400 that only says the port speaks TLS, as Go's servers and nginx send.
    pub(crate) fn asks_for_tls(&self) -> bool {
        self.mentions("HTTP request to an HTTPS server") || self.mentions("HTTP request was sent to HTTPS port")
    }
}

fn http_date(text: &str) -> Option<Timestamp> {
    httpdate::parse_http_date(text)
        .ok()?
        .duration_since(std::time::UNIX_EPOCH)
        .ok()?
        .as_secs()
        .try_into()
        .ok()
        .map(Timestamp::from_secs)
}

/// An error and what lies beneath it, since the outermost is often only "error sending request".
pub(crate) fn with_causes(error: &(dyn Error + 'static)) -> String {
    let mut texts: Vec<String> = std::iter::successors(Some(error), |&e| e.source()).map(ToString::to_string).collect();
    texts.dedup();
    excerpt(&texts.join(": "))
}

/// The secrets in a request. Servers quote requests in their errors, and errors end up in logs and the API.
#[derive(Clone, Default)]
pub(super) struct Redactions(Vec<String>);

impl Redactions {
    pub(super) fn add(&mut self, secret: &str) {
        // Anything shorter would match ordinary words, and show itself by where it is missing.
        if secret.trim().len() >= 4 {
            self.0.push(secret.trim().to_owned());
        }
    }

    pub(super) fn apply(mut self, body: &[u8]) -> Bytes {
        self.0.sort_by_key(|secret| std::cmp::Reverse(secret.len()));
        let text = String::from_utf8_lossy(body).into_owned();
        self.0.iter().fold(text, |text, secret| text.replace(secret, "<secret>")).into()
    }
}
