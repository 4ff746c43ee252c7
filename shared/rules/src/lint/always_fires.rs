//! `always-fires`: each series that an alert's expression gives is an alert, so something must filter them.

use std::collections::HashMap;

use super::Subject;
use crate::promql::Analyser;
use crate::promql::survey::{Cause, Survey};
use crate::reads::ALERT_METRICS;
use crate::report::Report;
use crate::{GroupSpec, RuleSpec};

/// Parts of the names of alerts that prove the way to the pager by firing.
const DELIBERATE: [&str; 5] = ["watchdog", "deadman", "heartbeat", "alwaysfir", "alwayson"];

pub(super) struct Recorded {
    /// For each metric that the file records, whether no rule of that name filters it.
    is_unfiltered: HashMap<String, bool>,
    analyser: Analyser,
}

impl Recorded {
    pub(super) fn of(groups: &[GroupSpec]) -> Self {
        let rules = || groups.iter().flat_map(|group| &group.rules).filter(|rule| rule.alerting.is_none());
        let is_unfiltered = rules().map(|rule| (rule.name.clone(), false)).collect();
        let (mut recorded, mut so_far) = (Self { is_unfiltered, analyser: Analyser::default() }, HashMap::new());
        for rule in rules() {
            let all = so_far.entry(&rule.name).or_insert(true);
            *all = *all && recorded.cause(rule).is_some();
            recorded.is_unfiltered.insert(rule.name.clone(), *all);
        }
        recorded
    }

    pub(super) fn check(&mut self, subject: &Subject<'_>, report: &mut Report) {
        let Subject { rule, origin, .. } = *subject;
        let is_plain = rule.alerting.as_ref().is_some_and(|alerting| alerting.queries.is_empty());
        let Some(expression) = origin.expressions.first().filter(|_| is_plain && !rule.paused) else { return };
        let Some(cause) = self.cause(rule).filter(|_| !is_deliberate(rule)) else { return };
        let (why, hint) = match cause {
            Cause::NoComparison => ("it has no comparison", "each series is an alert, even at 0; add one, as in `> 0`"),
            Cause::AlwaysTrue => ("its comparison holds for every value", "check the operator and the threshold"),
            Cause::Bool => ("`bool` turns a false comparison into 0, and keeps the series", "remove `bool`"),
            Cause::Fallback => {
                ("what follows `or` always gives a series", "compare after the `or`, as in `(x or vector(0)) < 1`")
            }
        };
        let place = expression.text.place(0..expression.text.len());
        report.add(place.problem("always-fires", format!("this fires whatever the values are: {why}")).hint(hint));
    }

    fn cause(&mut self, rule: &RuleSpec) -> Option<Cause> {
        if rule.unparsed {
            return None;
        }
        let Survey { selections, unfiltered, .. } = self.analyser.survey(&rule.expr)?;
        let is_raw = |metric: &str| !metric.contains(':') && !ALERT_METRICS.contains(&metric);
        let stands = |&index: &usize| {
            let metric = selections[index].selector.metric();
            metric.is_some_and(|metric| self.is_unfiltered.get(metric).copied().unwrap_or_else(|| is_raw(metric)))
        };
        unfiltered.filter(|found| found.sources.iter().all(stands)).map(|found| found.cause)
    }
}

/// An alert of no severity is there to inhibit others, or to be watched for.
fn is_deliberate(rule: &RuleSpec) -> bool {
    let name = rule.name.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "");
    DELIBERATE.iter().any(|part| name.contains(part)) || rule.labels.get("severity") == Some("none")
}
