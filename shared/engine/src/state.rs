//! Everything that a group remembers between ticks. These types are stored: see [`crate::codec`] before changing them.

use nightbell_rules::{Notify, RuleSpec};
use nightbell_series::{Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Alert, Debt, Grid, HistoryBatch, Notice, Reason, StaleMarker};

/// One group's stored state, and its only commit point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupState {
    /// The file that the group came from.
    pub file: String,
    /// The group's name.
    pub name: String,
    /// The generation of the catalog that it last followed. It only rises.
    pub generation: u64,
    /// Which stored definition holds its rules; `None` once the group is deleted.
    pub definition: Option<u64>,
    /// When it is evaluated.
    pub grid: Grid,
    /// The `query_offset` of its last evaluation, which the series of deleted rules still need.
    pub query_offset: Duration,
    /// The newest slot evaluated. It only rises.
    pub slot: Option<Timestamp>,
    /// How long after its slot the last evaluation began.
    pub lateness: Duration,
    /// How long the last evaluation took, in microseconds.
    pub took_micros: u64,
    /// One for each rule of the definition, in its order.
    pub rules: Vec<RuleState>,
    /// Rules that have left the definition and still have something to hand over, hold or send.
    pub departed: Vec<Departed>,
    /// Committed transitions that the history does not hold yet.
    pub history: Vec<HistoryBatch>,
    /// The run that is delivering what is owed.
    pub lease: Option<Lease>,
}

/// A run's claim on what a group owes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    /// Identifies the run.
    pub run: u64,
    /// Its deadline, by the wall clock.
    pub until: Timestamp,
}

/// Identifies a rule for as long as it stays in its group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RuleId(pub u64);

/// Whether a group evaluates one of its rules.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Role {
    /// It does.
    #[default]
    Owner,
    /// Not until the rule's state has arrived from where it was before.
    Awaiting,
    /// Not while another group runs the same rule.
    Standby,
}

/// What one rule remembers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuleState {
    /// Which rule.
    pub id: RuleId,
    /// Whether this group evaluates it.
    pub role: Role,
    /// The slot of its last evaluation, failed or not.
    pub evaluated_at: Option<Timestamp>,
    /// Whether any evaluation has succeeded. Until then it adopts `ALERTS_FOR_STATE`.
    pub established: bool,
    /// How long its last evaluation took, in microseconds.
    pub took_micros: u64,
    /// Why its last evaluation failed.
    pub error: Option<String>,
    /// Why the results of its last evaluation were not all delivered.
    pub delivery_error: Option<String>,
    /// Why the rule as a whole is in its state.
    pub reason: Option<Reason>,
    /// Its results had duplicate label sets, so it sends and writes nothing.
    pub muted: bool,
    /// Ticks in a row that ran out of time before it had a fair turn.
    pub starved: u32,
    /// Its alerts, in the order of their labels.
    pub alerts: Vec<Alert>,
    /// The series that a recording rule last wrote, in order.
    pub recorded: Vec<Labels>,
    /// Series that ended and still need their marker, in the order of their labels.
    pub stale: Vec<StaleMarker>,
    /// Direct notifications that their channels have not taken, oldest first.
    pub notices: Vec<Notice>,
}

/// A rule that has left its group, with what is needed to end its alerts.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Departed {
    /// The rule's name.
    pub name: String,
    /// The expression that its alerts link to.
    pub expr: String,
    /// The labels that identify the thing alerted on.
    pub object: Vec<String>,
    /// Its direct notifications.
    pub notify: Option<Notify>,
    /// What happens to its alerts.
    pub fate: Fate,
    /// Its state.
    pub state: RuleState,
}

/// What happens to the alerts of a rule that has left its group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Fate {
    /// They stay as they are, since the rule may turn up elsewhere.
    Held {
        /// When to decide.
        until: Timestamp,
    },
    /// The rule is nowhere else, so they end.
    Deleted,
}

impl Departed {
    /// Keeps what ending the alerts of `spec` needs.
    pub fn new(spec: &RuleSpec, state: RuleState, fate: Fate) -> Self {
        let alerting = spec.alerting.as_ref();
        Self {
            name: spec.name.clone(),
            expr: crate::rule::linked_expr(spec).to_owned(),
            object: alerting.map(|a| a.object.clone()).unwrap_or_default(),
            notify: alerting.and_then(|a| a.notify.clone()),
            fate,
            state,
        }
    }
}

impl RuleState {
    /// The state of a rule that has never run.
    pub fn new(id: RuleId) -> Self {
        Self { id, ..Self::default() }
    }

    /// The alert with these labels.
    pub fn alert(&self, labels: &Labels) -> Option<&Alert> {
        self.position(labels).map(|index| &self.alerts[index])
    }

    pub(crate) fn position(&self, labels: &Labels) -> Option<usize> {
        self.alerts.binary_search_by(|alert| alert.labels.cmp(labels)).ok()
    }

    /// Whether something waits for an acknowledgement.
    pub fn owes(&self) -> bool {
        !self.stale.is_empty() || !self.notices.is_empty() || self.alerts.iter().any(|a| a.debt != Debt::None)
    }

    /// Whether forgetting it would lose nothing.
    pub fn is_spent(&self) -> bool {
        !self.owes() && self.recorded.is_empty() && self.alerts.iter().all(|a| !a.is_active() && a.announced.is_empty())
    }
}

impl GroupState {
    /// The state of a group with no rules that has never run.
    pub fn new(file: String, name: String, grid: Grid) -> Self {
        Self {
            file,
            name,
            generation: 0,
            definition: None,
            grid,
            query_offset: Duration::ZERO,
            slot: None,
            lateness: Duration::ZERO,
            took_micros: 0,
            rules: Vec::new(),
            departed: Vec::new(),
            history: Vec::new(),
            lease: None,
        }
    }

    /// The states of its rules, then those of its departed rules.
    pub fn rule_states(&self) -> impl Iterator<Item = &RuleState> {
        self.rules.iter().chain(self.departed.iter().map(|departed| &departed.state))
    }

    pub(crate) fn rule_states_mut(&mut self) -> impl Iterator<Item = &mut RuleState> {
        self.rules.iter_mut().chain(self.departed.iter_mut().map(|departed| &mut departed.state))
    }

    /// The state at `index` of [`GroupState::rule_states`].
    pub fn rule_state(&self, index: usize) -> &RuleState {
        self.rules.get(index).unwrap_or_else(|| &self.departed[index - self.rules.len()].state)
    }

    /// Whether something waits for an acknowledgement.
    pub fn owes(&self) -> bool {
        !self.history.is_empty() || self.rule_states().any(RuleState::owes)
    }

    /// Whether it is deleted and has nothing left to do.
    pub fn is_finished(&self) -> bool {
        self.definition.is_none() && self.departed.is_empty() && self.history.is_empty()
    }

    /// Whether a run other than `run` may still be delivering at `now`.
    pub fn is_leased(&self, run: u64, now: Timestamp) -> bool {
        self.lease.is_some_and(|lease| lease.run != run && now < lease.until)
    }
}
