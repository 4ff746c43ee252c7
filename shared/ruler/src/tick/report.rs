//! What a tick did, for its log line and for metrics.

use nightbell_engine::{AlertState, Grid, GroupState, Progress, RuleState};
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
    /// The group's newest slot afterwards, whoever evaluated it.
    pub slot: Option<Timestamp>,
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
    /// News that was given up: alerts that ended before Alertmanager knew them, and ends that grew too old.
    pub dropped: usize,
    /// Samples that the receiver took.
    pub samples_written: usize,
    /// Samples that it did not.
    pub samples_failed: usize,
    /// Missed slots of recording rules that were filled in.
    pub slots_filled: u64,
    /// Missed slots of recording rules that will stay empty.
    pub slots_lost: u64,
    /// Whether a rule has failed or has not had its turn, so that a further tick of the slot would run it.
    pub unfinished: bool,
    /// Whether a rule was still waiting when time ran out, so that such a tick is worthwhile at once.
    pub behind: bool,
    /// Whether a destination took a part of its news and had no time for the rest, which also calls for a tick at once.
    pub backlog: bool,
    /// Whether the group still owes something, so that another tick within minutes is worthwhile.
    pub owes: bool,
    /// The first few distinct errors of rules and deliveries.
    pub errors: Vec<String>,
}

const ERRORS_KEPT: usize = 5;

impl TickReport {
    /// Takes the group's standing from the newest state known.
    pub(super) fn describe(&mut self, state: &GroupState) {
        let count = |wanted| state.rule_states().flat_map(|rule| &rule.alerts).filter(|a| a.state() == wanted).count();
        (self.pending, self.firing) = (count(AlertState::Pending), count(AlertState::Firing));
        (self.file, self.group) = (state.file.clone(), state.name.clone());
        (self.grid, self.slot, self.owes) = (Some(state.grid), state.slot, state.owes());
        let waits = |rule: &RuleState| rule.progress != Progress::Finished || rule.revisit_at.is_some();
        self.unfinished =
            state.slot.is_some_and(|slot| state.rules.iter().any(|rule| rule.is_due(slot) || waits(rule)));
        self.behind = state.rules.iter().any(|rule| rule.progress == Progress::Behind && rule.starved > 0);
    }

    /// Adds what an earlier part of the same tick did.
    pub(super) fn add_earlier(&mut self, earlier: Self) {
        if earlier.evaluated.is_some() {
            (self.evaluated, self.missed_slots, self.lateness) =
                (earlier.evaluated, earlier.missed_slots, earlier.lateness);
        }
        self.rules += earlier.rules;
        self.rules_failed += earlier.rules_failed;
        self.transitions += earlier.transitions;
        self.alerts_sent += earlier.alerts_sent;
        self.messages_sent += earlier.messages_sent;
        self.undelivered += earlier.undelivered;
        self.dropped += earlier.dropped;
        self.samples_written += earlier.samples_written;
        self.samples_failed += earlier.samples_failed;
        self.slots_filled += earlier.slots_filled;
        self.slots_lost += earlier.slots_lost;
        self.backlog |= earlier.backlog;
        std::mem::replace(&mut self.errors, earlier.errors).into_iter().for_each(|error| self.note(error));
    }

    pub(super) fn note(&mut self, error: String) {
        if self.errors.len() < ERRORS_KEPT && !self.errors.contains(&error) {
            self.errors.push(error);
        }
    }
}
