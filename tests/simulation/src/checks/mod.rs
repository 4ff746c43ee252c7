//! What must never happen, and what must happen in the end.

pub(crate) mod commits;
pub(crate) mod endings;
pub(crate) mod model;
pub(crate) mod progress;
pub(crate) mod quiet;
pub(crate) mod records;

use std::collections::BTreeSet;

use nightbell_series::Timestamp;

use crate::edits::Absences;
use crate::rule_set::RuleSet;
use crate::truth::Truth;

/// What the driver has done to the world so far.
pub(crate) struct Story {
    pub(crate) truth: Truth,
    pub(crate) rules: RuleSet,
    pub(crate) absences: Absences,
    /// When each rule, or a file that has it, was edited.
    pub(crate) edits: Vec<(usize, Timestamp)>,
    /// When each rule was uploaded with a copy of it paused.
    pub(crate) pauses: Vec<(usize, Timestamp)>,
    /// The spans in which anything was wrong with the weather. The last may reach into the future.
    pub(crate) storms: Vec<(Timestamp, Timestamp)>,
    /// The spans in which queries or writes were slow, or failed only now and then.
    pub(crate) flaky: Vec<(Timestamp, Timestamp)>,
    /// The spans in which a clock was wrong.
    pub(crate) wrong_clocks: Vec<(Timestamp, Timestamp)>,
    /// The names of the rules that have been in the damaged group.
    pub(crate) damaged: BTreeSet<String>,
}

/// Whether any of the spans touches `from..=to`.
pub(crate) fn touches(spans: &[(Timestamp, Timestamp)], from: Timestamp, to: Timestamp) -> bool {
    spans.iter().any(|(began, ended)| *began <= to && from <= *ended)
}
