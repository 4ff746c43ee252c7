//! Passes the querier's read-only endpoints through, so that one Grafana data source shows data and rules.

use axum::extract::Request;
use axum::response::IntoResponse;
use http::header::CONTENT_TYPE;
use http::{Method, StatusCode};

use crate::context::Shared;
use crate::envelope::{Answer, ApiError};
use crate::params::read_body;

const MAX_FORM_BYTES: usize = 1 << 20;

pub(crate) const PATHS: [&str; 8] = [
    "/api/v1/query",
    "/api/v1/query_range",
    "/api/v1/query_exemplars",
    "/api/v1/format_query",
    "/api/v1/series",
    "/api/v1/labels",
    "/api/v1/label/{name}/values",
    "/api/v1/metadata",
];

pub(crate) async fn forward(context: Shared, request: Request) -> Answer {
    if !context.options.config.api.proxy_queries {
        return Err(ApiError::not_found("queries are not passed to the querier: set api.proxy_queries"));
    }
    let (head, body) = request.into_parts();
    let (method, form) = match head.method {
        Method::POST => (Method::POST, Some(read_body(body, MAX_FORM_BYTES).await?)),
        _ => (Method::GET, None),
    };
    let answer = context.querier(None)?.forward(method, head.uri.path(), head.uri.query(), form).await?;
    // Passed on, these would blame the caller's credentials.
    if matches!(answer.status, StatusCode::UNAUTHORIZED | StatusCode::FORBIDDEN) {
        let problem = format!("the querier answered {} to Nightbell's credentials", answer.status);
        return Err(ApiError::new(StatusCode::BAD_GATEWAY, problem));
    }
    Ok((answer.status, [(CONTENT_TYPE, answer.content_type)], answer.body).into_response())
}
