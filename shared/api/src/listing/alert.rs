//! One alert as the API shows it.

use nightbell_engine::{Alert, AlertState, Phase, Reason};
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
    pub(super) fn new(alert: &'a Alert, notify: Option<&Notify>) -> Self {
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
        }
    }
}

#[cfg(test)]
mod tests {
    use nightbell_engine::{Announcement, Debt, Origin};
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
            sent: None,
            debt: Debt::None,
            announced: Vec::new(),
        };
        let untold = Alert { phase: Phase::Firing { fired_at: at, keep_firing_since: None }, ..pending.clone() };
        let announced = vec![Announcement { channel: "ops".into(), at, refused: false, repeated: false }];
        let told = Alert { announced, ..untold.clone() };
        let notify = Notify { channels: vec!["ops".into()], repeat_after: Duration::MINUTE };
        let suppressed = |alerts: &[Alert]| Suppression::of(alerts, Some(&notify)).is_some();
        assert!(suppressed(&[told.clone(), pending.clone()]));
        assert!(!suppressed(&[told, untold]));
        assert!(!suppressed(&[pending]));
    }
}
