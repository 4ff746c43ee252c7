//! Asks the API: a deployed one, or one in this process over a state, so that both give the same answers.

use std::collections::HashSet;
use std::path::PathBuf;
use std::sync::Arc;

use axum::Router;
use axum::body::{Body, to_bytes};
use axum::http::Request;
use nightbell_api::ApiOptions;
use nightbell_remote::{Aws, Endpoint, EndpointConfig};
use nightbell_ruler::{Reader, open_store};
use nightbell_template::query_escape;
use serde::Deserialize;
use serde::de::DeserializeOwned;
use serde_json::{Value, json};
use tower::ServiceExt;

use crate::args::{AlertsArgs, StateArgs};
use crate::failure::Failure;
use crate::table::harmless;

const TOKEN_VARIABLE: &str = "NIGHTBELL_API_TOKEN";
const PASSWORD_VARIABLE: &str = "NIGHTBELL_API_PASSWORD";

pub(super) enum Api {
    Remote(Box<Endpoint>),
    Local(Router),
}

/// A list that comes in pages.
pub(super) struct Listing {
    pub(super) what: &'static str,
    pub(super) path: &'static str,
    /// Keeps a page well under what a function URL can return.
    pub(super) limit: &'static str,
    pub(super) token: &'static str,
}

#[derive(Deserialize)]
struct Answer<T> {
    data: Page<T>,
}

#[derive(Deserialize)]
struct Page<T> {
    #[serde(rename = "nextToken", alias = "groupNextToken")]
    next_token: Option<String>,
    #[serde(flatten)]
    content: T,
}

impl Api {
    pub(super) async fn open(args: &AlertsArgs) -> Result<Self, Failure> {
        let aws = Aws::from_env();
        if let Some(url) = args.url.as_deref().filter(|url| !url.is_empty()) {
            return Ok(Self::Remote(Box::new(endpoint(url, args, &aws)?)));
        }
        let StateArgs { state, state_bucket } = &args.state;
        if !args.state.exists() {
            return Err(Failure::Failed(format!("there is no state in {state}: give --state, or --url for an API")));
        }
        let reader = Reader::new(open_store(state, state_bucket.as_deref(), &aws).await?, None);
        Ok(Self::Local(nightbell_api::router(ApiOptions::new(Arc::default(), Arc::new(reader), aws))?))
    }

    pub(super) async fn pages<T: DeserializeOwned>(&self, listing: &Listing) -> Result<Vec<T>, String> {
        let (mut pages, mut tokens, mut from) = (Vec::new(), HashSet::new(), String::new());
        loop {
            let body = match self {
                Self::Remote(endpoint) => {
                    let path = format!("{}&{}{from}", listing.path, listing.limit);
                    endpoint.get(&path).await.map(|body| body.to_vec()).map_err(|error| error.0)
                }
                Self::Local(router) => local(router, listing.path).await,
            };
            let unusable = |error| harmless(&format!("the answer is not a list of {}: {error}", listing.what));
            let Answer::<T> { data } =
                serde_json::from_slice(&body.map_err(|error| harmless(&error))?).map_err(unusable)?;
            pages.push(data.content);
            let Some(token) = data.next_token.filter(|token| !token.is_empty()) else { return Ok(pages) };
            from = format!("&{}={}", listing.token, query_escape(&token));
            if !tokens.insert(token) {
                return Err("the API gave the same page twice".into());
            }
        }
    }
}

async fn local(router: &Router, path: &str) -> Result<Vec<u8>, String> {
    let request = Request::get(path).body(Body::empty()).map_err(|error| error.to_string())?;
    let Ok(response) = router.clone().oneshot(request).await;
    let status = response.status();
    let body = to_bytes(response.into_body(), usize::MAX).await.map_err(|error| error.to_string())?;
    if status.is_success() {
        return Ok(body.to_vec());
    }
    let answer: Value = serde_json::from_slice(&body).unwrap_or_default();
    Err(answer["error"].as_str().unwrap_or("the state cannot be read").to_owned())
}

fn endpoint(url: &str, args: &AlertsArgs, aws: &Aws) -> Result<Endpoint, Failure> {
    let secret = |file: &Option<PathBuf>, variable: &str| match file {
        Some(file) => Some(json!({"file": file.to_string_lossy()})),
        None => std::env::var_os(variable).filter(|value| !value.is_empty()).map(|_| json!({"env": variable})),
    };
    let settings = match (&args.username, secret(&args.bearer_token_file, TOKEN_VARIABLE)) {
        _ if args.sigv4 => json!({"sigv4": {"service": "lambda"}}),
        (Some(username), _) => {
            let missing = || Failure::Usage(format!("--username needs --password-file, or {PASSWORD_VARIABLE}"));
            let password = secret(&args.password_file, PASSWORD_VARIABLE).ok_or_else(missing)?;
            json!({"basic_auth": {"username": username, "password": password}})
        }
        (_, Some(token)) => json!({"bearer_token": token}),
        _ if needs_signature(url) => json!({"sigv4": {"service": "lambda"}}),
        _ => json!({}),
    };
    let wrong = |error: &dyn std::fmt::Display| Failure::Usage(format!("--url: {error}"));
    let mut config: EndpointConfig = serde_json::from_value(settings).map_err(|error| wrong(&error))?;
    config.set_url(url).map_err(|error| wrong(&error))?;
    Endpoint::new(&config, aws).map_err(|error| wrong(&error))
}

/// Whether it is a Lambda function URL with no password in it.
fn needs_signature(url: &str) -> bool {
    let Ok(url) = reqwest::Url::parse(url) else { return false };
    let host: Vec<&str> = url.host_str().unwrap_or_default().split('.').collect();
    url.username().is_empty() && matches!(host[..], [_, "lambda-url", _, "on", "aws"])
}

#[cfg(test)]
mod tests {
    use super::needs_signature;

    #[test]
    fn only_a_function_url_is_signed_unasked() {
        assert!(needs_signature("https://abc.lambda-url.eu-west-1.on.aws/"));
        assert!(!needs_signature("https://user:word@abc.lambda-url.eu-west-1.on.aws/"));
        assert!(!needs_signature("https://abc.lambda-url.eu-west-1.on.aws.example.com/"));
        assert!(!needs_signature("https://example.com/abc.lambda-url.eu-west-1.on.aws"));
    }
}
