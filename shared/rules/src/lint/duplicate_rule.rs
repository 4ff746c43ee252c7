//! `duplicate-rule`: two rules of a file have one name and the same labels, and can give the same series.

use std::collections::{HashMap, HashSet};

use nightbell_series::Labels;

use super::Subject;
use crate::file::Origin;
use crate::promql::{Analyser, Output};
use crate::report::Report;
use crate::{GroupSpec, RuleSpec};

/// How many of the latest rules with its name and labels a rule is compared with.
const MAX_COMPARED: usize = 100;

#[derive(Default)]
pub(super) struct Earlier<'a> {
    /// The rules seen so far, by whether they alert, name and labels.
    rules: HashMap<(bool, &'a str, &'a Labels), Vec<Namesake<'a>>>,
    analyser: Analyser,
    /// The metrics recorded so far.
    recorded: HashSet<&'a str>,
}

struct Namesake<'a> {
    group: &'a GroupSpec,
    rule: &'a RuleSpec,
    origin: &'a Origin,
    /// Found only once there is a second rule. Empty for an expression that cannot be analysed.
    outputs: Vec<Output>,
}

impl<'a> Earlier<'a> {
    pub(super) fn check(&mut self, subject: &Subject<'a>, report: &mut Report) {
        let Subject { group, rule, origin, .. } = *subject;
        if rule.paused {
            return;
        }
        self.recorded.extend(rule.alerting.is_none().then_some(rule.name.as_str()));
        let earlier = self.rules.entry((rule.alerting.is_some(), &rule.name, &rule.labels)).or_default();
        let mut this = Namesake { group, rule, origin, outputs: Vec::new() };
        if !earlier.is_empty() {
            let hidden = hidden_labels(subject);
            if let [first] = earlier.as_mut_slice() {
                first.trace(&hidden, &mut self.analyser);
            }
            this.trace(&hidden, &mut self.analyser);
        }
        let are_cases =
            |other: &RuleSpec| is_gated(rule, other, &self.recorded) && is_gated(other, rule, &self.recorded);
        let mut latest = earlier.iter().rev().take(MAX_COMPARED);
        if let Some(other) = latest.find(|other| other.collides_with(&this) && !are_cases(other.rule)) {
            // Rules that get their name from one YAML anchor are told apart by their expressions.
            let shares_name = origin.name.start() == other.origin.name.start();
            let [own, others] = [origin, other.origin].map(|origin| match origin.expressions.first() {
                Some(expression) if shares_name => expression.text.word_at(0),
                _ => origin.name.clone(),
            });
            let line = others.line().0;
            let message = format!("`{}` can give the same series as the rule on line {line}", rule.name);
            let hint = "they have the same name and labels; remove one, join them with `or`, or add a label";
            report.add(own.problem("duplicate-rule", message).hint(hint));
        }
        earlier.push(this);
    }
}

impl Namesake<'_> {
    fn trace(&mut self, hidden: &[&str], analyser: &mut Analyser) {
        let alerting = self.rule.alerting.as_ref();
        let queries = alerting.map_or(&[][..], |alerting| &alerting.queries);
        // An alert of a condition has the labels of one of its queries' series.
        let outputs = match queries {
            [] => analyser.outputs(&self.rule.expr),
            _ => queries
                .iter()
                .map(|query| analyser.outputs(&query.expr))
                .collect::<Option<Vec<_>>>()
                .map(|all| all.concat()),
        };
        self.outputs = outputs.unwrap_or_default();
        let outlasts = alerting.is_some_and(|it| it.keep_firing_while.is_some() || !it.keep_firing_for.is_zero());
        for output in &mut self.outputs {
            hidden.iter().for_each(|name| output.overwrite(name));
            if outlasts || !queries.is_empty() {
                output.forget_premises();
            }
        }
    }

    fn collides_with(&self, other: &Self) -> bool {
        if self.group.datasource != other.group.datasource {
            return false;
        }
        if self.outputs.is_empty() || other.outputs.is_empty() {
            let mut written = self.origin.expressions.iter().zip(&other.origin.expressions);
            return self.rule.expr.trim() == other.rule.expr.trim()
                && written.all(|(own, other)| own.text.trim() == other.text.trim());
        }
        self.outputs.iter().any(|own| other.outputs.iter().any(|other| own.can_meet(other)))
    }
}

/// Whether a rule joins with a recorded metric that the other does not read, which is how one is split into cases.
fn is_gated(rule: &RuleSpec, other: &RuleSpec, recorded: &HashSet<&str>) -> bool {
    let metrics = &rule.reads.metrics;
    let joins = metrics.len() > 1 || rule.reads.anything;
    joins && metrics.difference(&other.reads.metrics).any(|metric| recorded.contains(metric.as_str()))
}

/// The labels that the rule sets, less those whose old value a label's template passes on.
fn hidden_labels<'a>(subject: &Subject<'a>) -> Vec<&'a str> {
    let templates = subject.templates.iter().filter(|field| field.is_label).flat_map(|field| &field.template);
    let passed_on: HashSet<String> = templates.flat_map(|template| template.label_names()).collect();
    subject.rule.labels.iter().map(|(name, _)| name).filter(|name| !passed_on.contains(*name)).collect()
}
