//! One try at a request: credentials, redirects and reading the answer.

use std::error::Error;

use http::header::{HOST, LOCATION};
use http::{HeaderMap, HeaderValue, Method, StatusCode};
use url::{Position, Url};

use super::address::{extend_query, origin, take_user_info};
use super::exchange::Redactions;
use super::{Endpoint, Request, Response, with_causes};

const MAX_REDIRECTS: usize = 5;
/// How much is read of an answer that is only quoted.
const QUOTABLE_BYTES: usize = 64 << 10;

/// Why there is no answer.
pub(super) enum Failure {
    /// No connection could be made.
    Unreachable(String),
    /// The connection broke, as a pooled one does once the other side has forgotten it.
    Broken(String),
    /// Trying again at once would not help.
    Final(String),
}

impl From<String> for Failure {
    fn from(reason: String) -> Self {
        Self::Final(reason)
    }
}

impl From<reqwest::Error> for Failure {
    fn from(error: reqwest::Error) -> Self {
        let error = error.without_url();
        let cause = with_causes(std::iter::successors(error.source(), |&e| e.source()).last().unwrap_or(&error));
        if error.is_connect() {
            Self::Unreachable(format!("cannot connect: {cause}"))
        } else {
            Self::Broken(format!("the connection broke: {cause}"))
        }
    }
}

impl Endpoint {
    /// Sends the request once, on a new connection if `fresh`.
    pub(super) async fn attempt(&self, request: &Request<'_>, fresh: bool) -> Result<Response, Failure> {
        let mut url = self.address.resolve(&self.aws).await?;
        extend_query(&mut url, &self.params);
        let mut redactions = request.redactions.clone();
        url.query().into_iter().flat_map(|query| query.split('&')).for_each(|pair| redactions.add(pair));
        if self.path_is_secret {
            redactions.add(url.path());
        }
        let mut headers = request.headers.clone();
        self.credentials.add_to(&mut headers, take_user_info(&mut url), &self.aws, &mut redactions).await?;
        headers.extend(request.overriding.clone());
        if !request.path.is_empty() {
            url.set_path(&format!("{}{}", url.path().trim_end_matches('/'), request.path));
        }
        extend_query(&mut url, &request.query);

        let pool = self.connections.pool(&self.aws, &url).await?;
        for _ in 0..=MAX_REDIRECTS {
            let mut headers = headers.clone();
            self.credentials.sign((&request.method, &url, &request.body), &mut headers, &mut redactions).await?;
            let dialled = self.under_server_name(&url, &mut headers);
            let mut outgoing = reqwest::Request::new(request.method.clone(), dialled);
            *outgoing.headers_mut() = headers;
            *outgoing.body_mut() = (request.method != Method::GET).then(|| request.body.clone().into());
            let answer = pool.client(url.scheme() == "https", fresh)?.execute(outgoing).await?;
            match self.redirect(&request.method, &url, &answer)? {
                Some(target) => url = target,
                None => return self.read(request, answer, redactions).await,
            }
        }
        Err(format!("it redirects more than {MAX_REDIRECTS} times").into())
    }

    /// The URL with the name that the certificate must have. The pool still dials the real host.
    fn under_server_name(&self, url: &Url, headers: &mut HeaderMap) -> Url {
        let mut renamed = url.clone();
        if let Some(name) = &self.connections.server_name
            && let Ok(host) = HeaderValue::from_str(&url[Position::BeforeHost..Position::AfterPort])
            && renamed.set_host(Some(name)).is_ok()
        {
            headers.entry(HOST).or_insert(host);
        }
        renamed
    }

    /// Where to go next, if the answer is a redirect.
    fn redirect(&self, method: &Method, url: &Url, answer: &reqwest::Response) -> Result<Option<Url>, String> {
        let status = answer.status();
        let location = answer.headers().get(LOCATION).and_then(|value| url.join(value.to_str().ok()?).ok());
        let Some(mut target) = location.filter(|_| status.is_redirection()) else { return Ok(None) };
        let upgraded = target.scheme() == "https" && target.host() == url.host() && target.port().is_none();
        let keeps_method = matches!(status, StatusCode::TEMPORARY_REDIRECT | StatusCode::PERMANENT_REDIRECT);
        let objection = if !self.follow_redirects {
            "follow_redirects is off"
        } else if target.origin() != url.origin() && !(upgraded && url.port().is_none()) {
            "credentials and alerts go only to the configured server"
        } else if method != Method::GET && !keeps_method {
            "following it would turn the POST into a GET"
        } else {
            take_user_info(&mut target);
            let present: Vec<String> = target.query_pairs().map(|(name, _)| name.into_owned()).collect();
            extend_query(&mut target, self.params.iter().filter(|(name, _)| !present.contains(name)));
            return Ok(Some(target));
        };
        let path = if self.path_is_secret { "" } else { target.path() };
        Err(format!(
            "it redirects ({}) to {}{path}, but {objection}; correct the URL",
            status.as_u16(),
            origin(&target)
        ))
    }

    async fn read(
        &self,
        request: &Request<'_>,
        mut answer: reqwest::Response,
        redactions: Redactions,
    ) -> Result<Response, Failure> {
        let status = answer.status();
        let whole = request.whole_answer.is_some() && status.is_success();
        let limit =
            request.whole_answer.filter(|_| whole).map_or(QUOTABLE_BYTES, |most| most.min(self.max_response_size));
        let too_large = || format!("the answer is over max_response_size ({limit} bytes); select fewer series");
        let announced = answer.content_length().map_or(0, |length| usize::try_from(length).unwrap_or(usize::MAX));
        if whole && announced > limit {
            return Err(too_large().into());
        }
        let mut body = Vec::with_capacity(announced.min(limit));
        while let Some(chunk) = answer.chunk().await? {
            match body.len() + chunk.len() > limit {
                false => body.extend_from_slice(&chunk),
                true if whole => return Err(too_large().into()),
                true => {
                    body.extend_from_slice(&chunk[..limit - body.len()]);
                    break;
                }
            }
        }
        Ok(Response {
            place: self.place(request.path),
            status,
            headers: std::mem::take(answer.headers_mut()),
            body: if whole { body.into() } else { redactions.apply(&body) },
        })
    }
}
