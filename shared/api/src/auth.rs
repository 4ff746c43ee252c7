//! Bearer and basic authentication. A secret that cannot be read lets nobody in.

use axum::extract::Request;
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use base64::prelude::{BASE64_STANDARD, Engine};
use http::header::{AUTHORIZATION, WWW_AUTHENTICATE};
use http::request::Parts;
use http::{HeaderMap, HeaderValue, StatusCode};
use nightbell_remote::{Aws, SecretError};
use nightbell_ruler::ApiConfig;
use sha2::{Digest, Sha256};
use subtle::ConstantTimeEq;

use crate::context::Shared;
use crate::envelope::ApiError;

/// Names the schemes for the web page, since a function URL renames `WWW-Authenticate`.
const SCHEMES: &str = "x-nightbell-auth";

/// What is wrong, if the settings let callers change something and nothing in them says who may call.
pub fn unguarded(api: &ApiConfig) -> Option<String> {
    let is_open = api.bearer_token.is_none() && api.basic_auth.is_none();
    let settings = [("manage_rules", api.manage_rules), ("manage_silences", api.manage_silences)];
    let (name, _) = settings.into_iter().find(|(_, is_on)| is_open && *is_on)?;
    Some(format!("api.{name} needs authentication: set api.bearer_token or api.basic_auth"))
}

/// A browser adds remembered basic credentials to a form that any other site posts.
pub(crate) fn is_change_from_another_site(request: &Parts) -> bool {
    !request.method.is_safe() && request.headers.get("sec-fetch-site").is_some_and(|site| site != "same-origin")
}

pub(crate) async fn require(context: Shared, request: Request, next: Next) -> Response {
    let api = &context.options.config.api;
    match admits(api, &context.options.aws, request.headers()).await {
        Ok(true) => next.run(request).await,
        Ok(false) => challenge(api, request.headers()),
        Err(error) => {
            tracing::error!(%error, "the API refuses requests until its secret can be read");
            ApiError::new(StatusCode::SERVICE_UNAVAILABLE, "the API's secret cannot be read; see the log")
                .into_response()
        }
    }
}

async fn admits(api: &ApiConfig, aws: &Aws, headers: &HeaderMap) -> Result<bool, SecretError> {
    let header = headers.get(AUTHORIZATION).and_then(|value| str::from_utf8(value.as_bytes()).ok());
    let (scheme, given) = header.and_then(|header| header.split_once(' ')).unwrap_or_default();
    let given = given.trim();
    Ok(match (&api.bearer_token, &api.basic_auth) {
        (None, None) => true,
        (Some(token), _) if scheme.eq_ignore_ascii_case("bearer") => same(given.as_bytes(), &token.get(aws).await?),
        (_, Some(basic)) if scheme.eq_ignore_ascii_case("basic") => {
            let expected = format!("{}:{}", basic.username, basic.password.get(aws).await?);
            BASE64_STANDARD.decode(given).is_ok_and(|given| same(&given, &expected))
        }
        _ => false,
    })
}

/// Compares digests, so that the time taken tells neither the secret's content nor its length.
fn same(given: &[u8], expected: &str) -> bool {
    Sha256::digest(given).as_slice().ct_eq(Sha256::digest(expected).as_slice()).into()
}

fn challenge(api: &ApiConfig, request: &HeaderMap) -> Response {
    let (schemes, wanted) = match (&api.bearer_token, &api.basic_auth) {
        (Some(_), Some(_)) => ("bearer, basic", "a bearer token, or a user name and password"),
        (Some(_), None) => ("bearer", "a bearer token"),
        (None, _) => ("basic", "a user name and password"),
    };
    let error = ApiError::new(StatusCode::UNAUTHORIZED, format!("credentials are missing or wrong: send {wanted}"));
    let mut response = ([(SCHEMES, schemes)], error).into_response();
    // The web page has its own form, over which a Basic challenge would open the browser's.
    let basic = api.basic_auth.is_some() && !request.contains_key("x-requested-with");
    let challenge = if basic { r#"Basic realm="Nightbell", charset="UTF-8""# } else { r#"Bearer realm="Nightbell""# };
    response.headers_mut().insert(WWW_AUTHENTICATE, HeaderValue::from_static(challenge));
    response
}
