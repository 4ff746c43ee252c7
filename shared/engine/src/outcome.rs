//! What one evaluation of one rule found. It does not depend on stored state, so a lost commit can apply it again.

use std::collections::HashMap;

use nightbell_series::{Labels, METRIC_NAME, Sample, Timestamp};

use crate::{Origin, Reason};

/// What one evaluation of one rule found.
#[derive(Debug)]
pub struct Outcome {
    /// Why it failed.
    pub error: Option<String>,
    /// How long it took, in microseconds.
    pub took_micros: u64,
    /// The tick ran out of time before the rule had a fair turn.
    pub starved: bool,
    read_outdated: bool,
    pub(crate) body: Body,
}

#[derive(Debug)]
pub(crate) enum Body {
    Alerts(Findings),
    /// A recording rule's series, in the order of their labels.
    Series(Vec<Sample>),
    /// A recording rule failed: it writes nothing and its series are not marked stale.
    NoSeries,
    /// Two results had the same labels.
    Clash,
    /// The rule is paused or deleted, so everything it had ends at once.
    Stopped(Reason),
}

/// One alert as an evaluation produced it.
#[derive(Clone, Debug)]
pub(crate) struct Instance {
    pub(crate) labels: Labels,
    pub(crate) annotations: Labels,
    pub(crate) value: f64,
    pub(crate) origin: Origin,
}

/// Every list is in the order of its labels.
#[derive(Debug, Default)]
pub(crate) struct Findings {
    /// The condition holds for these.
    pub(crate) active: Vec<Instance>,
    /// `keep_firing_while` holds for these.
    pub(crate) holding: Vec<Instance>,
    /// The series that exist and fail the condition. A plain rule cannot tell those from missing ones.
    pub(crate) normal: Option<Vec<Labels>>,
    /// What happens to the alerts that are not in `active`.
    pub(crate) others: Others,
    /// Raised only if the rule has no alert to keep active.
    pub(crate) fallback: Option<Instance>,
    pub(crate) reason: Option<Reason>,
    /// A `query` in a label failed, so an alert may be here under the wrong labels.
    pub(crate) labels_in_doubt: bool,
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
        Self { error, took_micros: 0, starved: false, read_outdated: false, body }
    }

    /// Nothing is known, so the rule's alerts stay as they are.
    pub(crate) fn holding(reason: Reason, error: Option<String>) -> Self {
        Self::new(Body::Alerts(Findings { others: Others::Hold, reason: Some(reason), ..Findings::default() }), error)
    }

    /// The outcome of a paused rule.
    pub fn paused() -> Self {
        Self::new(Body::Stopped(Reason::Paused), None)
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
        self.read_outdated || matches!(self.body, Body::NoSeries | Body::Clash)
    }

    /// Whether it raises an alert.
    pub fn has_alerts(&self) -> bool {
        matches!(&self.body, Body::Alerts(findings) if !findings.active.is_empty())
    }

    /// Lets it raise alerts but end none, because a rule that it reads has not delivered its samples.
    pub fn distrust_inputs(&mut self) {
        self.read_outdated = true;
        if let Body::Alerts(findings) = &mut self.body
            && findings.others == Others::End
        {
            findings.others = Others::Hold;
        }
    }

    /// Takes `activeAt` from `ALERTS_FOR_STATE`, whose series may carry the writer's external labels.
    pub fn adopt(&mut self, stored: &[Sample], external_labels: &Labels) {
        let Body::Alerts(findings) = &mut self.body else { return };
        let own = |labels: &Labels| labels.filtered(|n, v| n != METRIC_NAME && external_labels.get(n) != Some(v));
        let mut since = HashMap::new();
        for sample in stored.iter().filter(|sample| sample.value.is_finite() && sample.value > 0.0) {
            since.insert(own(&sample.labels), Timestamp::from_secs(sample.value as i64));
        }
        if !since.is_empty() {
            let found = |alert: &Instance| Some((alert.labels.clone(), *since.get(&own(&alert.labels))?));
            findings.adopted = findings.active.iter().filter_map(found).collect();
        }
    }
}
