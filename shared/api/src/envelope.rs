//! Prometheus's envelope around answers and errors.

use axum::response::{IntoResponse, Response};
use http::StatusCode;
use http::header::CONTENT_TYPE;
use nightbell_remote::QueryError;
use serde::Serialize;

pub(crate) type Answer = Result<Response, ApiError>;

#[derive(Debug, Serialize)]
#[serde(tag = "status", rename = "error", rename_all = "camelCase")]
pub(crate) struct ApiError {
    #[serde(skip)]
    code: StatusCode,
    error_type: &'static str,
    error: String,
}

impl ApiError {
    pub(crate) fn new(code: StatusCode, error: impl Into<String>) -> Self {
        let error_type = match code {
            StatusCode::UNAUTHORIZED => "unauthorized",
            StatusCode::FORBIDDEN => "forbidden",
            StatusCode::NOT_FOUND => "not_found",
            StatusCode::UNPROCESSABLE_ENTITY => "execution",
            StatusCode::BAD_GATEWAY | StatusCode::SERVICE_UNAVAILABLE => "unavailable",
            _ if code.is_client_error() => "bad_data",
            _ => "internal",
        };
        Self { code, error_type, error: error.into() }
    }

    pub(crate) fn parameter(name: &str, problem: impl std::fmt::Display) -> Self {
        Self::bad_request(format!("invalid parameter {name:?}: {problem}"))
    }

    pub(crate) fn bad_request(error: impl Into<String>) -> Self {
        Self::new(StatusCode::BAD_REQUEST, error)
    }

    pub(crate) fn not_found(error: impl Into<String>) -> Self {
        Self::new(StatusCode::NOT_FOUND, error)
    }

    /// In Alertmanager's form, a JSON string, which is the only one whose text amtool shows.
    pub(crate) fn bare(self) -> Response {
        (self.code, axum::Json(self.error)).into_response()
    }
}

impl From<nightbell_ruler::Error> for ApiError {
    fn from(error: nightbell_ruler::Error) -> Self {
        tracing::warn!(%error, "an API request failed");
        let lasting = matches!(error, nightbell_ruler::Error::Record { .. });
        Self::new(
            if lasting { StatusCode::INTERNAL_SERVER_ERROR } else { StatusCode::SERVICE_UNAVAILABLE },
            error.to_string(),
        )
    }
}

impl From<QueryError> for ApiError {
    fn from(error: QueryError) -> Self {
        Self::new(StatusCode::BAD_GATEWAY, error.0)
    }
}

impl IntoResponse for ApiError {
    fn into_response(self) -> Response {
        (self.code, axum::Json(self)).into_response()
    }
}

/// The body of a successful answer.
pub(crate) fn body(data: impl Serialize) -> Vec<u8> {
    #[derive(Serialize)]
    struct Success<T> {
        status: &'static str,
        data: T,
    }
    serde_json::to_vec(&Success { status: "success", data }).expect("answers have only text for keys")
}

pub(crate) fn success(data: impl Serialize) -> Response {
    ([(CONTENT_TYPE, "application/json")], body(data)).into_response()
}

/// Does long work on another thread, so that the ticks of `serve` do not wait behind it.
pub(crate) async fn aside<T: Send + 'static>(
    build: impl FnOnce() -> Result<T, ApiError> + Send + 'static,
) -> Result<T, ApiError> {
    let built = tokio::task::spawn_blocking(build).await;
    built.unwrap_or_else(|_| Err(ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, "the answer could not be built")))
}

pub(crate) fn is_false(flag: &bool) -> bool {
    !flag
}
