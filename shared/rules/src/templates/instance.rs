//! A rule that uses a template, which becomes one alerting rule for each source and severity.

use std::collections::BTreeMap;

use nightbell_series::Labels;

use super::definition::Definition;
use super::expression::{self, Source};
use super::parameter::Values;
use super::{TEMPLATE_LABEL, Templates, USE_LABEL, annotation};
use crate::file::Origin;
use crate::load::Loader;
use crate::load::expression::Reading;
use crate::load::fields::Fields;
use crate::load::rule::Draft;
use crate::load::settings::{Inherited, Pairs};
use crate::report::suggestion;
use crate::yaml::{Node, Text};
use crate::{AlertingSpec, RuleSpec};

/// The last two are here so that they get their own explanation.
const FIELDS: [&str; 14] = [
    "template",
    "name",
    "selectors",
    "params",
    "thresholds",
    "for",
    "keep_firing_for",
    "labels",
    "annotations",
    "paused",
    "notify",
    "on_error",
    "on_no_data",
    "missing_evaluations",
];
const SEVERITIES: [&str; 4] = ["minor", "warning", "major", "critical"];

impl RuleSpec {
    /// For a rule that a template's `thresholds` gave: what its name shares with its siblings', and its rank among them.
    pub fn severity_in_template(&self) -> Option<(&str, usize)> {
        let (shared, severity) = self.name.rsplit_once('-')?;
        let has_labels = [TEMPLATE_LABEL, USE_LABEL].iter().all(|name| self.labels.get(name).is_some());
        let is_one = has_labels && self.alerting.is_some() && self.labels.get("severity") == Some(severity);
        Some((shared, SEVERITIES.iter().position(|known| is_one && *known == severity)?))
    }
}

/// What all the rules of one use share.
struct Use<'a> {
    definition: &'a Definition,
    fields: Fields<'a>,
    template: Text,
    name: Text,
    selectors: Labels,
    labels: Pairs,
    annotations: Pairs,
    paused: bool,
    alerting: AlertingSpec,
}

/// A severity, if the rule has thresholds, and the value of every parameter at it.
type Level<'a> = (Option<&'static str>, Values<'a>);

impl Templates {
    pub(crate) fn instantiate(
        &self,
        loader: &mut Loader<'_>,
        node: &Node,
        inherited: &Inherited,
    ) -> Vec<(RuleSpec, Origin)> {
        loader.report.enter_rule(node.get("name").and_then(Node::text));
        let Some((used, levels)) = self.read_use(loader, node, inherited) else { return Vec::new() };
        let sources = &used.definition.sources[..];
        let sets = if used.definition.splits_sources() { sources.chunks(1).collect() } else { vec![sources] };
        let mut rules = Vec::new();
        for (sources, level) in sets.into_iter().flat_map(|sources| levels.iter().map(move |level| (sources, level))) {
            let Some(draft) = used.draft(loader, sources, level) else { break };
            rules.push(loader.finish_rule(draft, inherited));
        }
        rules
    }

    fn read_use<'a>(
        &'a self,
        loader: &mut Loader<'_>,
        node: &'a Node,
        inherited: &Inherited,
    ) -> Option<(Use<'a>, Vec<Level<'a>>)> {
        const WHAT: &str = "a rule with `template`";
        let raised = loader.report.raised();
        let fields = Fields::read(node, WHAT, &FIELDS, &mut loader.report)?;
        let [template, name] = ["template", "name"].map(|name| fields.required_text(name, WHAT, &mut loader.report));
        let selectors = loader.pairs(fields, "selectors");
        let selectors = Labels::from_pairs(selectors.iter().map(|(name, value)| (name, &**value)));
        let (labels, annotations) = (loader.labels(fields), loader.annotations(fields));
        labels.iter().chain(&annotations).for_each(|(name, text)| loader.check_template(name, text, None));
        let (paused, alerting) = (fields.flag("paused", &mut loader.report), loader.alerting(fields, inherited));
        loader.refuse_no_data_fields(fields);

        let template = template?;
        let definition = self.0.get(&*template).ok_or_else(|| {
            let problem =
                template.node().problem("unknown-name", format!("this file has no template `{}`", &*template));
            problem.hint_if_any(suggestion(&template, self.0.keys().map(String::as_str)))
        });
        let definition = loader.report.note(definition)?.as_ref()?;
        definition.refuse_own_labels(loader, fields, fields.get("thresholds").is_some());
        let sources = &definition.sources;
        if !selectors.is_empty() && (sources.is_empty() || sources.iter().any(|source| source.selectors.is_empty())) {
            let message = "`selectors` need the template's `sources` to be PromQL that selects a metric";
            loader.report.add(fields.problem("selectors", "conflicting-fields", message));
        }
        let levels = levels(loader, definition, fields);
        let used = Use { definition, fields, template, name: name?, selectors, labels, annotations, paused, alerting };
        (loader.report.raised() == raised).then_some((used, levels))
    }
}

