//! One alerting or recording rule.

use std::collections::HashSet;

use nightbell_series::Labels;

use super::Loader;
use super::expression::Reading;
use super::fields::Fields;
use super::settings::{Inherited, Pairs};
use crate::file::Origin;
use crate::yaml::{Node, Text};
use crate::{AlertingSpec, RuleSpec};

const FIELDS: [&str; 18] = [
    "alert",
    "record",
    "expr",
    "for",
    "keep_firing_for",
    "labels",
    "annotations",
    "paused",
    // These two of vmalert's change no alert.
    "debug",
    "update_entries_limit",
    "keep_firing_while",
    "queries",
    "condition",
    "on_no_data",
    "on_error",
    "missing_evaluations",
    "notify",
    "object",
];
/// Where the extensions that only an alerting rule has begin in [`FIELDS`].
const FIRST_ALERTING_EXTENSION: usize = 10;

/// What a rule, and each name or pair in it, counts for beyond its text.
const RULE_OVERHEAD: usize = 256;
pub(crate) const NAME_OVERHEAD: usize = 32;

/// A rule before its group's settings are applied.
pub(crate) struct Draft {
    pub(crate) name: Text,
    pub(crate) expr: String,
    pub(crate) reading: Reading,
    pub(crate) labels: Pairs,
    pub(crate) annotations: Pairs,
    pub(crate) paused: bool,
    pub(crate) alerting: Option<AlertingSpec>,
}

impl Loader<'_> {
    pub(super) fn rule(&mut self, node: &Node, inherited: &Inherited) -> Option<(RuleSpec, Origin)> {
        self.report.enter_rule(node.get("alert").or(node.get("record")).and_then(Node::text));
        let fields = Fields::read(node, "a rule", &FIELDS, &mut self.report)?;
        let (alert, record) = (fields.text("alert", &mut self.report), fields.text("record", &mut self.report));
        match (fields.has_text("alert"), fields.has_text("record")) {
            (true, true) => {
                let problem =
                    fields.problem("record", "conflicting-fields", "a rule cannot have both `alert` and `record`");
                self.report.add(problem.hint("if these are two rules, start the second with `- `"));
            }
            (false, false) => self.report.add(fields.missing("alert", "a rule that has no `record`")),
            _ => {}
        }
        let is_recording = record.is_some() && alert.is_none();
        let mut draft = Draft {
            name: alert.or(record).unwrap_or_else(|| Text::standing_for(node, "")),
            expr: String::new(),
            reading: Reading::default(),
            labels: self.labels(fields),
            annotations: self.annotations(fields),
            paused: fields.flag("paused", &mut self.report),
            alerting: None,
        };
        if is_recording {
            self.recording_rule(fields, &mut draft);
        } else {
            self.alerting_rule(fields, inherited, &mut draft);
        }
        Some(self.finish_rule(draft, inherited))
    }

    fn plain_expression(&mut self, fields: Fields<'_>, draft: &mut Draft) {
        if let Some(expr) = fields.required_text("expr", "a rule", &mut self.report) {
            self.expression(&expr, None, &mut draft.reading);
            draft.expr = expr.to_string();
        }
    }

    fn recording_rule(&mut self, fields: Fields<'_>, draft: &mut Draft) {
        self.plain_expression(fields, draft);
        if let Some(brace) = draft.name.find(['{', '}']) {
            let problem =
                draft.name.place(brace..brace + 1).problem("invalid-name", "a `record` name cannot have braces");
            self.report
                .add(problem.hint("`record` is the new metric's name; put labels in `labels`, the query in `expr`"));
        }
        // Prometheus lets these be there while they are zero or empty.
        let mut refused = vec!["for", "keep_firing_for"];
        refused.retain(|name| self.duration(fields, name).is_some_and(|duration| !duration.is_zero()));
        refused.extend((!draft.annotations.is_empty()).then_some("annotations"));
        refused.extend(FIELDS[FIRST_ALERTING_EXTENSION..].iter().filter(|name| fields.get(name).is_some()));
        for name in refused {
            let problem = fields.problem(name, "conflicting-fields", format!("a recording rule cannot have `{name}`"));
            self.report.add(problem.hint("only a rule with `alert` has it"));
        }
    }

    fn alerting_rule(&mut self, fields: Fields<'_>, inherited: &Inherited, draft: &mut Draft) {
        let mut alerting = AlertingSpec { object: self.object(fields), ..self.alerting(fields, inherited) };
        let keep_firing_while = fields.text("keep_firing_while", &mut self.report);
        alerting.keep_firing_while = keep_firing_while.as_deref().map(str::to_owned);
        let has_queries = fields.get("queries").or(fields.get("condition")).is_some();
        if has_queries {
            draft.expr = self.condition_rule(fields, inherited, &mut alerting, &mut draft.reading);
        } else {
            self.plain_expression(fields, draft);
            self.refuse_no_data_fields(fields);
            if let Some(expr) = &keep_firing_while {
                self.series_expression(expr, None, &mut draft.reading);
            }
        }
        for (name, text) in draft.labels.iter().chain(&draft.annotations) {
            self.check_template(name, text, has_queries.then_some(&alerting.queries));
        }
        draft.alerting = Some(alerting);
    }

    pub(crate) fn finish_rule(&mut self, draft: Draft, inherited: &Inherited) -> (RuleSpec, Origin) {
        let Draft { name, expr, reading, labels: own_labels, annotations, paused, mut alerting } = draft;
        let overridden: HashSet<&String> = own_labels.iter().map(|(name, _)| name).collect();
        let labels = inherited.labels.iter().filter(|(name, _)| !overridden.contains(name));
        let labels: Pairs = labels.chain(&own_labels).cloned().collect();
        let packed = |pairs: &Pairs| Labels::from_pairs(pairs.iter().map(|(name, text)| (name, &**text)));
        let mut bytes = RULE_OVERHEAD + name.len() + size(&labels) + size(&annotations);
        if let Some(alerting) = &mut alerting {
            alerting.annotations = packed(&annotations);
            let names = alerting.notify.iter().flat_map(|notify| &notify.channels).chain(&alerting.object);
            bytes += names.map(|name| NAME_OVERHEAD + name.len()).sum::<usize>();
        }
        self.spend(bytes, name.node());
        let Reading { reads, unparsed, expressions } = reading;
        let paused = paused || inherited.paused;
        let rule =
            RuleSpec { name: name.to_string(), expr, labels: packed(&labels), paused, reads, unparsed, alerting };
        (rule, Origin { name: name.node().place.clone(), expressions, labels, annotations })
    }
}

fn size(pairs: &Pairs) -> usize {
    pairs.iter().map(|(name, text)| NAME_OVERHEAD + name.len() + text.len()).sum()
}
