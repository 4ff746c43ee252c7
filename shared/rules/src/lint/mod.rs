//! Warnings about rules that load but will probably hurt. Each lint has a file, and a stable name.

mod aggregated_label;
mod always_fires;
mod duplicate_rule;
mod failing_template;
mod ignored;
mod ignored_field;
mod invalid_template_query;
pub(crate) mod questions;
mod reads_later_rule;
mod value_in_label;

pub(crate) use ignored::Ignored;
use nightbell_template::{ParseError, Template};

use crate::file::{Expression, Origin};
use crate::load::document::{Contents, OtherObject};
use crate::promql::{Analyser, Analysis};
use crate::report::{Diagnostic, Place, Report, Severity};
use crate::yaml::Text;
use crate::{GroupSpec, RuleFile, RuleSpec};

/// The names of the warnings that a comment in a rule file can turn off.
pub const WARNINGS: &[&str] = &[
    "value-in-label",
    "failing-template",
    "aggregated-label",
    "reads-later-rule",
    "duplicate-rule",
    "always-fires",
    "invalid-template-query",
    "ignored-field",
    "unread-rules",
    "unknown-warning",
    "selector-matches-nothing",
    "failing-query",
    "rate-of-gauge",
    "missing-label",
    "reaches-nobody",
];

/// One rule, with what the lints need parsed once.
struct Subject<'a> {
    group: &'a GroupSpec,
    rule: &'a RuleSpec,
    origin: &'a Origin,
    expressions: Vec<(&'a Expression, Option<Analysis>)>,
    templates: Vec<Field<'a>>,
}

/// A label or annotation of an alerting rule that has an action in it.
struct Field<'a> {
    is_label: bool,
    name: &'a str,
    text: &'a Text,
    template: Result<Template, ParseError>,
}

pub(crate) fn warnings(file: &RuleFile) -> Vec<Diagnostic> {
    let (mut report, mut analyser) = (Report::new(Severity::Warning), Analyser::default());
    let Contents { bodies, others } = file.contents();
    let ignored = Ignored::read(&bodies, &mut report);
    others.iter().filter_map(OtherObject::unread_rules).for_each(|problem| report.add(problem));
    ignored_field::check(&bodies, &mut report);
    let mut earlier = duplicate_rule::Earlier::default();
    let mut recorded = always_fires::Recorded::of(&file.groups);
    for (group, origins) in file.groups.iter().zip(&file.origins) {
        report.enter_group(Some(&group.name));
        let writers = reads_later_rule::Writers::of(&group.rules);
        for (index, (rule, origin)) in group.rules.iter().zip(origins).enumerate() {
            report.enter_rule(Some(&rule.name));
            let subject = Subject::new(group, rule, origin, &mut analyser);
            // A rule's warning can point outside it, at its group's labels or its rule template.
            let wants = |name| !ignored.covers(name, origin.name.line().0);
            if wants("value-in-label") {
                value_in_label::check(&subject, &mut report);
            }
            if wants("failing-template") {
                failing_template::check(&subject, &mut report);
            }
            if wants("aggregated-label") {
                aggregated_label::check(&subject, &mut report);
            }
            if wants("reads-later-rule") {
                writers.check(index, &subject, &mut report);
            }
            if wants("always-fires") {
                recorded.check(&subject, &mut report);
            }
            if wants("invalid-template-query") {
                invalid_template_query::check(&subject, &mut analyser, &mut report);
            }
            if wants("duplicate-rule") {
                earlier.check(&subject, &mut report);
            }
        }
    }
    ignored.sift(report)
}

pub(crate) fn unheard(file: &RuleFile, is_unheard: &dyn Fn(&RuleSpec) -> bool) -> Vec<Diagnostic> {
    let mut report = Report::new(Severity::Warning);
    for (group, origins) in file.groups.iter().zip(&file.origins) {
        report.enter_group(Some(&group.name));
        for (rule, origin) in group.rules.iter().zip(origins).filter(|(rule, _)| is_unheard(rule)) {
            report.enter_rule(Some(&rule.name));
            let message =
                "nobody can hear of this alert: it has no `notify`, no route matches it, and no Alertmanager is set";
            let hint =
                "add a last route with no matchers; `channels: []` on a route or in `notify` says that it is meant";
            report.add(origin.name.clone().problem("reaches-nobody", message).hint(hint));
        }
    }
    Ignored::read(&file.contents().bodies, &mut Report::new(Severity::Warning)).sift(report)
}

pub(crate) fn unread_rules(file: &RuleFile) -> Vec<Diagnostic> {
    let (Contents { bodies, others }, mut report) = (file.contents(), Report::new(Severity::Warning));
    others.iter().filter_map(OtherObject::unread_rules).for_each(|problem| report.add(problem));
    Ignored::read(&bodies, &mut Report::new(Severity::Warning)).sift(report)
}

impl<'a> Subject<'a> {
    fn new(group: &'a GroupSpec, rule: &'a RuleSpec, origin: &'a Origin, analyser: &mut Analyser) -> Self {
        let mut templates = Vec::new();
        if let Some(alerting) = &rule.alerting {
            let parse = |text: &str| Template::parse_as(text, group.language.dialect(!alerting.queries.is_empty()));
            for (is_label, pairs) in [(true, &origin.labels), (false, &origin.annotations)] {
                let pairs = pairs.iter().filter(|(_, text)| text.contains("{{"));
                templates.extend(pairs.map(|(name, text)| Field { is_label, name, text, template: parse(text) }));
            }
        }
        Self { group, rule, origin, expressions: origin.analysed(analyser), templates }
    }
}

impl Field<'_> {
    /// The labels that it expects of the series.
    fn printed_labels(&self) -> Vec<String> {
        self.template.as_ref().map(Template::label_names).unwrap_or_default()
    }

    /// Where it first names a label of the alert.
    fn place_of_label(&self, name: &str) -> Place {
        let uses = [format!("abels.{name}"), format!("\"{name}\"")];
        let offset = uses.iter().find_map(|written| mentions(self.text, written, name.len()).next());
        self.text.word_at(offset.unwrap_or(0))
    }
}

/// Where the name that ends each whole-word `written` starts.
fn mentions<'a>(text: &'a str, written: &'a str, name_length: usize) -> impl Iterator<Item = usize> {
    let ends = text.match_indices(written).map(|(at, _)| at + written.len());
    let ends = ends.filter(|&end| !text[end..].starts_with(|c: char| c.is_alphanumeric() || c == '_'));
    ends.map(move |end| end - name_length - usize::from(written.ends_with('"')))
}

/// How many warnings one lint gives for one template or expression, as each costs a pass over it.
const MAX_FOR_ONE_TEXT: usize = 10;
