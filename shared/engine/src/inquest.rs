//! What became of `X` when an alert of the form `X > N` ends: its value, or that its series has gone.

use std::collections::HashMap;

use nightbell_rules::{Comparison, Condition, Operand, Relation, comparisons};
use nightbell_series::{Labels, METRIC_NAME, Sample, Timestamp};
use nightbell_template::QueryResults;

use crate::expand::{ALERT_NAME, Expander, Subject};
use crate::outcome::{Body, Contact, Findings, Others};
use crate::{Alert, Origin, Outcome, Phase, Reason, Rule, RuleState, Surroundings};

/// With one of these inside it, `X` loses series when all is well.
const FILTERS: [&str; 9] = ["and", "unless", "absent", "absent_over_time", "topk", "bottomk", "limitk", "if", "ifnot"];

/// The one query that says how a rule's ending alerts have ended.
pub struct Inquest<'a> {
    /// The `X` of `X > N`.
    pub expr: &'a str,
    rule: &'a Rule,
    threshold: (Relation, f64),
    ending: Vec<&'a Labels>,
}

impl<'a> Inquest<'a> {
    /// `None` unless the rule has that form, and `outcome` is about to end one of its firing alerts.
    pub fn of(rule: &'a Rule, state: &'a RuleState, outcome: &Outcome) -> Option<Self> {
        let (Body::Alerts(findings), Some(at)) = (&outcome.body, outcome.slot) else { return None };
        let is_in_doubt = outcome.missing_input.is_some() || outcome.reads_recovering || state.is_recovering(at);
        let is_plain = rule.conditions.is_none() && findings.others == Others::End;
        if !is_plain || is_in_doubt || outcome.contact != Contact::Answered || !state.is_due(at) {
            return None;
        }
        let keep_firing_for = rule.spec.alerting.as_ref()?.keep_firing_for;
        let may_end = |alert: &Alert| match alert.phase {
            Phase::Firing { keep_firing_since, .. } => at - keep_firing_since.unwrap_or(at) >= keep_firing_for,
            Phase::Pending | Phase::Resolved { .. } => false,
        };
        let mut found = findings.active.iter().peekable();
        let mut is_lacked = |labels: &Labels| {
            while found.next_if(|one| one.labels < *labels).is_some() {}
            found.next_if(|one| one.labels == *labels).is_none() && outcome.lacks(labels)
        };
        let alerts = state.alerts.iter().filter(|alert| alert.origin == Origin::Series && may_end(alert));
        let ending: Vec<&Labels> = alerts.map(|alert| &alert.labels).filter(|labels| is_lacked(labels)).collect();
        let (expr, threshold) = (!ending.is_empty()).then(|| subject_and_threshold(&rule.spec.expr))??;
        Some(Self { expr, rule, threshold, ending })
    }

    /// Puts what the answer shows into the outcome. It decides nothing about whether an alert ends.
    pub fn conclude(self, answer: &[Sample], (external_labels, now): (&Labels, Timestamp), outcome: &mut Outcome) {
        let Body::Alerts(findings) = &mut outcome.body else { return };
        let is_set = |name: &str| name == ALERT_NAME || self.rule.spec.labels.get(name).is_some();
        let own = |labels: &Labels| labels.filtered(|name, _| name != METRIC_NAME && !is_set(name));
        let mut candidates: HashMap<Labels, Vec<&Sample>> = self.ending.iter().map(|one| (own(one), vec![])).collect();
        for sample in answer {
            candidates.get_mut(&own(&sample.labels)).into_iter().for_each(|all| all.push(sample));
        }
        let surroundings = Surroundings { external_labels, external_url: "", now, queries: &QueryResults::new() };
        let mut expander = Expander::new(self.rule, surroundings, &[], false);
        let may_be_missing = !filters(self.expr);
        for labels in self.ending {
            // A label that the rule sets can hide the one that tells two series apart.
            let mut gives_it = |Sample { labels: series, value, .. }: &Sample| {
                series.iter().all(|(name, _)| !is_set(name))
                    || expander.labels(Subject { labels: series, value: *value, values: &[] }) == *labels
            };
            let all = &candidates[&own(labels)];
            match Vec::from_iter(all.iter().filter(|sample| gives_it(sample)))[..] {
                [] if all.is_empty() && may_be_missing => findings.aftermath.push((labels.clone(), None)),
                [one]
                    if !one.histogram
                        && !one.value.is_nan()
                        && !self.threshold.0.holds(one.value, self.threshold.1) =>
                {
                    findings.aftermath.push((labels.clone(), Some(one.value)));
                }
                _ => {}
            }
        }
    }
}

impl Findings {
    /// Gives an alert that its condition has ended the value that did so, or the reason that its series has gone.
    pub(crate) fn explain_end(&self, alert: &mut Alert) {
        let known = self.normal.as_ref().unwrap_or(&self.aftermath);
        match known.binary_search_by(|one| one.0.cmp(&alert.labels)).map(|place| known[place].1) {
            Ok(Some(value)) if !value.is_nan() => (alert.value, alert.reason) = (value, Some(Reason::Recovered)),
            Ok(None) => alert.reason = Some(Reason::MissingSeries),
            _ => {}
        }
    }
}

/// For a rule with `queries`, the first one's value if that is what no longer passes its threshold, or else NaN.
pub(crate) fn recovered(rule: &Rule, values: &[f64]) -> f64 {
    let Some([Comparison { subject, thresholds }]) = rule.conditions.as_ref().map(|all| &all.comparisons[..]) else {
        return f64::NAN;
    };
    let fails = |(relation, level): &(Relation, Condition)| !relation.holds(values[0], level.evaluate(values));
    if subject.evaluate(values) == values[0] && thresholds.iter().any(fails) { values[0] } else { f64::NAN }
}

fn subject_and_threshold(expr: &str) -> Option<(&str, (Relation, f64))> {
    let [Comparison { subject: Operand::Query(subject), thresholds }] = &comparisons(expr)[..] else { return None };
    let number = match thresholds[..] {
        [(_, Operand::Number(number))] => number,
        [(_, Operand::Query(text))] if text.chars().all(|c| c.is_ascii_digit() || ".e+-*/^() \n".contains(c)) => {
            Condition::parse(&text.replace('^', "**"), &[]).ok()?.evaluate(&[])
        }
        _ => return None,
    };
    Some((subject, (thresholds[0].0, number)))
}

/// Whether the expression may drop series by their values. In doubt it says yes, which only withholds a reason.
fn filters(expr: &str) -> bool {
    let mut outside = expr.split('{').map(|part| part.rsplit_once('}').map_or(part, |(_, after)| after));
    outside.any(|text| {
        let mut words = text.split(|c: char| !c.is_alphanumeric() && !"_:".contains(c));
        text.contains(['<', '>', '=']) || words.any(|word| FILTERS.iter().any(|own| own.eq_ignore_ascii_case(word)))
    })
}
