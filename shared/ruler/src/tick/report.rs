//! What a tick did, for its log line and for metrics.

use nightbell_engine::Grid;
use nightbell_series::{Duration, Timestamp};

/// What a tick did.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct TickReport {
    /// The group's file.
    pub file: String,
    /// The group's name.
    pub group: String,
    /// The group's slots; `None` if there is no such group any more.
    pub grid: Option<Grid>,
    /// The slot that this tick committed; `None` if another had.
    pub evaluated: Option<Timestamp>,
    /// Slots before it that nobody evaluated.
    pub missed_slots: u64,
    /// How long after its slot the evaluation began.
    pub lateness: Duration,
    /// How long the whole tick took.
    pub took: std::time::Duration,
    /// Rules evaluated.
    pub rules: usize,
    /// Rules whose evaluation failed.
    pub rules_failed: usize,
    /// Pending alerts afterwards.
    pub pending: usize,
    /// Firing alerts afterwards.
    pub firing: usize,
    /// Alerts that changed state.
    pub transitions: usize,
    /// Alerts that an Alertmanager took.
    pub alerts_sent: usize,
    /// Messages that a channel took.
    pub messages_sent: usize,
    /// Alerts and messages that nobody took, and alerts that ended before anybody had.
    pub undelivered: usize,
    /// Samples that the receiver took.
    pub samples_written: usize,
    /// Samples that it did not.
    pub samples_failed: usize,
    /// Whether the group still owes something, so that another tick within minutes is worthwhile.
    pub owes: bool,
    /// The first few distinct errors of rules and deliveries.
    pub errors: Vec<String>,
}

const ERRORS_KEPT: usize = 5;

impl TickReport {
    pub(super) fn note(&mut self, error: String) {
        if self.errors.len() < ERRORS_KEPT && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }
}
