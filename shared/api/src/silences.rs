//! Alertmanager's v2 silence API. There is no `/api/v2/status`, since amtool would warn of the version in it.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::body::Body;
use axum::extract::rejection::PathRejection;
use axum::extract::{FromRequestParts, Path};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use http::header::CONTENT_TYPE;
use http::request::Parts;
use http::{HeaderMap, StatusCode};
use nightbell_ruler::silences::{self, Draft, EditError, Listed};
use nightbell_ruler::{Clock, Error, Matcher};
use nightbell_series::Timestamp;
use nightbell_store::Store;
use serde::Deserialize;
use serde_json::{Value, json};

use crate::auth::is_change_from_another_site;
use crate::context::Context;
use crate::envelope::ApiError;
use crate::params::{Params, read_body};

/// Room for the largest silence with every character escaped.
const MAX_BODY_BYTES: usize = 64 << 10;

pub(crate) fn routes() -> Router<Arc<Context>> {
    Router::new().route("/api/v2/silences", get(list).post(set)).route("/api/v2/silence/{id}", get(one).delete(expire))
}

async fn list(Access { store, now }: Access, params: Params) -> Result<Json<Vec<Listed>>, Refusal> {
    let mut filter = Vec::new();
    for text in params.all("filter") {
        filter.extend(Matcher::parse_all(text).map_err(|problem| ApiError::parameter("filter", problem))?);
    }
    Ok(Json(silences::search(&*store, &filter, now).await?))
}

async fn one(Access { store, now }: Access, id: Id) -> Result<Json<Listed>, Refusal> {
    Ok(Json(silences::find(&*store, &id?, now).await?.ok_or(EditError::NotFound)?))
}

async fn set(Access { store, now }: Access, headers: HeaderMap, body: Body) -> Result<Json<Value>, Refusal> {
    // No form can send this type, which covers the browsers that do not say where a request comes from.
    let media_type = headers.get(CONTENT_TYPE).and_then(|value| value.to_str().ok()?.split(';').next());
    if !media_type.is_some_and(|media_type| media_type.trim().eq_ignore_ascii_case("application/json")) {
        return Err(ApiError::new(StatusCode::UNSUPPORTED_MEDIA_TYPE, "send Content-Type: application/json").into());
    }
    let silence = silences::set(&*store, draft(&read_body(body, MAX_BODY_BYTES).await?)?, now).await?;
    tracing::info!(id = silence.id, by = ?silence.created_by, until = %silence.ends_at, "a silence was set");
    Ok(Json(json!({"silenceID": silence.id})))
}

async fn expire(Access { store, now }: Access, id: Id) -> Result<(), Refusal> {
    let Path(id) = id?;
    silences::expire(&*store, &id, now).await?;
    tracing::info!(id, "a silence was expired");
    Ok(())
}

fn draft(body: &[u8]) -> Result<Draft, ApiError> {
    #[derive(Deserialize)]
    struct Unsupported {
        annotations: Option<BTreeMap<String, String>>,
    }
    let malformed = |error| ApiError::bad_request(format!("the body is not a silence: {error}"));
    let draft = serde_json::from_slice(body).map_err(malformed)?;
    match serde_json::from_slice::<Unsupported>(body).map_err(malformed)?.annotations {
        Some(given) if !given.is_empty() => {
            Err(ApiError::bad_request("a silence keeps no annotations: use its comment"))
        }
        _ => Ok(draft),
    }
}

type Id = Result<Path<String>, PathRejection>;

/// What a request gets once it is known that it may use silences.
struct Access {
    store: Arc<dyn Store>,
    now: Timestamp,
}

impl FromRequestParts<Arc<Context>> for Access {
    type Rejection = Refusal;

    async fn from_request_parts(parts: &mut Parts, context: &Arc<Context>) -> Result<Self, Refusal> {
        if !context.options.config.api.manage_silences {
            return Err(
                ApiError::not_found("silences are off: set api.manage_silences, or ManageSilences on AWS").into()
            );
        }
        if is_change_from_another_site(parts) {
            return Err(ApiError::new(StatusCode::FORBIDDEN, "a page on another site may not change silences").into());
        }
        Ok(Self { store: context.options.reader.store().clone(), now: Clock::system().now() })
    }
}

/// An error in Alertmanager's form.
struct Refusal(ApiError);

impl IntoResponse for Refusal {
    fn into_response(self) -> Response {
        self.0.bare()
    }
}

impl From<ApiError> for Refusal {
    fn from(error: ApiError) -> Self {
        Self(error)
    }
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self(error.into())
    }
}

impl From<PathRejection> for Refusal {
    fn from(rejection: PathRejection) -> Self {
        Self(ApiError::bad_request(rejection.body_text()))
    }
}

impl From<EditError> for Refusal {
    fn from(error: EditError) -> Self {
        Self(match error {
            EditError::Refused(problem) => ApiError::bad_request(problem),
            EditError::NotFound => ApiError::not_found(error.to_string()),
            EditError::Failed(error) => error.into(),
        })
    }
}
