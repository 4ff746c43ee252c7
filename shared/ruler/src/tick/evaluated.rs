//! What the query stage hands on: a rule's outcome, and what became of the samples that went out with it.

use nightbell_engine::{Outcome, RuleState};
use nightbell_series::{Labels, Timestamp};

/// One rule's result for one slot, ready to commit.
pub(super) struct Evaluated {
    pub(super) position: usize,
    pub(super) outcome: Outcome,
    pub(super) clocks: Clocks,
    /// Recorded series, and the series of alerts that a later rule reads, go out before the commit.
    pub(super) written: Option<Written>,
    pub(super) catch_up: CatchUp,
}

/// What a rule's queries showed of this machine's clock.
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(super) enum Clocks {
    #[default]
    Untested,
    Agree,
    Disagree,
}

pub(super) struct Written {
    /// The state that the samples came from.
    pub(super) state: RuleState,
    pub(super) taken: usize,
    pub(super) lost: usize,
    /// The receiver needs none of them again.
    pub(super) settled: bool,
    /// Later rules may not see them.
    pub(super) missing: bool,
    /// There was no time left to see them show.
    pub(super) unconfirmed: bool,
    pub(super) error: Option<String>,
}

/// What a recording rule did about the slots that it had missed.
#[derive(Default)]
pub(super) struct CatchUp {
    /// The last of them that the receiver took, and its series.
    pub(super) reached: Option<(Timestamp, Vec<Labels>)>,
    pub(super) filled: u64,
    /// Too old, or refused.
    pub(super) lost: u64,
    /// Not reached, and so lost if the present slot is written.
    pub(super) left: u64,
    pub(super) why: Option<String>,
    /// How many samples of the present slot were kept back, to be written after the missed ones.
    pub(super) held_back: Option<usize>,
}

impl Evaluated {
    pub(super) fn new(position: usize, outcome: Outcome, clocks: Clocks) -> Self {
        Self { position, outcome, clocks, written: None, catch_up: CatchUp::default() }
    }

    pub(super) fn slot(&self) -> Timestamp {
        self.outcome.slot.unwrap_or_default()
    }
}
