//! Rules ready to run: every template and condition is parsed once, here.

use std::collections::{BTreeSet, HashMap};
use std::sync::Arc;

use nightbell_rules::{Comparison, Condition, GroupSpec, Language, Reads, RuleSpec};
use nightbell_series::{Additions, Duration, Labels};
use nightbell_template::{ParseError, Particulars, Template};

use crate::expand::{EXPANSION_ERROR, fnv};
use crate::{Dependencies, OVERWRITTEN_LABELS};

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
    /// Its slots are at fixed times of day, and it is evaluated at no others.
    pub is_pinned: bool,
    /// Where its queries go; `None` for the querier.
    pub datasource: Option<String>,
    /// What it adds to them.
    pub additions: Additions,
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
    language: Language,
    interval: Duration,
    group_id: u64,
    /// The labels in which the rules of its group that have its name differ.
    distinctions: Arc<BTreeSet<String>>,
    has_twin: bool,
    pub(crate) labels: Vec<(String, Template)>,
    pub(crate) annotations: Vec<(String, Template)>,
    pub(crate) conditions: Option<Conditions>,
}

/// The math of a rule with `queries`.
#[derive(Debug)]
pub(crate) struct Conditions {
    pub(crate) fire: Condition,
    pub(crate) keep_firing: Option<Condition>,
    /// Those that make it fire.
    pub(crate) comparisons: Vec<Comparison<Condition>>,
}

impl Group {
    /// Parses the group's templates and conditions, and works out which rules read which.
    pub fn compile(mut spec: GroupSpec) -> Result<Self, CompileError> {
        let (rules, distinctions) = (std::mem::take(&mut spec.rules), Arc::default());
        let rules = rules.into_iter().map(|rule| Rule::compile(rule, &spec, &distinctions));
        let mut rules: Vec<Rule> = rules.collect::<Result<_, _>>()?;
        distinguish_namesakes(&mut rules);
        let GroupSpec { query_offset, eval_offset, datasource, additions, .. } = spec;
        let (is_pinned, dependencies) = (eval_offset.is_some(), Dependencies::of(&rules));
        Ok(Self { query_offset, is_pinned, datasource, additions, rules, dependencies })
    }
}

fn distinguish_namesakes(rules: &mut [Rule]) {
    let mut by_name: HashMap<&str, Vec<usize>> = HashMap::new();
    rules.iter().enumerate().for_each(|(position, rule)| by_name.entry(&rule.spec.name).or_default().push(position));
    for namesakes in Vec::from_iter(by_name.into_values().filter(|all| all.len() > 1)) {
        let all = || namesakes.iter().map(|&position| &rules[position].spec.labels);
        let mut names: BTreeSet<String> = all().flat_map(Labels::iter).map(|(name, _)| name.to_owned()).collect();
        names.retain(|name| all().zip(all().skip(1)).any(|(one, next)| one.get(name) != next.get(name)));
        let names = Arc::new(names);
        let mut counts: HashMap<Labels, usize> = HashMap::new();
        all().for_each(|labels| *counts.entry(labels.clone()).or_default() += 1);
        for position in namesakes {
            let rule = &mut rules[position];
            (rule.distinctions, rule.has_twin) = (names.clone(), counts[&rule.spec.labels] > 1);
        }
    }
}

impl Rule {
    fn compile(spec: RuleSpec, group: &GroupSpec, none: &Arc<BTreeSet<String>>) -> Result<Self, CompileError> {
        let GroupSpec { limit, language, interval, .. } = *group;
        let (group_id, distinctions) = (fnv(group.name.bytes()), none.clone());
        let rule = |spec, labels, annotations, conditions| Self {
            spec,
            limit,
            language,
            interval,
            group_id,
            distinctions,
            has_twin: false,
            labels,
            annotations,
            conditions,
        };
        let Some(alerting) = &spec.alerting else { return Ok(rule(spec, Vec::new(), Vec::new(), None)) };
        let failed = |cause: String| CompileError { rule: spec.name.clone(), cause };
        let templates = |sources: &Labels| -> Result<Vec<_>, CompileError> {
            // Prometheus does not check a group's labels when it loads them, and renders their parse errors.
            let parse = |source| {
                let shown = |error: ParseError| format!("{EXPANSION_ERROR}: {}>", error.message.replace("{{", "{ {"));
                let parsed =
                    Template::parse_as(source, language.dialect(true)).or_else(|error| Template::parse(&shown(error)));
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
            let fire = condition(&spec.expr)?;
            Some(Conditions { comparisons: fire.comparisons(), fire, keep_firing })
        };
        let (labels, annotations) = (templates(&spec.labels)?, templates(&alerting.annotations)?);
        Ok(rule(spec, labels, annotations, conditions))
    }

    /// Whether another rule of its group has its name and labels, so that only their series tell the two apart.
    pub fn has_twin(&self) -> bool {
        self.has_twin
    }

    /// Whether a series that differs from one of its own in this label may be the same series, as a store has kept it.
    pub fn store_may_set(&self, label: &str) -> bool {
        !self.distinctions.contains(label) && (!self.has_twin || OVERWRITTEN_LABELS.contains(&label))
    }

    /// Whether its templates are in vmalert's dialect, and so can show `activeAt`.
    pub fn has_vmalert_templates(&self) -> bool {
        self.language == Language::MetricsQl
    }

    pub(crate) fn particulars(&self) -> Particulars<'_> {
        let hold = self.spec.alerting.as_ref().map_or(Duration::ZERO, |alerting| alerting.hold);
        Particulars {
            expr: &self.spec.expr,
            interval: self.interval,
            hold,
            group_id: self.group_id,
            ..Particulars::default()
        }
    }

    /// The PromQL that its alerts link to.
    pub fn linked_expr(&self) -> &str {
        linked_expr(&self.spec)
    }

    /// Whether an alert's identity depends on a `query`.
    pub fn looks_up_labels(&self) -> bool {
        self.labels.iter().any(|(_, template)| template.calls_query())
    }

    /// What the `query` calls of its templates can read.
    pub(crate) fn looks_up(&self) -> Reads {
        let templates = self.labels.iter().chain(&self.annotations).filter(|_| self.language != Language::LogQl);
        let mut reads = Reads::default();
        templates.flat_map(|(_, template)| template.queries()).for_each(|expr| reads.add_text(&expr));
        reads
    }
}

pub(crate) fn linked_expr(spec: &RuleSpec) -> &str {
    spec.alerting.as_ref().and_then(|alerting| alerting.queries.first()).map_or(&spec.expr, |query| &query.expr)
}
