//! One alert of the API's list, and its row in the table.

use nightbell_api::explain::readable;
use nightbell_engine::AlertState;
use nightbell_series::{Labels, Timestamp};
use serde::{Deserialize, Serialize};
use serde_json::Value;

use crate::table::age;

#[derive(Deserialize, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Alert {
    pub(super) labels: Labels,
    pub(super) state: AlertState,
    active_at: Timestamp,
    value: String,
    // These four are asked for only to filter by.
    #[serde(default, skip_serializing)]
    pub(super) file: String,
    #[serde(default, skip_serializing)]
    pub(super) group: String,
    #[serde(default, skip_serializing)]
    pub(super) rule: String,
    #[serde(default, skip_serializing)]
    pub(super) severity: String,
    #[serde(flatten)]
    rest: serde_json::Map<String, Value>,
}

impl Alert {
    pub(super) fn row(&self, now: Timestamp) -> [String; 7] {
        let label = |name| self.labels.get(name).unwrap_or("-").to_owned();
        [
            label("alertname"),
            self.state.as_str().to_owned(),
            label("severity"),
            age(now - self.active_at),
            self.value.parse().map_or_else(|_| self.value.clone(), readable),
            self.note(),
            self.labels.filtered(|name, _| !matches!(name, "alertname" | "severity")).to_string(),
        ]
    }

    /// What holds it, and each destination that has not taken it.
    fn note(&self) -> String {
        let deliveries = self.rest.get("deliveries").and_then(Value::as_array).into_iter().flatten();
        let untold = deliveries.filter_map(|delivery| {
            let word = match (delivery["state"].as_str()?, delivery["reason"].as_str()) {
                ("delivered", _) => return None,
                ("waiting", _) => "undelivered",
                (_, Some("time_interval")) => "muted",
                (_, Some("higher_severity")) => "outranked",
                (state, _) => state,
            };
            Some(format!("{word}:{}", delivery["to"].as_str()?))
        });
        let reason = self.rest.get("reason").and_then(Value::as_str).map(str::to_owned);
        let notes = Vec::from_iter(reason.into_iter().chain(untold));
        if notes.is_empty() { "-".into() } else { notes.join(",") }
    }
}
