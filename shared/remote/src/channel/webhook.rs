//! A webhook with version 4 of Alertmanager's payload, or a body from a template.

use http::{HeaderName, HeaderValue};
use nightbell_series::Labels;
use nightbell_template::format_exponent;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::notice::{Entry, Notice, common};
use super::pace::Pace;
use super::settings::Settings;
use super::template::{Template, give_up};
use crate::endpoint::Request;
use crate::{Arrival, Aws, ConfigError, Endpoint, Rebuff};

/// Under the 1 MiB that nginx takes by default.
pub(super) const MAX_BYTES: usize = 1_000_000;
/// Go's zero time, which Alertmanager gives as the end of a firing alert.
const NO_END: &str = "0001-01-01T00:00:00Z";
const JSON: &str = "application/json";

pub(super) struct Webhook {
    endpoint: Endpoint,
    body: Option<Template>,
    pace: Pace,
}

impl Webhook {
    pub(super) fn new(settings: &Settings, aws: &Aws) -> Result<Self, ConfigError> {
        let endpoint = Endpoint::new(&settings.endpoint, aws)?.with_secret_path();
        Ok(Self { endpoint, body: settings.body.clone(), pace: Pace::brisk() })
    }

    pub(super) async fn post(&self, notice: &Notice<'_>, key: &str, until: Instant) -> Result<(), Rebuff> {
        let key = HeaderValue::from_str(key).map_err(|error| Rebuff::new(Arrival::Refused, error.to_string()))?;
        let turn = self.pace.turn(until).await?;
        let own = self.body.as_ref().map(|body| rendered(body, notice));
        let trouble = own.as_ref().and_then(|own| Some(give_up(notice, "body", own.as_ref().err()?)));
        let usual = || (JSON, notice.fit(usize::MAX, MAX_BYTES, |shown| payload(notice, shown)));
        let (content_type, body) = own.and_then(Result::ok).unwrap_or_else(usual);
        let request =
            Request::post("", content_type, body).header(HeaderName::from_static("idempotency-key"), key).paced();
        turn.send(|| super::post(&self.endpoint, &request)).await.map(drop).map_err(|rebuff| match trouble {
            // A receiver that needs the template is likely to refuse the default, and the template is the cause.
            Some(trouble) => Rebuff { error: format!("{}; {trouble}", rebuff.error), ..rebuff },
            None => rebuff,
        })
    }
}

/// The content type and the body that a template makes.
fn rendered(template: &Template, notice: &Notice<'_>) -> Result<(&'static str, String), String> {
    let body = template.render(notice, notice.entries())?;
    match broken_json(&body) {
        _ if body.trim().is_empty() => Err("it printed nothing".to_owned()),
        _ if body.len() > MAX_BYTES => Err(format!("it printed over {MAX_BYTES} bytes")),
        Some(error) => Err(error),
        None if serde_json::from_str::<Value>(&body).is_ok() => Ok((JSON, body)),
        None => Ok(("text/plain; charset=utf-8", body)),
    }
}

/// What is wrong with a body that is meant to be JSON.
pub(super) fn broken_json(body: &str) -> Option<String> {
    let start = body.trim_start();
    let is_meant_as_json = start.strip_prefix('[').unwrap_or(start).trim_start().starts_with('{');
    let error = serde_json::from_str::<Value>(body).err().filter(|_| is_meant_as_json)?;
    Some(format!("it printed broken JSON ({error}); quote text with toJson"))
}

pub(super) fn payload(notice: &Notice<'_>, shown: &[Entry<'_>]) -> String {
    let group = Labels::from_pairs([("alertname", notice.rule)]);
    json!({
        "version": "4",
        "groupKey": format!("{{}}:{group}"),
        "truncatedAlerts": notice.left_out(shown),
        "status": notice.status(),
        "receiver": notice.sender.channel,
        "groupLabels": group,
        "commonLabels": common(shown, |entry| &entry.labels),
        "commonAnnotations": common(shown, |entry| &entry.annotations),
        "externalURL": notice.sender.external_url,
        "alerts": shown.iter().map(alert).collect::<Value>(),
    })
    .to_string()
}

pub(super) fn alert(entry: &Entry<'_>) -> Value {
    let mut alert = json!({
        "status": if entry.resolved_at.is_some() { "resolved" } else { "firing" },
        "labels": entry.labels,
        "annotations": entry.annotations,
        "startsAt": entry.starts_at,
        "endsAt": entry.resolved_at.map_or(NO_END.to_owned(), |time| time.to_string()),
        "generatorURL": entry.generator_url,
        "fingerprint": format!("{:016x}", entry.fingerprint),
    });
    if let Some(value) = entry.value {
        alert["value"] = format_exponent(value).into();
    }
    if entry.recovered {
        alert["recovered"] = true.into();
    }
    if let Some(reason) = entry.reason {
        alert["reason"] = reason.into();
    }
    alert
}
