//! What happens to every response on its way out.

use axum::body::to_bytes;
use axum::extract::State;
use axum::response::{IntoResponse, Response};
use http::header::{CACHE_CONTROL, CONTENT_ENCODING, CONTENT_SECURITY_POLICY, REFERRER_POLICY, X_CONTENT_TYPE_OPTIONS};
use http::{HeaderValue, StatusCode, Uri};

use crate::envelope::ApiError;

const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; connect-src 'self'; \
    base-uri 'none'; form-action 'none'; frame-ancestors 'none'; require-trusted-types-for 'script'; trusted-types 'none'";

pub(crate) async fn protect(mut response: Response) -> Response {
    let headers = response.headers_mut();
    headers.insert(CONTENT_SECURITY_POLICY, HeaderValue::from_static(POLICY));
    headers.insert(X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    headers.insert(REFERRER_POLICY, HeaderValue::from_static("no-referrer"));
    headers.entry(CACHE_CONTROL).or_insert(HeaderValue::from_static("no-store"));
    response
}

/// Turns a body of over `limit` bytes into an error. A client that did not ask for pages would take one for the whole.
pub(crate) async fn bound(State(limit): State<usize>, uri: Uri, response: Response) -> Response {
    let (head, body) = response.into_parts();
    if let Ok(body) = to_bytes(body, limit).await {
        return Response::from_parts(head, body.into());
    }
    let gzip = if head.headers.contains_key(CONTENT_ENCODING) { "" } else { "send Accept-Encoding: gzip, or " };
    let remedy = match uri.path().rsplit_once("/api/v1/").map(|(_, endpoint)| endpoint) {
        Some("rules") => {
            "page it with group_limit and group_next_token, or add exclude_alerts=true and page /api/v1/alerts"
        }
        Some("alerts" | "history" | "objects") => "page it with a smaller limit and next_token",
        _ => "ask for less at a time",
    };
    let problem = format!("the answer is over {limit} bytes, the most that can be sent: {gzip}{remedy}");
    ApiError::new(StatusCode::UNPROCESSABLE_ENTITY, problem).into_response()
}
