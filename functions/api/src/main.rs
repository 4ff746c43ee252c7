//! The Lambda function that serves the HTTP API and the web page through a function URL.

use std::sync::Arc;

use axum::Router;
use lambda_http::{Error, Request, service_fn};
use nightbell_api::{ApiOptions, router};
use nightbell_lambda::{Configured, open_store, optional, required, start_logging};
use nightbell_remote::{Aws, Secret};
use nightbell_ruler::{BasicCredentials, Config, Reader, RuleSource, open_source};
use tower::ServiceExt;

/// Lambda's limit is 6 MiB, after escaping a text body as JSON, which can double it.
const MAX_RESPONSE_BYTES: usize = 3_100_000;
const USER_NAME: &str = "nightbell";

struct Api {
    aws: Aws,
    reader: Arc<Reader>,
    /// `None` when IAM on the function URL lets callers in.
    secret: Option<Secret>,
    /// The bucket that the rules API writes to, if that is on.
    managed: Option<Arc<dyn RuleSource>>,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    start_logging();
    let aws = Aws::from_env();
    // There is no default, so a mistake in the stack cannot leave the API open.
    let authentication = required("NIGHTBELL_API_AUTHENTICATION")?;
    let secret = match authentication.strip_prefix("secretsmanager:") {
        Some(id) => Some(Secret::secrets_manager(id)),
        None if authentication == "iam" => None,
        None => return Err("NIGHTBELL_API_AUTHENTICATION must be iam or secretsmanager:ID".into()),
    };
    let managed = match optional("NIGHTBELL_MANAGED_RULES") {
        Some(bucket) => Some(open_source(&bucket, &aws).await?),
        None => None,
    };
    let api = &Api { reader: Arc::new(Reader::new(open_store(&aws).await?, None)), secret, managed, aws };
    let routes = &Configured::from_env();
    lambda_http::run(service_fn(async |request: Request| {
        let router = routes.get(&api.aws, |config| api.router(config)).await?;
        Ok::<_, Error>(router.oneshot(request).await?)
    }))
    .await
}

impl Api {
    /// The stack decides who may call and whether they may write, since the URL and the role must agree with that.
    fn router(&self, config: &Config) -> Result<Router, nightbell_ruler::Error> {
        let mut config = config.clone();
        config.api.bearer_token = self.secret.clone();
        config.api.basic_auth =
            self.secret.clone().map(|password| BasicCredentials { username: USER_NAME.into(), password });
        config.api.manage_rules = self.managed.is_some();
        let mut options = ApiOptions::new(Arc::new(config), self.reader.clone(), self.aws.clone());
        options.sources = self.managed.iter().cloned().collect();
        options.authenticated_upstream = self.secret.is_none();
        options.max_response_bytes = Some(MAX_RESPONSE_BYTES);
        router(options)
    }
}
