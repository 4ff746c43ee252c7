//! One entry of `templates`.

use std::collections::BTreeMap;

use nightbell_series::Labels;

use super::expression::{self, Source};
use super::parameter::{Parameter, Values};
use super::unit::{Dimension, Unit};
use super::{TEMPLATE_LABEL, USE_LABEL, annotation};
use crate::load::Loader;
use crate::load::fields::Fields;
use crate::load::rule::NAME_OVERHEAD;
use crate::load::settings::Pairs;
use crate::yaml::{Node, Text};

const FIELDS: [&str; 8] = ["sources", "instance", "expr", "unit", "object", "params", "labels", "annotations"];
/// For each of `sources` and `params`.
const MAX_ENTRIES: usize = 100;

pub(super) struct Definition {
    pub(super) sources: Vec<Source>,
    /// The operator that joins the sources into one rule, unless each has its own.
    pub(super) joiner: Option<&'static str>,
    pub(super) expr: Text,
    unit: Unit,
    pub(super) object: Vec<String>,
    pub(super) parameters: BTreeMap<String, Parameter>,
    pub(super) labels: Pairs,
    pub(super) annotations: Pairs,
}

impl Definition {
    /// `None` if it has a problem.
    pub(super) fn read(loader: &mut Loader<'_>, node: &Node) -> Option<Self> {
        let raised = loader.report.raised();
        let fields = Fields::read(node, "a template", &FIELDS, &mut loader.report)?;
        let [sources, parameters] = ["sources", "params"].map(|name| {
            let entries = fields.map(name, &mut loader.report);
            let too_many =
                || fields.problem(name, "limit", format!("a template can have at most {MAX_ENTRIES} `{name}`"));
            loader.report.note(if entries.len() > MAX_ENTRIES { Err(too_many()) } else { Ok(entries) })
        });
        let (sources, parameters) = (sources?, parameters?);
        let joiners = [("individual", None), ("worst", Some("or")), ("best", Some("and"))];
        let expr = fields.required_text("expr", "a template", &mut loader.report);
        let unit = unit(loader, fields);
        let read_parameter =
            |(name, node): &(Text, &Node)| Some((name.to_string(), Parameter::read(name, node, &mut loader.report)?));
        let definition = Self {
            parameters: parameters.iter().filter_map(read_parameter).collect(),
            sources: sources.iter().filter_map(|(name, node)| source(loader, name, node)).collect(),
            joiner: fields.choice("instance", &joiners, &mut loader.report).flatten(),
            object: loader.object(fields),
            labels: loader.labels(fields),
            annotations: loader.annotations(fields),
            expr: expr?,
            unit: unit?,
        };
        // With a source or parameter missing, every use of its name would be reported as unknown.
        if (definition.sources.len(), definition.parameters.len()) == (sources.len(), parameters.len()) {
            definition.check(loader, fields);
        }
        (loader.report.raised() == raised).then_some(definition)
    }

    /// Expands it with example values, so that its faults are found at its own lines, even if nothing uses it.
    fn check(&self, loader: &mut Loader<'_>, fields: Fields<'_>) {
        let values: Values<'_> =
            self.parameters.iter().map(|(name, parameter)| (&**name, parameter.example())).collect();
        let sources = self.sources.iter().map(Some).chain(self.sources.is_empty().then_some(None));
        for source in sources {
            let narrowed = source.map(|source| source.narrowed(&Labels::default()));
            let expanded = loader.report.note(expression::expand(&self.expr, narrowed.as_ref(), &values));
            let Some((expr, used_source)) = expanded.filter(|_| !loader.has_given_up()) else { break };
            if source.is_some() && !used_source {
                let message = "the template has `sources`, but its `expr` does not use `$source`";
                loader.report.add(fields.problem("expr", "conflicting-fields", message));
            }
            loader.analyse(&expr);
        }
        self.refuse_own_labels(loader, fields, self.parameters.values().any(|parameter| parameter.is_threshold));
        for pairs in [&self.labels, &self.annotations] {
            for (name, text) in self.expand_pairs(loader, pairs, &values) {
                loader.check_template(&name, &text, None);
            }
        }
    }

    pub(super) fn expand_pairs(&self, loader: &mut Loader<'_>, pairs: &Pairs, values: &Values<'_>) -> Pairs {
        let expand = |(name, text): &(String, Text)| {
            let expanded = (!loader.has_given_up()).then(|| annotation::expand(text, self.unit, values))?;
            let expanded = loader.report.note(expanded)?;
            loader.spend(NAME_OVERHEAD + name.len() + expanded.len().max(text.len()), text.node());
            Some((name.clone(), expanded))
        };
        pairs.iter().filter_map(expand).collect()
    }

    /// Whether each source has its own rule, told apart by a `source` label.
    pub(super) fn splits_sources(&self) -> bool {
        self.joiner.is_none() && self.sources.len() > 1
    }

    /// Notes any of the `labels` in `fields` that the expansion sets itself.
    pub(super) fn refuse_own_labels(&self, loader: &mut Loader<'_>, fields: Fields<'_>, has_severity: bool) {
        let Some(labels) = fields.get("labels") else { return };
        let own = [TEMPLATE_LABEL, USE_LABEL].into_iter().chain(has_severity.then_some("severity"));
        for name in own.chain(self.splits_sources().then_some("source")) {
            if let Some((key, _)) = labels.entry(name) {
                loader
                    .report
                    .add(key.problem("invalid-name", format!("the expanded rules set the label `{name}` themselves")));
            }
        }
    }
}

fn source(loader: &mut Loader<'_>, name: &Text, node: &Node) -> Option<Source> {
    let text = loader.report.note(Text::of(node))?;
    let raised = loader.report.raised();
    let selectors = loader.analyse(&text).map(|analysis| analysis.selectors).unwrap_or_default();
    (loader.report.raised() == raised).then(|| Source { name: name.to_string(), text, selectors })
}

fn unit(loader: &mut Loader<'_>, fields: Fields<'_>) -> Option<Unit> {
    let Some(symbol) = fields.text("unit", &mut loader.report) else { return Some(Dimension::Dimensionless.base()) };
    loader.report.note(Unit::any(&symbol).ok_or_else(|| {
        let problem = symbol.node().problem("wrong-dimension", format!("`{}` is not a unit", &*symbol));
        problem.hint("use one such as B, MiB, bit/s, s, ms, ratio, %, Hz or °C, or leave `unit` out for a plain number")
    }))
}
