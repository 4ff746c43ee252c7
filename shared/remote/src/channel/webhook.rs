//! A webhook with version 4 of Alertmanager's payload.

use http::{HeaderName, HeaderValue};
use nightbell_series::Labels;
use nightbell_template::format_exponent;
use serde_json::{Value, json};
use tokio::time::Instant;

use super::notice::{Entry, Notice};
use super::pace::Pace;
use crate::endpoint::Request;
use crate::{Arrival, Endpoint, Rebuff};

/// Under the 1 MiB that nginx takes by default.
pub(super) const MAX_BYTES: usize = 1_000_000;
/// Go's zero time, which Alertmanager gives as the end of a firing alert.
const NO_END: &str = "0001-01-01T00:00:00Z";

pub(super) struct Webhook {
    endpoint: Endpoint,
    pace: Pace,
}

impl Webhook {
    pub(super) fn new(endpoint: Endpoint) -> Self {
        Self { endpoint, pace: Pace::brisk() }
    }

    pub(super) async fn post(&self, notice: &Notice<'_>, key: &str, until: Instant) -> Result<(), Rebuff> {
        let key = HeaderValue::from_str(key).map_err(|error| Rebuff::new(Arrival::Refused, error.to_string()))?;
        let turn = self.pace.turn(until).await?;
        let body = notice.fit(usize::MAX, MAX_BYTES, |shown| payload(notice, shown));
        let request =
            Request::post("", "application/json", body).header(HeaderName::from_static("idempotency-key"), key).paced();
        turn.send(|| super::post(&self.endpoint, &request)).await.map(drop)
    }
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
        "commonLabels": common(shown.iter().map(|entry| &entry.labels)),
        "commonAnnotations": common(shown.iter().map(|entry| &entry.annotations)),
        "externalURL": notice.sender.external_url,
        "alerts": shown.iter().map(alert).collect::<Value>(),
    })
    .to_string()
}

fn alert(entry: &Entry<'_>) -> Value {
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
    if let Some(reason) = entry.reason {
        alert["reason"] = reason.into();
    }
    alert
}

/// The pairs that every set has.
fn common<'a>(mut sets: impl Iterator<Item = &'a Labels> + Clone) -> Labels {
    let first = sets.next().cloned().unwrap_or_default();
    first.filtered(|name, value| sets.clone().all(|set| set.get(name) == Some(value)))
}
