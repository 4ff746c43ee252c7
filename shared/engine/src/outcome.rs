//! What one evaluation of one rule found. It does not depend on stored state, so a lost commit can apply it again.

use std::collections::HashMap;

use nightbell_series::{Duration, Histograms, Labels, Sample, Timestamp};

use crate::{Lookup, Origin, Reason};

/// What one evaluation of one rule found.
#[derive(Debug)]
pub struct Outcome {
    /// Why it failed.
    pub error: Option<String>,
    /// How long it took, in microseconds.
    pub took_micros: u64,
    /// The tick ran out of time before the rule had a fair turn.
    pub starved: bool,
    /// The slot that it is for, where that is not the time of the step.
    pub slot: Option<Timestamp>,
    /// How long after an outage an answer may lack series.
    pub recovery_grace: Duration,
    /// A rule that it reads is within that grace.
    pub reads_recovering: bool,
    /// Why the samples of a rule that it reads may be missing.
    pub(crate) missing_input: Option<String>,
    /// Its own answer may lack series.
    pub(crate) partial: bool,
    pub(crate) histograms: Histograms,
    pub(crate) contact: Contact,
    pub(crate) body: Body,
}

/// What an evaluation learnt of its store.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Contact {
    None,
    Answered,
    Failed,
}

#[derive(Debug)]
pub(crate) enum Body {
    Alerts(Box<Findings>),
    /// A recording rule's series, in the order of their labels.
    Series(Vec<Sample>),
    /// A recording rule failed: it writes nothing and its series are not marked stale.
    NoSeries,
    /// Two results had the same labels.
    Clash,
    /// The rule is paused or deleted, so everything it had ends at once.
    Stopped(Option<Reason>),
    /// It was not evaluated, and is still due.
    Postponed,
}

/// One alert as an evaluation produced it.
#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub(crate) labels: Labels,
    pub(crate) annotations: Labels,
    pub(crate) value: f64,
    pub(crate) origin: Origin,
    pub(crate) lookup: Option<Lookup>,
    /// Its labels are not those that its templates should give.
    pub(crate) in_doubt: bool,
}

/// Every list is in the order of its labels.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// The condition holds for these.
    pub(crate) active: Vec<Instance>,
    /// `keep_firing_while` holds for these.
    pub(crate) holding: Vec<Instance>,
    /// The series that exist and fail the condition, with their values. A plain rule cannot tell those from missing ones.
    pub(crate) normal: Option<Vec<(Labels, Option<f64>)>>,
    /// For a plain rule's alerts that end, the value that was looked up, or `None` if the series has gone.
    pub(crate) aftermath: Vec<(Labels, Option<f64>)>,
    /// What happens to the alerts that are not in `active`.
    pub(crate) others: Others,
    /// Raised only if no series has an active alert.
    pub(crate) fallback: Option<Instance>,
    pub(crate) reason: Option<Reason>,
    /// Raised beside the others when they are more than the limit.
    pub(crate) overflow: Option<Instance>,
    /// `activeAt` of alerts that an earlier ruler was running.
    pub(crate) adopted: HashMap<Labels, Timestamp>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) enum Others {
    #[default]
    End,
    Hold,
    StayActive,
}

impl Outcome {
    pub(crate) fn new(body: Body, error: Option<String>) -> Self {
        let (took_micros, starved, slot, recovery_grace, reads_recovering, missing_input) = Default::default();
        let (partial, histograms, contact) = (false, Histograms::new(), Contact::None);
        Self {
            error,
            took_micros,
            starved,
            slot,
            recovery_grace,
            reads_recovering,
            missing_input,
            partial,
            histograms,
            contact,
            body,
        }
    }

    /// Nothing is known, so the rule's alerts stay as they are.
    pub(crate) fn holding(reason: Reason, error: Option<String>) -> Self {
        let findings = Findings { others: Others::Hold, reason: Some(reason), ..Findings::default() };
        Self::new(Body::Alerts(findings.into()), error)
    }

    /// The outcome of a paused rule.
    pub fn paused() -> Self {
        Self::new(Body::Stopped(Some(Reason::Paused)), None)
    }

    /// The rule was not evaluated, for this reason. Everything is held, and it stays due.
    pub fn postponed(why: String) -> Self {
        Self::new(Body::Postponed, Some(why))
    }

    /// Whether it is [`Outcome::postponed`].
    pub fn is_postponed(&self) -> bool {
        matches!(self.body, Body::Postponed)
    }

    /// Whether a recording rule has a result to write, be it empty.
    pub fn has_series(&self) -> bool {
        matches!(self.body, Body::Series(_))
    }

    /// A recording rule's result was not written, so the rule stays behind and writes that slot later.
    pub fn withhold(&mut self, why: String) {
        (self.body, self.error) = (Body::NoSeries, Some(why));
    }

    /// The series that a recording rule gave, in the order of their labels.
    pub fn recorded(&self) -> &[Sample] {
        match &self.body {
            Body::Series(samples) => samples,
            _ => &[],
        }
    }

    /// Whether readers of the rule's series see outdated ones: it writes none, or made them from outdated inputs.
    pub fn leaves_series_outdated(&self) -> bool {
        self.missing_input.is_some() || matches!(self.body, Body::NoSeries | Body::Clash | Body::Postponed)
    }

    /// Whether it raises an alert.
    pub fn has_alerts(&self) -> bool {
        self.alerts_found() > 0
    }

    /// For how many alerts the condition holds.
    pub fn alerts_found(&self) -> usize {
        if let Body::Alerts(findings) = &self.body { findings.active.len() } else { 0 }
    }

    /// Lets it raise alerts but end none, because a rule that it reads has not delivered its samples.
    pub fn distrust_inputs(&mut self) {
        self.miss_input("the samples of a rule that it reads may be missing".into());
    }

    /// The same, with the cause to show for as long as that holds an alert.
    pub fn miss_input(&mut self, why: String) {
        self.missing_input = Some(why);
    }

    /// The answer may be partial. It can raise alerts, and ends neither alerts nor series.
    pub fn doubt(&mut self, why: String) {
        // Readers in other groups cannot know that a recorded sum may be too low.
        if self.has_series() {
            self.error = Some(why.clone());
        }
        (self.missing_input, self.partial) = (Some(why), true);
    }

    /// What those of [`Outcome::recorded`] that are native histograms hold.
    pub fn histograms(&self) -> &Histograms {
        &self.histograms
    }

    /// Whether its answer came, and has nothing that keeps the alert or recorded series with these labels.
    pub fn lacks(&self, labels: &Labels) -> bool {
        let has = |all: &[Instance]| all.binary_search_by(|one| one.labels.cmp(labels)).is_ok();
        match &self.body {
            Body::Alerts(found) => self.contact == Contact::Answered && !has(&found.active) && !has(&found.holding),
            Body::Series(samples) => samples.binary_search_by(|one| one.labels.cmp(labels)).is_err(),
            _ => false,
        }
    }
}
