//! Rules ready to run: every template and condition is parsed once, here.

use nightbell_rules::{Condition, GroupSpec, RuleSpec};
use nightbell_series::{Duration, Labels};
use nightbell_template::{ParseError, Template};

use crate::Dependencies;
use crate::expand::EXPANSION_ERROR;

/// A stored rule no longer parses, which means that a different release validated it.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("rule {rule:?}: {cause}")]
pub struct CompileError {
    rule: String,
    cause: String,
}

/// A group ready to run.
#[derive(Debug, Default)]
pub struct Group {
    /// How far in the past queries and samples lie.
    pub query_offset: Duration,
    /// In file order.
    pub rules: Vec<Rule>,
    /// For each rule, what it must wait for.
    pub dependencies: Vec<Dependencies>,
}

/// A rule ready to run.
#[derive(Debug)]
pub struct Rule {
    /// What the file said.
    pub spec: RuleSpec,
    pub(crate) limit: u64,
    pub(crate) labels: Vec<(String, Template)>,
    pub(crate) annotations: Vec<(String, Template)>,
    pub(crate) conditions: Option<Conditions>,
}

/// The math of a rule with `queries`.
#[derive(Debug)]
pub(crate) struct Conditions {
    pub(crate) fire: Condition,
    pub(crate) keep_firing: Option<Condition>,
}

impl Group {
    /// Parses the group's templates and conditions, and works out which rules read which.
    pub fn compile(spec: GroupSpec) -> Result<Self, CompileError> {
        let rules: Vec<Rule> =
            spec.rules.into_iter().map(|rule| Rule::compile(rule, spec.limit)).collect::<Result<_, _>>()?;
        Ok(Self { query_offset: spec.query_offset, dependencies: Dependencies::of(&rules), rules })
    }
}

impl Rule {
    fn compile(spec: RuleSpec, limit: u64) -> Result<Self, CompileError> {
        let Some(alerting) = &spec.alerting else {
            return Ok(Self { spec, limit, labels: Vec::new(), annotations: Vec::new(), conditions: None });
        };
        let failed = |cause: String| CompileError { rule: spec.name.clone(), cause };
        let templates = |sources: &Labels| -> Result<Vec<_>, CompileError> {
            // Prometheus does not check a group's labels when it loads them, and renders their parse errors.
            let parse = |source| {
                let shown = |error: ParseError| format!("{EXPANSION_ERROR}: {}>", error.message.replace("{{", "{ {"));
                let parsed = Template::parse(source).or_else(|error| Template::parse(&shown(error)));
                parsed.map_err(|error| failed(error.message))
            };
            sources.iter().map(|(name, source)| Ok((name.to_owned(), parse(source)?))).collect()
        };
        let names: Vec<&str> = alerting.queries.iter().map(|query| query.name.as_str()).collect();
        let condition = |source: &str| Condition::parse(source, &names).map_err(|error| failed(error.message));
        let conditions = if names.is_empty() {
            None
        } else {
            let keep_firing = alerting.keep_firing_while.as_deref().map(condition).transpose()?;
            Some(Conditions { fire: condition(&spec.expr)?, keep_firing })
        };
        let (labels, annotations) = (templates(&spec.labels)?, templates(&alerting.annotations)?);
        Ok(Self { spec, limit, labels, annotations, conditions })
    }

    /// The PromQL that its alerts link to.
    pub fn linked_expr(&self) -> &str {
        linked_expr(&self.spec)
    }

    /// Whether an alert's identity depends on a `query`.
    pub(crate) fn looks_up_labels(&self) -> bool {
        self.labels.iter().any(|(_, template)| template.calls_query())
    }

    pub(crate) fn calls_query(&self) -> bool {
        self.labels.iter().chain(&self.annotations).any(|(_, template)| template.calls_query())
    }
}

pub(crate) fn linked_expr(spec: &RuleSpec) -> &str {
    spec.alerting.as_ref().and_then(|alerting| alerting.queries.first()).map_or(&spec.expr, |query| &query.expr)
}
