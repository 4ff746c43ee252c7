//! Lets web pages of the configured origins read the API. None may manage rules, or use a browser's remembered password.

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use http::header::{
    ACCESS_CONTROL_ALLOW_HEADERS, ACCESS_CONTROL_ALLOW_METHODS, ACCESS_CONTROL_ALLOW_ORIGIN,
    ACCESS_CONTROL_EXPOSE_HEADERS, ORIGIN, VARY,
};
use http::{HeaderValue, Method, StatusCode};

use crate::context::Shared;
use crate::routes::PREFIXES;

const ANY: &str = "*";

pub(crate) async fn share(context: Shared, request: Request, next: Next) -> Response {
    let allowed = &context.options.config.api.cors_origins;
    if allowed.is_empty() || !only_reads(request.uri().path()) {
        return next.run(request).await;
    }
    let is_allowed = |origin: &&HeaderValue| {
        allowed.iter().any(|allowed| allowed == ANY || allowed.as_bytes().eq_ignore_ascii_case(origin.as_bytes()))
    };
    let origin = request.headers().get(ORIGIN).filter(is_allowed).cloned();
    // A browser asks first, and without credentials.
    let is_preflight = origin.is_some() && request.method() == Method::OPTIONS;
    let mut response = if is_preflight { StatusCode::NO_CONTENT.into_response() } else { next.run(request).await };
    let headers = response.headers_mut();
    headers.append(VARY, HeaderValue::from_static("origin"));
    if let Some(origin) = origin {
        headers.insert(ACCESS_CONTROL_ALLOW_ORIGIN, origin);
        headers.insert(ACCESS_CONTROL_ALLOW_METHODS, HeaderValue::from_static("GET, POST, OPTIONS"));
        headers.insert(ACCESS_CONTROL_ALLOW_HEADERS, HeaderValue::from_static("Accept, Authorization, Content-Type"));
        headers.insert(ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("Date"));
    }
    response
}

/// Of the paths below `/api/v1`, only those below `rules` manage rules.
fn only_reads(path: &str) -> bool {
    let path = PREFIXES.iter().find_map(|prefix| path.strip_prefix(prefix)).unwrap_or(path);
    path.strip_prefix("/api/v1/").is_some_and(|rest| !rest.starts_with("rules/"))
}
