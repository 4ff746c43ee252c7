//! A loaded file, which remembers where its rules were written.

use std::ops::Range;

use crate::promql::{Analyser, Analysis};
use crate::report::{Diagnostic, Place, Severity};
use crate::yaml::Text;
use crate::{GroupSpec, lint};

/// A valid rule file.
#[derive(Clone, Debug, Default)]
pub struct RuleFile {
    /// In file order, across all its documents.
    pub groups: Vec<GroupSpec>,
    /// The first `namespace:` it declares, as mimirtool's files do.
    pub namespace: Option<String>,
    /// For each group, for each rule.
    pub(crate) origins: Vec<Vec<Origin>>,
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
    expression: Text,
    span: Range<usize>,
}

impl RuleFile {
    /// What loads but will probably hurt, in file order.
    pub fn warnings(&self) -> Vec<Diagnostic> {
        lint::warnings(self)
    }

    /// The selectors of every expression that can be analysed, in file order.
    pub fn selectors(&self) -> Vec<Selector> {
        let mut analyser = Analyser::default();
        let analysed = self.origins.iter().flatten().flat_map(|origin| origin.analysed(&mut analyser));
        let selectors = analysed.flat_map(|(expression, analysis)| {
            analysis.into_iter().flat_map(|analysis| analysis.selectors).map(|selector| Selector {
                text: expression.text[selector.span.clone()].to_owned(),
                metric: selector.metric().map(str::to_owned),
                datasource: expression.datasource.clone(),
                expression: expression.text.clone(),
                span: selector.span,
            })
        });
        selectors.collect()
    }
}

impl Origin {
    pub(crate) fn analysed<'a>(&'a self, analyser: &mut Analyser) -> Vec<(&'a Expression, Option<Analysis>)> {
        self.expressions.iter().map(|expression| (expression, analyser.analyse(&expression.text).ok())).collect()
    }
}

impl Selector {
    /// A warning that points at this selector.
    pub fn warning(&self, name: &'static str, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(Severity::Warning, self.expression.place(self.span.clone()).problem(name, message))
    }
}
