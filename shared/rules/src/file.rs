//! A loaded file, which remembers where its rules were written.

use std::ops::Range;

use nightbell_series::Additions;

use crate::lint::questions::{self, PrintedLabel, Query};
use crate::load::document::Contents;
use crate::promql::{Analyser, Analysis};
use crate::report::{Diagnostic, Place, Report, Severity};
use crate::yaml::{Node, Text};
use crate::{GroupSpec, RuleSpec, lint};

/// A valid rule file.
#[derive(Clone, Debug, Default)]
pub struct RuleFile {
    /// In file order, across all its documents.
    pub groups: Vec<GroupSpec>,
    /// The first `namespace:` it declares, as mimirtool's files do.
    pub namespace: Option<String>,
    /// For each group, for each rule.
    pub(crate) origins: Vec<Vec<Origin>>,
    /// For the warnings that look beyond its rules.
    documents: Vec<Node>,
}

/// The parts of one rule, as written.
#[derive(Clone, Debug)]
pub(crate) struct Origin {
    pub(crate) name: Place,
    pub(crate) expressions: Vec<Expression>,
    /// The group's, then the rule's.
    pub(crate) labels: Vec<(String, Text)>,
    pub(crate) annotations: Vec<(String, Text)>,
}

/// One PromQL expression of a rule.
#[derive(Clone, Debug)]
pub(crate) struct Expression {
    pub(crate) text: Text,
    pub(crate) datasource: Option<String>,
}

/// One vector selector of a rule.
#[derive(Clone, Debug)]
pub struct Selector {
    /// PromQL, without any range or offset.
    pub text: String,
    /// The one metric it can select.
    pub metric: Option<String>,
    /// A data source of the configuration; `None` for the querier.
    pub datasource: Option<String>,
    /// What its group adds to its queries.
    pub additions: Additions,
    /// Its expression gives it to `absent` or `absent_over_time`.
    pub may_be_absent: bool,
    /// The function that takes its samples for a counter's: `rate`, `irate` or `increase`.
    pub counted_by: Option<&'static str>,
    pub(crate) expression: Text,
    pub(crate) span: Range<usize>,
    /// Of the whole expression, since finding a place in it costs a pass over it.
    pub(crate) mark: Mark,
}

/// A place in a rule that a warning can point at.
#[derive(Clone, Debug)]
pub struct Mark {
    pub(crate) place: Place,
    pub(crate) group: String,
    pub(crate) rule: String,
    pub(crate) ignored: Vec<&'static str>,
}

impl RuleFile {
    /// It has no groups yet.
    pub(crate) fn of(documents: &[Node]) -> Self {
        Self { documents: documents.to_vec(), ..Self::default() }
    }

    pub(crate) fn contents(&self) -> Contents {
        Contents::of(&self.documents, &mut Report::new(Severity::Error))
    }

    /// What loads but will probably hurt, in file order, less what its comments turn off.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lint::warnings(self)
    }

    /// The warning `reaches-nobody` for each rule that `is_unheard` accepts.
    pub fn unheard(&self, is_unheard: &dyn Fn(&RuleSpec) -> bool) -> Vec<Diagnostic> {
        lint::unheard(self, is_unheard)
    }

    /// The selectors of every expression that can be analysed, in file order.
    pub fn selectors(&self) -> Vec<Selector> {
        questions::selectors(self)
    }

    /// The queries of every rule that is not paused, in file order.
    pub fn queries(&self) -> Vec<Query> {
        questions::queries(self)
    }

    /// The labels that templates print and that only the series can settle, in file order.
    pub fn printed_labels(&self) -> Vec<PrintedLabel> {
        questions::printed_labels(self)
    }

    /// The `unread-rules` warnings alone, for a program that links no other lint.
    pub fn unread_rules(&self) -> Vec<Diagnostic> {
        lint::unread_rules(self)
    }
}

impl Origin {
    pub(crate) fn analysed<'a>(&'a self, analyser: &mut Analyser) -> Vec<(&'a Expression, Option<Analysis>)> {
        self.expressions.iter().map(|expression| (expression, analyser.analyse(&expression.text).ok())).collect()
    }
}

impl Selector {
    /// Whether a comment turns off the warning `name` for it.
    pub fn ignores(&self, name: &str) -> bool {
        self.mark.ignores(name)
    }

    /// A warning that points at this selector.
    pub fn warning(&self, name: &'static str, message: impl Into<String>) -> Diagnostic {
        Mark { place: self.expression.place(self.span.clone()), ..self.mark.clone() }.warning(name, message)
    }
}

impl Mark {
    /// Whether a comment turns off the warning `name` here.
    pub fn ignores(&self, name: &str) -> bool {
        self.ignored.contains(&name)
    }

    /// A warning that points here.
    pub fn warning(&self, name: &'static str, message: impl Into<String>) -> Diagnostic {
        let mut report = Report::new(Severity::Warning);
        report.enter_group(Some(&self.group));
        report.enter_rule(Some(&self.rule));
        report.add(self.place.clone().problem(name, message));
        report.into_diagnostics().remove(0)
    }
}
