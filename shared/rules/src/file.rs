//! A loaded file, which remembers where its rules were written.

use std::ops::Range;

use nightbell_series::Additions;

use crate::lint::Ignored;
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
    expression: Text,
    span: Range<usize>,
    ignored: Vec<&'static str>,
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
        let (mut analyser, mut selectors) = (Analyser::default(), Vec::new());
        let ignored = Ignored::read(&self.contents().bodies, &mut Report::new(Severity::Warning));
        let rules =
            self.groups.iter().zip(&self.origins).flat_map(|(group, all)| all.iter().map(move |one| (group, one)));
        for (group, origin) in rules {
            for (expression, analysis) in origin.analysed(&mut analyser) {
                let lines = [origin.name.line().0, expression.text.node().line()];
                selectors.extend(analysis.into_iter().flat_map(|analysis| analysis.selectors).map(|selector| {
                    Selector {
                        text: expression.text[selector.span.clone()].to_owned(),
                        metric: selector.metric().map(str::to_owned),
                        datasource: expression.datasource.clone(),
                        additions: group.additions_for(expression.datasource.as_deref()),
                        expression: expression.text.clone(),
                        span: selector.span,
                        ignored: lines.iter().flat_map(|line| ignored.at(*line)).collect(),
                    }
                }));
            }
        }
        selectors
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
        self.ignored.contains(&name)
    }

    /// A warning that points at this selector.
    pub fn warning(&self, name: &'static str, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(Severity::Warning, self.expression.place(self.span.clone()).problem(name, message))
    }
}
