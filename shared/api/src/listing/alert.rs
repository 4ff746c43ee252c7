//! One alert as the API shows it.

use nightbell_engine::{Alert, AlertState, Destination, Entry, Phase, Reason, Setback, Wait};
use nightbell_rules::Notify;
use nightbell_series::{Labels, Timestamp};
use nightbell_template::format_exponent;
use serde::Serialize;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct AlertJson<'a> {
    labels: &'a Labels,
    annotations: &'a Labels,
    state: AlertState,
    active_at: Timestamp,
    #[serde(skip_serializing_if = "Option::is_none")]
    keep_firing_since: Option<Timestamp>,
    value: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    fired_at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) reason: Option<Reason>,
    #[serde(flatten)]
    suppression: Option<Suppression>,
    deliveries: Vec<Delivery<'a>>,
}

/// What one destination knows of an alert.
#[derive(Serialize)]
struct Delivery<'a> {
    to: &'a str,
    state: &'static str,
    /// Since when it is owed news, or else when it last took some.
    #[serde(skip_serializing_if = "Option::is_none")]
    at: Option<Timestamp>,
    #[serde(skip_serializing_if = "Option::is_none")]
    error: Option<&'a str>,
    /// What keeps a silenced one back.
    #[serde(skip_serializing_if = "Option::is_none")]
    reason: Option<&'static str>,
    /// When its silence is due to end.
    #[serde(skip_serializing_if = "Option::is_none")]
    until: Option<Timestamp>,
}

impl<'a> Delivery<'a> {
    fn new(to: Destination<'a>, entry: &Entry, setbacks: &'a [Setback]) -> Self {
        let reason = entry.owed.as_ref().and_then(|owed| match owed.wait {
            Wait::No | Wait::Deferred => None,
            Wait::Silenced => Some("silence"),
            Wait::Muted => Some("time_interval"),
            Wait::Outranked => Some("higher_severity"),
        });
        let state = match &entry.owed {
            Some(_) if reason.is_some() => "silenced",
            Some(owed) if owed.refusals > 0 => "refused",
            None if entry.told_at.is_some() => "delivered",
            _ => "waiting",
        };
        let is_tried = entry.owed.is_some() && reason.is_none();
        let setback = setbacks.iter().find(|setback| is_tried && setback.destination() == to);
        Self {
            to: to.channel().unwrap_or("alertmanager"),
            state,
            at: entry.owed.as_ref().map(|owed| owed.since).or(entry.told_at),
            error: setback.map(|setback| setback.error.as_str()),
            reason,
            until: entry.owed.as_ref().and_then(|owed| owed.not_before).filter(|_| reason.is_some()),
        }
    }
}

/// Whether a destination has refused, or is failing to take, what it is owed of this alert.
pub(super) fn is_undelivered(alert: &Alert, setbacks: &[Setback]) -> bool {
    let mut deliveries = alert.ledger.entries().map(|(to, entry)| Delivery::new(to, entry, setbacks));
    deliveries.any(|delivery| delivery.state == "refused" || delivery.error.is_some())
}

/// Present where direct notifications are held back.
#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Suppression {
    suppressed: bool,
    suppressed_until: Timestamp,
}

impl Suppression {
    /// Holds only if some of the alerts fire and all of those are suppressed. It ends with the first to end.
    pub(super) fn of(alerts: &[Alert], notify: Option<&Notify>) -> Option<Self> {
        let Notify { channels, repeat_after } = notify?;
        let firing = alerts.iter().filter(|alert| alert.state() == AlertState::Firing);
        let suppressed_until = firing.map(|alert| alert.suppressed_until(channels, *repeat_after)).min()??;
        Some(Self { suppressed: true, suppressed_until })
    }
}

impl<'a> AlertJson<'a> {
    pub(super) fn new(alert: &'a Alert, notify: Option<&Notify>, setbacks: &'a [Setback]) -> Self {
        // What a pending alert's ledger has is about the alert before it.
        let entries = alert
            .ledger
            .entries()
            .filter(|(to, entry)| alert.state() == AlertState::Firing && (!entry.unwanted || to.channel().is_some()));
        Self {
            labels: &alert.labels,
            annotations: &alert.annotations,
            state: alert.state(),
            active_at: alert.active_at,
            keep_firing_since: match alert.phase {
                Phase::Firing { keep_firing_since, .. } => keep_firing_since,
                Phase::Pending | Phase::Resolved { .. } => None,
            },
            value: format_exponent(alert.value),
            fired_at: alert.fired_at(),
            reason: alert.reason,
            suppression: Suppression::of(std::slice::from_ref(alert), notify),
            deliveries: entries.map(|(to, entry)| Delivery::new(to, entry, setbacks)).collect(),
        }
    }
}

#[cfg(test)]
mod tests {
    use nightbell_engine::{Ledger, Origin};
    use nightbell_series::Duration;

    use super::*;

    #[test]
    fn a_rule_is_suppressed_only_when_all_its_firing_alerts_are() {
        let at = Timestamp::default();
        let pending = Alert {
            labels: Labels::default(),
            annotations: Labels::default(),
            value: 1.0,
            active_at: at,
            phase: Phase::Pending,
            origin: Origin::Series,
            reason: None,
            misses: 0,
            doubted_since: None,
            lookup: None,
            ledger: Ledger::default(),
        };
        let untold = Alert { phase: Phase::Firing { fired_at: at, keep_firing_since: None }, ..pending.clone() };
        let channels = vec![("ops".into(), Entry { told_at: Some(at), ..Entry::default() })];
        let told = Alert { ledger: Ledger { channels, ..Ledger::default() }, ..untold.clone() };
        let notify = Notify { channels: vec!["ops".into()], repeat_after: Duration::MINUTE };
        let suppressed = |alerts: &[Alert]| Suppression::of(alerts, Some(&notify)).is_some();
        assert!(suppressed(&[told.clone(), pending.clone()]));
        assert!(!suppressed(&[told, untold]));
        assert!(!suppressed(&[pending]));
    }
}
