//! The languages inside a rule's fields: PromQL and Go templates.

use std::collections::BTreeSet;

use nightbell_template::Template;
use promql_parser::parser::value::ValueType;

use super::Loader;
use crate::file::Expression;
use crate::promql::Analysis;
use crate::report::suggestion;
use crate::yaml::{Node, Text};
use crate::{QuerySpec, Reads};

/// The series that every alerting rule writes.
pub(crate) const ALERT_METRICS: [&str; 2] = ["ALERTS", "ALERTS_FOR_STATE"];

/// Gathers a rule's expressions and what they read.
#[derive(Default)]
pub(crate) struct Reading {
    reads: Reads,
    alert_names: BTreeSet<String>,
    reads_any_alert: bool,
    expressions: Vec<Expression>,
}

impl Reading {
    fn add(&mut self, text: &str, analysis: Option<&Analysis>) {
        let Some(analysis) = analysis else {
            let words = text.split(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | ':'));
            let quoted = text.split(['"', '\'', '`']).skip(1).step_by(2);
            let names = words.chain(quoted).filter(|word| word.starts_with(|c: char| !c.is_ascii_digit()));
            self.reads.metrics.extend(names.map(str::to_owned));
            self.reads.anything = true;
            return;
        };
        for selector in &analysis.selectors {
            self.reads.anything |= selector.metric().is_none();
            self.reads.metrics.extend(selector.metric().map(str::to_owned));
            if selector.metric().is_some_and(|metric| ALERT_METRICS.contains(&metric)) {
                self.reads_any_alert |= selector.fixed("alertname").is_none();
                self.alert_names.extend(selector.fixed("alertname").map(str::to_owned));
            }
        }
    }

    /// Makes later warnings about its expressions point at `node`.
    pub(crate) fn point_at(&mut self, node: &Node) {
        for expression in &mut self.expressions {
            expression.text = Text::standing_for(node, &expression.text);
        }
    }

    pub(super) fn finish(self) -> (Reads, Vec<Expression>) {
        let is_held = !self.reads_any_alert && !self.reads.anything && !self.alert_names.is_empty();
        (Reads { alert_names: is_held.then_some(self.alert_names), ..self.reads }, self.expressions)
    }
}

impl Loader<'_> {
    /// `None` if it is invalid, which is a problem only where expressions are checked.
    pub(crate) fn analyse(&mut self, text: &Text) -> Option<Analysis> {
        self.spend(text.len(), text.node());
        let analysis = self.analyser.analyse(text);
        if self.options.check_expressions { self.report.note(analysis) } else { analysis.ok() }
    }

    pub(crate) fn expression(
        &mut self,
        text: &Text,
        datasource: Option<&str>,
        reading: &mut Reading,
    ) -> Option<Analysis> {
        let analysis = self.analyse(text);
        if datasource.is_none() {
            reading.add(text, analysis.as_ref());
        }
        reading.expressions.push(Expression { text: text.clone(), datasource: datasource.map(str::to_owned) });
        analysis
    }

    /// For an extension's field. Prometheus loads an `expr` of any type, and fails only when it runs it.
    pub(super) fn series_expression(
        &mut self,
        text: &Text,
        datasource: Option<&str>,
        reading: &mut Reading,
    ) -> Option<Analysis> {
        let analysis = self.expression(text, datasource, reading)?;
        let whole = || text.place(0..text.len());
        match analysis.result {
            ValueType::Matrix => {
                let problem = whole()
                    .problem("unreduced-range", "this gives a range of points that nothing reduces to one number");
                self.report.add(
                    problem
                        .hint("wrap it in a function such as `avg_over_time`, or give the query `range` and `reduce`"),
                );
            }
            ValueType::String => {
                self.report.add(whole().problem("invalid-expression", "this gives a string, not numbers"))
            }
            ValueType::Vector | ValueType::Scalar => return Some(analysis),
        }
        None
    }

    /// Checks the label or annotation `name`. Only a rule with `queries` has `$values`.
    pub(crate) fn check_template(&mut self, name: &str, text: &Text, queries: Option<&Vec<QuerySpec>>) {
        if !text.contains("{{") {
            return;
        }
        if let Err(error) = if queries.is_some() { Template::parse(text) } else { Template::parse_plain(text) } {
            let message = format!("invalid template in `{name}`: {}", error.message);
            let hint = match text.get(error.offset..).unwrap_or_default() {
                rest if rest.starts_with(['“', '”', '‘', '’']) => {
                    Some("replace the curly quotes with straight ones")
                }
                rest if rest.starts_with("$values") => Some("only a rule with `queries` has `$values`; use `$value`"),
                _ => None,
            };
            let problem = text.word_at(error.offset).problem("invalid-template", message);
            self.report.add(problem.hint_if_any(hint.map(str::to_owned)));
        }
        let Some(queries) = queries.filter(|queries| !queries.is_empty()) else { return };
        let names = || queries.iter().map(|query| query.name.as_str());
        if let Some((offset, unknown)) = values_used(text).find(|(_, used)| !names().any(|name| name == *used)) {
            let problem = text.word_at(offset).problem("unknown-name", format!("there is no query called `{unknown}`"));
            self.report.add(problem.hint_if_any(suggestion(unknown, names())));
        }
    }
}

/// Each NAME of a `$values.NAME` inside an action, with its offset.
fn values_used(template: &str) -> impl Iterator<Item = (usize, &str)> {
    const PREFIX: &str = "$values.";
    template.match_indices("{{").flat_map(move |(start, _)| {
        let rest = &template[start + 2..];
        let action = &rest[..rest.find(['{', '}']).unwrap_or(rest.len())];
        action.match_indices(PREFIX).filter_map(move |(at, _)| {
            let name = action[at + PREFIX.len()..].split(|c: char| !c.is_alphanumeric() && c != '_').next()?;
            (!name.is_empty()).then_some((start + 2 + at + PREFIX.len(), name))
        })
    })
}
