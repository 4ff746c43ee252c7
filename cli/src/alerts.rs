//! `nightbell alerts`: what is firing, from a store or from a deployed API.

use std::collections::HashSet;
use std::path::{Path, PathBuf};

use nightbell_engine::AlertState;
use nightbell_remote::{Aws, Endpoint, EndpointConfig};
use nightbell_ruler::{Clock, Reader, open_store, overdue_groups};
use nightbell_series::{Labels, Timestamp};
use nightbell_template::{format_float, query_escape};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::args::{AlertsArgs, Format, StateArgs};
use crate::failure::Failure;
use crate::output;
use crate::table::{age, harmless, table};

/// Keeps a page well under what a function URL can return.
const PAGE: usize = 1000;
const TOKEN_VARIABLE: &str = "NIGHTBELL_API_TOKEN";
const PASSWORD_VARIABLE: &str = "NIGHTBELL_API_PASSWORD";

#[derive(Deserialize)]
struct Answer {
    data: Page,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Page {
    alerts: Vec<Alert>,
    next_token: Option<String>,
}

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
struct Alert {
    labels: Labels,
    state: AlertState,
    active_at: Timestamp,
    value: String,
    #[serde(flatten)]
    rest: serde_json::Map<String, Value>,
}

pub(crate) async fn run(args: AlertsArgs) -> Result<(), Failure> {
    let aws = Aws::from_env();
    let (mut alerts, complete) = match args.url.as_deref().filter(|url| !url.is_empty()) {
        Some(url) => (from_api(&endpoint(url, &args, &aws)?).await?, true),
        None => from_store(&args.state, &aws).await?,
    };
    alerts.retain(|alert| args.all || alert.state == AlertState::Firing);
    alerts.sort_by(|a, b| {
        let by_name = a.labels.get("alertname").cmp(&b.labels.get("alertname"));
        b.state.cmp(&a.state).then(by_name).then_with(|| a.labels.iter().cmp(b.labels.iter()))
    });
    match args.format {
        Format::Json => output::print(output::json(&alerts)?)?,
        Format::Text if alerts.is_empty() && !complete => {}
        Format::Text if alerts.is_empty() && args.all => output::print("No alert is pending or firing.\n")?,
        Format::Text if alerts.is_empty() => output::print("No alert is firing.\n")?,
        Format::Text => {
            let now = Clock::system().now();
            let header = ["ALERT", "STATE", "SEVERITY", "ACTIVE", "VALUE", "LABELS"];
            output::print(table(header, alerts.iter().map(|alert| alert.row(now))))?;
        }
    }
    Failure::unless(complete)
}

impl Alert {
    fn row(&self, now: Timestamp) -> [String; 6] {
        let label = |name| self.labels.get(name).unwrap_or("-").to_owned();
        [
            label("alertname"),
            self.state.as_str().to_owned(),
            label("severity"),
            age(now - self.active_at),
            self.value.parse().map_or_else(|_| self.value.clone(), format_float),
            self.labels.filtered(|name, _| !matches!(name, "alertname" | "severity")).to_string(),
        ]
    }
}

fn parse(body: &[u8]) -> Result<Page, Failure> {
    let unusable = |error| Failure::Failed(harmless(&format!("the answer is not a list of alerts: {error}")));
    serde_json::from_slice::<Answer>(body).map(|answer| answer.data).map_err(unusable)
}

/// The alerts, and whether every group could be read.
async fn from_store(args: &StateArgs, aws: &Aws) -> Result<(Vec<Alert>, bool), Failure> {
    let state = &args.state;
    // Opening would create the file, and a mistyped name would then read as all being well.
    if !state.contains("://") && !Path::new(state).metadata().is_ok_and(|file| file.len() > 0) {
        return Err(Failure::Failed(format!("there is no state in {state}: give --state, or --url for an API")));
    }
    let store = open_store(state, args.state_bucket.as_deref(), aws).await?;
    let snapshot = Reader::new(store.clone(), None).snapshot(|_, _| true).await?;
    for group in &snapshot.broken {
        eprintln!("error: {}", harmless(&format!("group {:?} in {}: {}", group.name, group.file, group.error)));
    }
    let overdue = overdue_groups(&*store, Clock::system().now()).await?;
    if let Some((file, name)) = overdue.first() {
        let groups = output::counted(overdue.len(), "group");
        eprintln!("warning: this may be out of date: {groups} overdue, such as {name:?} in {}", harmless(file));
    }
    Ok((parse(&nightbell_api::alerts_json(&snapshot))?.alerts, snapshot.broken.is_empty()))
}

async fn from_api(endpoint: &Endpoint) -> Result<Vec<Alert>, Failure> {
    let (mut alerts, mut tokens, mut from) = (Vec::new(), HashSet::new(), String::new());
    loop {
        let body = endpoint.get(&format!("/api/v1/alerts?limit={PAGE}{from}")).await;
        let page = parse(&body.map_err(|error| Failure::Failed(harmless(&error.0)))?)?;
        alerts.extend(page.alerts);
        let Some(token) = page.next_token.filter(|token| !token.is_empty()) else { return Ok(alerts) };
        from = format!("&next_token={}", query_escape(&token));
        if !tokens.insert(token) {
            return Err(Failure::Failed("the API gave the same page twice".into()));
        }
    }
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
