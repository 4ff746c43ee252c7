//! One rule as the API shows it.

use std::num::NonZeroUsize;

use nightbell_engine::{AlertState, Reason, RuleState};
use nightbell_rules::{AlertingSpec, QuerySpec, RuleSpec};
use nightbell_series::{Labels, Timestamp};
use serde::{Serialize, Serializer};

use super::alert::{AlertJson, Suppression, is_undelivered};
use crate::envelope::is_false;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct RuleJson<'a> {
    r#type: &'static str,
    name: &'a str,
    query: &'a str,
    labels: &'a Labels,
    health: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    last_error: Option<String>,
    evaluation_time: f64,
    last_evaluation: LastEvaluation,
    id: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<Reason>,
    #[serde(skip_serializing_if = "is_false")]
    paused: bool,
    #[serde(skip_serializing_if = "Option::is_none")]
    recovering_until: Option<Timestamp>,
    #[serde(flatten)]
    alerting: Option<AlertingJson<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AlertingJson<'a> {
    state: AlertState,
    duration: f64,
    keep_firing_for: f64,
    annotations: &'a Labels,
    #[serde(skip_serializing_if = "Option::is_none")]
    keep_firing_while: Option<&'a str>,
    #[serde(skip_serializing_if = "<[_]>::is_empty")]
    named_queries: &'a [QuerySpec],
    #[serde(flatten)]
    suppression: Option<Suppression>,
    alert_counts: AlertCounts,
    #[serde(skip_serializing_if = "Option::is_none")]
    ended_undelivered: Option<NonZeroUsize>,
    alerts: Option<ActiveAlerts<'a>>,
}

#[derive(Serialize)]
struct AlertCounts {
    firing: usize,
    pending: usize,
}

struct ActiveAlerts<'a>(&'a AlertingSpec, &'a RuleState);

impl Serialize for ActiveAlerts<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let active = self.1.alerts.iter().filter(|alert| alert.is_active());
        serializer.collect_seq(active.map(|alert| AlertJson::new(alert, self.0.notify.as_ref(), &self.1.setbacks)))
    }
}

/// Go's zero time stands for never, as in Prometheus.
pub(super) struct LastEvaluation(pub(super) Option<Timestamp>);

impl Serialize for LastEvaluation {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        match self.0 {
            Some(slot) => slot.serialize(serializer),
            None => serializer.serialize_str("0001-01-01T00:00:00Z"),
        }
    }
}

pub(super) fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

impl<'a> RuleJson<'a> {
    pub(super) fn new(spec: &'a RuleSpec, state: &'a RuleState, with_alerts: bool) -> Self {
        let (health, last_error) = health(state);
        Self {
            r#type: if spec.alerting.is_some() { "alerting" } else { "recording" },
            name: &spec.name,
            query: &spec.expr,
            labels: &spec.labels,
            health,
            last_error,
            evaluation_time: seconds(state.took_micros),
            last_evaluation: LastEvaluation(state.evaluated_at),
            id: state.id.0.to_string(),
            reason: state.reason,
            paused: spec.paused,
            recovering_until: state.recovering_until,
            alerting: spec.alerting.as_ref().map(|spec| AlertingJson::new(spec, state, with_alerts)),
        }
    }
}

/// The specification wants a `lastError` with every health but `ok`.
fn health(state: &RuleState) -> (&'static str, Option<String>) {
    match state.errors().reduce(|first, second| format!("{first}; {second}")) {
        Some(errors) => ("err", Some(errors)),
        None if state.evaluated_at.is_none() => ("unknown", Some("not evaluated yet".into())),
        None => ("ok", None),
    }
}

impl<'a> AlertingJson<'a> {
    fn new(spec: &'a AlertingSpec, state: &'a RuleState, with_alerts: bool) -> Self {
        let states = state.alerts.iter().map(|alert| alert.state());
        let count = |wanted| states.clone().filter(|state| *state == wanted).count();
        let ended = state.alerts.iter().filter(|alert| alert.state() != AlertState::Firing);
        Self {
            state: states.clone().max().unwrap_or(AlertState::Inactive),
            duration: spec.hold.seconds(),
            keep_firing_for: spec.keep_firing_for.seconds(),
            annotations: &spec.annotations,
            keep_firing_while: spec.keep_firing_while.as_deref(),
            named_queries: &spec.queries,
            suppression: Suppression::of(&state.alerts, spec.notify.as_ref()),
            alert_counts: AlertCounts { firing: count(AlertState::Firing), pending: count(AlertState::Pending) },
            ended_undelivered: NonZeroUsize::new(ended.filter(|alert| is_undelivered(alert, &state.setbacks)).count()),
            alerts: with_alerts.then_some(ActiveAlerts(spec, state)),
        }
    }
}
