//! The languages inside a rule's fields: PromQL and Go templates.

use nightbell_template::Template;
use promql_parser::parser::value::ValueType;

use super::Loader;
use crate::file::Expression;
use crate::promql::Analysis;
use crate::report::suggestion;
use crate::tokens::slip;
use crate::yaml::{Node, Text};
use crate::{Language, QuerySpec, Reads};

/// Gathers a rule's expressions and what they read.
#[derive(Default)]
pub(crate) struct Reading {
    pub(super) reads: Reads,
    pub(super) unparsed: bool,
    pub(super) expressions: Vec<Expression>,
}

impl Reading {
    fn add(&mut self, text: &str, analysis: Option<&Analysis>) {
        let Some(analysis) = analysis else { return self.reads.add_text(text) };
        analysis.selectors.iter().for_each(|one| self.reads.add_selector(one.metric(), one.fixed("alertname")));
    }

    /// Makes later warnings about its expressions point at `node`.
    pub(crate) fn point_at(&mut self, node: &Node) {
        for expression in &mut self.expressions {
            expression.text = Text::standing_for(node, &expression.text);
        }
    }
}

impl Loader<'_> {
    /// For an expression that is not part of a group yet, and so may be meant for any source.
    pub(crate) fn analyse(&mut self, text: &Text) -> Option<Analysis> {
        let mut languages = self.options.sources.values().chain([&self.options.querier]).map(|one| one.language);
        let is_promql = languages.all(|language| language == Language::PromQl);
        self.analyse_as(text, if is_promql { Language::PromQl } else { Language::MetricsQl })
    }

    /// `None` if it is not PromQL, which is a problem only where expressions are checked and should be that.
    fn analyse_as(&mut self, text: &Text, language: Language) -> Option<Analysis> {
        self.spend(text.len(), text.node());
        let analysis = (language != Language::LogQl).then(|| self.analyser.analyse(text));
        match analysis {
            Some(Ok(analysis)) => return Some(analysis),
            _ if !self.options.check_expressions => {}
            Some(Err(problem)) if language == Language::PromQl => self.report.add(problem),
            _ => {
                let (offset, cause) = slip(text)?;
                let message = format!("invalid expression: {cause}");
                self.report.add(text.place(offset..offset + 1).problem("invalid-expression", message));
            }
        }
        None
    }

    /// `datasource` is `None` for the group's own source.
    pub(crate) fn expression(
        &mut self,
        text: &Text,
        datasource: Option<&str>,
        reading: &mut Reading,
    ) -> Option<Analysis> {
        let datasource = datasource.or(self.datasource.as_deref()).map(str::to_owned);
        let language = self.options.source(datasource.as_deref()).language;
        let analysis = self.analyse_as(text, language);
        reading.unparsed |= analysis.is_none();
        // Logs are not series, though a LogQL expression can look like PromQL.
        if language != Language::LogQl {
            if datasource == self.datasource {
                reading.add(text, analysis.as_ref());
            }
            reading.expressions.push(Expression { text: text.clone(), datasource });
        }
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
        if let Err(error) = Template::parse_as(text, self.source().language.dialect(queries.is_some())) {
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