fn levels<'a>(loader: &mut Loader<'_>, definition: &'a Definition, fields: Fields<'_>) -> Vec<Level<'a>> {
    let shared = values(loader, definition, fields, "params");
    let thresholds =
        fields.get("thresholds").and_then(|node| Fields::read(node, "`thresholds`", &SEVERITIES, &mut loader.report));
    let mut levels = Vec::new();
    for (thresholds, severity) in
        thresholds.into_iter().flat_map(|fields| SEVERITIES.map(|severity| (fields, severity)))
    {
        if thresholds.node.entry(severity).is_some() {
            let own = values(loader, definition, thresholds, severity);
            levels.push((Some(severity), shared.clone().into_iter().chain(own).collect()));
        }
    }
    let is_unset = fields.get("thresholds").is_none_or(|node| node.entries().is_some_and(<[_]>::is_empty));
    match definition.parameters.iter().find(|(_, parameter)| parameter.is_threshold) {
        Some((name, _)) if is_unset => {
            let problem = fields.missing("thresholds", &format!("a template with the threshold `{name}`"));
            loader.report.add(problem.hint(format!("for example `thresholds: {{warning: {{{name}: …}}}}`")));
        }
        None if is_unset => levels.push((None, shared)),
        _ => {}
    }
    levels
}

/// The values under `field`, which is `params` or a severity, with defaults for the rest of those that belong there.
fn values<'a>(loader: &mut Loader<'_>, definition: &'a Definition, fields: Fields<'_>, field: &str) -> Values<'a> {
    let (report, of_thresholds) = (&mut loader.report, field != "params");
    let mut given = BTreeMap::new();
    for (name, node) in fields.map(field, report) {
        let problem = |kind, cause: &str| name.node().problem(kind, format!("`{}` {cause}", &*name));
        match definition.parameters.get(&*name) {
            None if report.is_full() => {}
            None => {
                let hint = suggestion(&name, definition.parameters.keys().map(String::as_str));
                report.add(problem("unknown-name", "is not a parameter of the template").hint_if_any(hint));
            }
            Some(parameter) if parameter.is_threshold == of_thresholds => _ = given.insert(name.to_string(), node),
            Some(_) if of_thresholds => {
                report.add(problem("conflicting-fields", "is not a threshold; set it under `params`"))
            }
            Some(_) => {
                report.add(problem("conflicting-fields", "is a threshold; set it for a severity under `thresholds`"))
            }
        }
    }
    let wanted = definition.parameters.iter().filter(|(_, parameter)| parameter.is_threshold == of_thresholds);
    let values = wanted.filter_map(|(name, parameter)| {
        let missing = || {
            fields.problem(
                field,
                "missing-value",
                format!("`{field}` needs a value for `{name}`, which has no default"),
            )
        };
        let value = given.get(name).map_or_else(|| parameter.default.ok_or_else(missing), |node| parameter.value(node));
        Some((name.as_str(), report.note(value)?))
    });
    values.collect()
}

impl Use<'_> {
    fn draft(&self, loader: &mut Loader<'_>, sources: &[Source], (severity, values): &Level<'_>) -> Option<Draft> {
        let definition = self.definition;
        let expr = self.expr(loader, sources, values)?;
        // The template has passed with example values, so a fault now lies in this rule's own.
        let blamed = self.fields.node.entry("params").map_or(self.name.node(), |(key, _)| key);
        let mut reading = Reading::default();
        loader.expression(&Text::standing_for(blamed, &expr), None, &mut reading);
        reading.point_at(self.name.node());

        let source = sources.first().filter(|_| definition.splits_sources()).map(|source| source.name.as_str());
        let own = [
            (TEMPLATE_LABEL, Some(&*self.template)),
            (USE_LABEL, Some(&*self.name)),
            ("severity", *severity),
            ("source", source),
        ];
        let own = own.into_iter().filter_map(|(name, value)| {
            Some((name.to_owned(), Text::standing_for(self.name.node(), &annotation::literal(value?))))
        });
        // Of equal names, the last is kept.
        let merged = |pairs: Pairs, over: Pairs| Vec::from_iter(BTreeMap::from_iter(pairs.into_iter().chain(over)));
        let name = Vec::from_iter([&*self.template, &*self.name].into_iter().chain(*severity)).join("-");
        Some(Draft {
            name: Text::standing_for(self.name.node(), &name),
            expr,
            reading,
            labels: merged(
                definition.expand_pairs(loader, &definition.labels, values),
                self.labels.iter().cloned().chain(own).collect(),
            ),
            annotations: merged(
                definition.expand_pairs(loader, &definition.annotations, values),
                self.annotations.clone(),
            ),
            paused: self.paused,
            alerting: Some(AlertingSpec { object: definition.object.clone(), ..self.alerting.clone() }),
        })
    }

    fn expr(&self, loader: &mut Loader<'_>, sources: &[Source], values: &Values<'_>) -> Option<String> {
        let mut parts = Vec::new();
        for source in sources.iter().map(Some).chain(sources.is_empty().then_some(None)) {
            let narrowed_size = source.map_or(0, |source| source.selectors.len() * self.selectors.packed().len());
            loader.spend(narrowed_size + self.definition.expr.len(), self.name.node());
            if loader.has_given_up() {
                return None;
            }
            let narrowed = source.map(|source| source.narrowed(&self.selectors));
            let (part, _) = loader.report.note(expression::expand(&self.definition.expr, narrowed.as_ref(), values))?;
            parts.push(if sources.len() > 1 { expression::bracketed(&part) } else { part.to_string() });
        }
        Some(parts.join(&format!(" {} ", self.definition.joiner.unwrap_or_default())))
    }
}
