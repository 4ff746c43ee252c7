//! Records how a delivery went. Another tick may have committed meanwhile, so everything is matched by identity.

use std::collections::HashSet;

use nightbell_series::{Labels, Timestamp};

use crate::{Alert, AlertState, Debt, Fate, GroupState, RuleId, RuleState, Sent, Series, StaleMarker};

/// How the delivery of one commit went.
#[derive(Clone, Debug, Default)]
pub struct Acknowledgement {
    /// The rules that have something to record.
    pub rules: Vec<RuleAcknowledgement>,
    /// The ids of the batches that the history now holds.
    pub history: Vec<u64>,
}

/// How the delivery of one rule's results went.
#[derive(Clone, Debug, Default)]
pub struct RuleAcknowledgement {
    /// Which rule.
    pub id: RuleId,
    /// The evaluation that `error` belongs to.
    pub evaluated_at: Option<Timestamp>,
    /// Owed alerts that need not be sent again.
    pub settled: Vec<SentAlert>,
    /// Routine resends that did not arrive.
    pub failed: Vec<SentAlert>,
    /// Markers that need not be written again.
    pub markers: Vec<StaleMarker>,
    /// The keys of messages that need not be sent again, and whether each was refused.
    pub notices: Vec<(String, bool)>,
    /// What went wrong.
    pub error: Option<String>,
}

/// One send of one alert.
#[derive(Clone, Debug)]
pub struct SentAlert {
    labels: Labels,
    state: AlertState,
    sent: Option<Sent>,
}

impl From<&Alert> for SentAlert {
    fn from(alert: &Alert) -> Self {
        Self { labels: alert.labels.clone(), state: alert.state(), sent: alert.sent }
    }
}

impl GroupState {
    /// Clears what was taken, owes what was not, and gives up the lease of `run`.
    pub fn acknowledge(&mut self, acknowledgement: &Acknowledgement, run: u64) {
        for rule in &acknowledgement.rules {
            if let Some(state) = self.rule_states_mut().find(|state| state.id == rule.id) {
                state.acknowledge(rule);
            }
        }
        self.history.retain(|batch| !acknowledgement.history.contains(&batch.id));
        self.lease = self.lease.filter(|lease| lease.run != run);
        self.forget_spent_rules();
    }

    /// Drops deleted rules that have nothing left to send, and says whether there were any.
    pub fn forget_spent_rules(&mut self) -> bool {
        let before = self.departed.len();
        self.departed.retain(|departed| departed.fate != Fate::Deleted || !departed.state.is_spent());
        self.departed.len() < before
    }
}

impl RuleState {
    fn acknowledge(&mut self, acknowledgement: &RuleAcknowledgement) {
        for sent in &acknowledgement.settled {
            if let Some(alert) = self.unchanged(sent) {
                alert.debt = Debt::None;
            }
        }
        for sent in &acknowledgement.failed {
            if let Some(alert) = self.unchanged(sent).filter(|alert| alert.debt == Debt::None) {
                alert.debt = Debt::Again;
            }
        }
        let written: HashSet<(&Labels, Series, Timestamp)> =
            acknowledgement.markers.iter().map(|marker| (&marker.labels, marker.series, marker.since)).collect();
        self.stale.retain(|marker| !written.contains(&(&marker.labels, marker.series, marker.since)));
        acknowledgement.notices.iter().for_each(|(key, refused)| self.settle_notice(key, *refused));
        if self.evaluated_at == acknowledgement.evaluated_at {
            self.delivery_error.clone_from(&acknowledgement.error);
        }
    }

    /// The alert of `sent`, unless a later tick has sent or changed it and so answers for it.
    fn unchanged(&mut self, sent: &SentAlert) -> Option<&mut Alert> {
        let position = self.position(&sent.labels)?;
        Some(&mut self.alerts[position]).filter(|alert| alert.sent == sent.sent && alert.state() == sent.state)
    }
}
