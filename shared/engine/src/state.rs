//! Everything that a group remembers between ticks. These types are stored: see [`crate::codec`] before changing them.

use nightbell_rules::{Notify, RuleSpec};
use nightbell_series::{Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Alert, Grid, HistoryBatch, Reason, Setback, StaleMarker};

/// One group's stored state, and its only commit point.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct GroupState {
    /// The file that the group came from.
    pub file: String,
    /// The group's name.
    pub name: String,
    /// The generation of the catalog that it last followed. It only rises, and is zero until it has followed one.
    pub generation: u64,
    /// Which stored definition holds its rules; `None` once the group is deleted.
    pub definition: Option<u64>,
    /// When it is evaluated.
    pub grid: Grid,
    /// The `query_offset` of its last evaluation, which the series of deleted rules still need.
    pub query_offset: Duration,
    /// The newest slot evaluated. It goes back only when a clock that was ahead has been put right.
    pub slot: Option<Timestamp>,
    /// How long after its slot the last evaluation began.
    pub lateness: Duration,
    /// How long the last evaluation took, in microseconds.
    pub took_micros: u64,
    /// Whether ticks that follow the clock use it, rather than only ticks at given times.
    pub live: bool,
    /// One for each rule of the definition, in its order.
    pub rules: Vec<RuleState>,
    /// Rules that have left the definition and still have something to hand over, hold or send.
    pub departed: Vec<Departed>,
    /// Committed transitions that the history does not hold yet.
    pub history: Vec<HistoryBatch>,
    /// The runs that may be delivering.
    pub leases: Vec<Lease>,
    /// The data source of its last evaluation, which decides where the series of a deleted group are ended.
    pub datasource: Option<String>,
}

/// Keeps other runs off the news that one run is delivering.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lease {
    /// Identifies the run.
    pub run: u64,
    /// Its deadline.
    pub until: Timestamp,
    /// Whether it keeps them off Alertmanager too, which unlike a person does not mind a repeat.
    pub covers_alertmanager: bool,
}

/// Identifies a rule for as long as it stays in its group.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, PartialOrd, Ord, Serialize, Deserialize)]
pub struct RuleId(pub u64);

/// What makes two rules the same rule, as digests. The default stands for a rule that is not known.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Likeness {
    /// Of its name.
    pub name: [u8; 4],
    /// Of its kind, name and labels.
    pub identity: [u8; 8],
    /// Of its expression.
    pub expr: [u8; 8],
}

/// How far a rule got at its last attempt.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub enum Progress {
    /// It needs nothing until the next slot.
    #[default]
    Finished,
    /// It failed, or read inputs that were missing, so a further tick of the slot runs it again.
    Failed,
    /// It was not evaluated, since it was still waiting when the tick ran out of time.
    Behind,
}

/// What one rule remembers.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuleState {
    /// Which rule.
    pub id: RuleId,
    /// The slot of its last evaluation, failed or not.
    pub evaluated_at: Option<Timestamp>,
    /// How far it got.
    pub progress: Progress,
    /// Whether any evaluation has succeeded. Until then it adopts `ALERTS_FOR_STATE`.
    pub established: bool,
    /// How long its last evaluation took, in microseconds.
    pub took_micros: u64,
    /// Why its last evaluation failed.
    pub error: Option<String>,
    /// Why the samples of its last evaluation were not all written.
    pub delivery_error: Option<String>,
    /// Why the rule as a whole is in its state.
    pub reason: Option<Reason>,
    /// Its results had duplicate label sets, so it sends and writes nothing.
    pub muted: bool,
    /// Ticks in a row that ran out of time before it had a fair turn.
    pub starved: u32,
    /// Readers of its series may not find the samples of its last evaluation.
    pub outdated: bool,
    /// Its store has failed, or it has had no evaluation for long, and has had no answer since.
    pub interrupted: bool,
    /// Until this evaluation time, its store may lack series that it lost in an outage.
    pub recovering_until: Option<Timestamp>,
    /// From this time it is worth evaluating between slots: its grace is over, or it has been edited.
    pub revisit_at: Option<Timestamp>,
    /// Its alerts, in the order of their labels.
    #[serde(deserialize_with = "crate::exact_list::read")]
    pub alerts: Vec<Alert>,
    /// The series that a recording rule last wrote, in order.
    pub recorded: Vec<Labels>,
    /// The last slot of a recording rule that the receiver took.
    pub recorded_until: Option<Timestamp>,
    /// Series that ended and still need their marker, in the order of their labels.
    pub stale: Vec<StaleMarker>,
    /// Why destinations have not taken what they are owed.
    pub setbacks: Vec<Setback>,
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
    /// Which rule it was, so that a lost catalog can be made again.
    pub likeness: Likeness,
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
    /// Another rule runs in its stead. Its alerts end, and its series and history are left to that rule.
    Replaced,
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
            likeness: Likeness::default(),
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

    /// The same, to change.
    pub fn alert_mut(&mut self, labels: &Labels) -> Option<&mut Alert> {
        self.position(labels).map(|index| &mut self.alerts[index])
    }

    pub(crate) fn position(&self, labels: &Labels) -> Option<usize> {
        self.alerts.binary_search_by(|alert| alert.labels.cmp(labels)).ok()
    }

    /// Whether something waits for an acknowledgement.
    pub fn owes(&self) -> bool {
        !self.stale.is_empty() || self.alerts.iter().any(|alert| alert.ledger.owes())
    }

    /// Whether forgetting it would lose nothing.
    pub fn is_spent(&self) -> bool {
        !self.owes() && self.recorded.is_empty() && !self.alerts.iter().any(Alert::is_active)
    }

    /// Whether it is to be evaluated at `at`. Time never goes back for a rule, even when it moves.
    pub fn is_due(&self, at: Timestamp) -> bool {
        self.evaluated_at < Some(at) || (self.evaluated_at == Some(at) && self.progress != Progress::Finished)
    }

    /// Everything that is wrong with it: its evaluation, its samples and its destinations.
    pub fn errors(&self) -> impl Iterator<Item = String> {
        let own = self.error.iter().chain(&self.delivery_error).cloned();
        own.chain(self.setbacks.iter().map(Setback::to_string))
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
            live: false,
            rules: Vec::new(),
            departed: Vec::new(),
            history: Vec::new(),
            leases: Vec::new(),
            datasource: None,
        }
    }

    /// The states of its rules, then those of its departed rules.
    pub fn rule_states(&self) -> impl Iterator<Item = &RuleState> {
        self.rules.iter().chain(self.departed.iter().map(|departed| &departed.state))
    }

    /// The same, to change.
    pub fn rule_states_mut(&mut self) -> impl Iterator<Item = &mut RuleState> {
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
        self.leases.iter().any(|lease| lease.run != run && now < lease.until)
    }
}
