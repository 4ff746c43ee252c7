//! A client of the silence API. It never repeats a request, which could make a silence twice.

use std::error::Error;
use std::path::PathBuf;
use std::time::Duration;

use nightbell_remote::{Aws, Secret};
use reqwest::redirect::Policy;
use reqwest::{Client, Method, RequestBuilder, StatusCode, Url};
use serde_json::Value;

use super::args::PlaceArgs;
use crate::failure::Failure;
use crate::table::harmless;

const TIMEOUT: Duration = Duration::from_secs(30);

pub(super) struct Server {
    client: Client,
    base: Url,
    credentials: Credentials,
}

enum Credentials {
    /// The URL may have some.
    None,
    Bearer(String),
    Basic(String, String),
}

impl Server {
    pub(super) async fn new(url: &str, args: &PlaceArgs, aws: &Aws) -> Result<Self, Failure> {
        let base = Url::parse(url).ok().filter(|url| matches!(url.scheme(), "http" | "https"));
        let base = base.ok_or_else(|| Failure::Usage("--url: it must be a URL with http:// or https://".into()))?;
        let credentials = match &args.username {
            Some(username) => {
                let missing = || Failure::Usage("--username needs --password-file, or NIGHTBELL_API_PASSWORD".into());
                let password = secret(&args.password_file, "NIGHTBELL_API_PASSWORD", aws).await?;
                Credentials::Basic(username.clone(), password.ok_or_else(missing)?)
            }
            None => {
                let token = secret(&args.bearer_token_file, "NIGHTBELL_API_TOKEN", aws).await?;
                token.map_or(Credentials::None, Credentials::Bearer)
            }
        };
        let mut client = Client::builder().timeout(TIMEOUT).redirect(Policy::none());
        if base.scheme() == "http" {
            // A machine with no certificates can still speak plain HTTP.
            client = client.tls_certs_only([]);
        }
        let client = client.build().map_err(|error| Failure::Failed(format!("--url: {}", cause(error))))?;
        Ok(Self { client, base, credentials })
    }

    /// A request for a path below `/api/v2`.
    pub(super) fn request(&self, method: Method, segments: &[&str]) -> RequestBuilder {
        let mut url = self.base.clone();
        if let Ok(mut path) = url.path_segments_mut() {
            path.pop_if_empty().extend(["api", "v2"]).extend(segments);
        }
        let request = self.client.request(method, url);
        match &self.credentials {
            Credentials::None => request,
            Credentials::Bearer(token) => request.bearer_auth(token),
            Credentials::Basic(username, password) => request.basic_auth(username, Some(password)),
        }
    }

    /// The JSON of a successful answer, or null if it has none.
    pub(super) async fn send(&self, request: RequestBuilder) -> Result<Value, String> {
        let origin = self.base.origin().ascii_serialization();
        let broken = |error| format!("{origin}: {}", cause(error));
        let response = request.send().await.map_err(broken)?;
        let status = response.status();
        let body: Value = serde_json::from_slice(&response.bytes().await.map_err(broken)?).unwrap_or_default();
        match body.as_str().or(body["error"].as_str()) {
            _ if status.is_success() => Ok(body),
            Some(reason) => Err(format!("{origin} answered {status}: {}", harmless(reason))),
            None if status == StatusCode::FORBIDDEN => {
                Err(format!("{origin} answered {status}: if it is behind IAM, give --state dynamodb://TABLE instead"))
            }
            None => Err(format!("{origin} answered {status}")),
        }
    }
}

async fn secret(file: &Option<PathBuf>, variable: &str, aws: &Aws) -> Result<Option<String>, Failure> {
    let text = match file {
        Some(file) => Secret::file(file).get(aws).await.map_err(|error| Failure::Usage(error.to_string()))?,
        None => std::env::var(variable).unwrap_or_default(),
    };
    Ok(Some(text.trim().to_owned()).filter(|text| !text.is_empty()))
}

/// The innermost error, and never the URL, which may hold a password.
fn cause(error: reqwest::Error) -> String {
    let error = error.without_url();
    std::iter::successors(error.source(), |&inner| inner.source()).last().unwrap_or(&error).to_string()
}
