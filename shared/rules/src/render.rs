//! Groups back to a rule file.

use nightbell_series::{Additions, Duration, Labels};

use crate::load::queries::{ON_NO_DATA, REDUCERS};
use crate::load::settings::ON_ERROR;
use crate::templates::{TEMPLATE_LABEL, USE_LABEL};
use crate::yaml::emit::Out;
use crate::{AlertingSpec, GroupSpec, Language, NonNumbers, QuerySpec, RuleSpec};

/// The YAML of `groups`, with rule templates expanded and group settings written on each rule.
///
/// It loads back to the same groups, except that an expanded rule's `object` is a comment, which promtool accepts.
pub fn render(groups: &[GroupSpec]) -> String {
    Out::Map(vec![(Out::text("groups"), Out::List(groups.iter().map(group).collect()))]).to_yaml()
}

/// A mapping from which fields with default values are left out.
#[derive(Default)]
struct Fields(Vec<(Out, Out)>);

impl Fields {
    fn add(&mut self, name: &str, value: impl Into<Option<Out>>) -> &mut Self {
        self.0.extend(value.into().map(|value| (Out::text(name), value)));
        self
    }

    fn duration(&mut self, name: &str, duration: Duration) -> &mut Self {
        self.add(name, (!duration.is_zero()).then(|| Out::text(duration)))
    }

    fn pairs(&mut self, name: &str, pairs: &Labels) -> &mut Self {
        let entries = pairs.iter().map(|(name, value)| (Out::text(name), Out::text(value)));
        self.add(name, (!pairs.is_empty()).then(|| Out::Map(entries.collect())))
    }

    fn choice<T: PartialEq>(&mut self, name: &str, choices: &[(&str, T)], chosen: Option<T>) -> &mut Self {
        let word = choices.iter().find(|(_, choice)| Some(choice) == chosen.as_ref());
        self.add(name, word.map(|(word, _)| Out::text(word)))
    }

    fn finish(&mut self) -> Out {
        Out::Map(std::mem::take(&mut self.0))
    }
}

fn unless_default<T: Default + PartialEq>(value: T) -> Option<T> {
    (value != T::default()).then_some(value)
}

fn bare(value: impl ToString) -> Out {
    Out::Bare(value.to_string())
}

fn names(names: &[String]) -> Out {
    Out::List(names.iter().map(Out::text).collect())
}

fn group(group: &GroupSpec) -> Out {
    let Additions { headers, params, source_tenants } = &group.additions;
    let headers = Vec::from_iter(headers.iter().map(|(name, value)| format!("{name}: {value}")));
    let params = Vec::from_iter(params.iter().map(|(name, values)| (Out::text(name), names(values))));
    // Left out, a zero would become VictoriaMetrics's default.
    let states_offset = !group.query_offset.is_zero() || group.language == Language::MetricsQl;
    Fields::default()
        .add("name", Out::text(&group.name))
        .duration("interval", group.interval)
        .add("query_offset", states_offset.then(|| Out::text(group.query_offset)))
        .add("eval_offset", group.eval_offset.map(Out::text))
        .add("datasource", group.datasource.as_ref().map(Out::text))
        .add("headers", unless_default(headers).map(|headers| names(&headers)))
        .add("params", (!params.is_empty()).then_some(Out::Map(params)))
        .add("source_tenants", (!source_tenants.is_empty()).then(|| names(source_tenants)))
        .add("limit", unless_default(group.limit).map(bare))
        .add("rules", Out::List(group.rules.iter().map(rule).collect()))
        .finish()
}

fn rule(rule: &RuleSpec) -> Out {
    let recording = AlertingSpec::default();
    let alerting = rule.alerting.as_ref().unwrap_or(&recording);
    let queries = alerting.queries.iter().map(|spec| (Out::text(&spec.name), query(spec)));
    let has_queries = !alerting.queries.is_empty();
    let notify = alerting.notify.as_ref().map(|notify| {
        Fields::default()
            .add("channels", names(&notify.channels))
            .add("repeat_after", Out::text(notify.repeat_after))
            .finish()
    });
    let mut fields = Fields::default();
    fields
        .add(if rule.alerting.is_some() { "alert" } else { "record" }, Out::text(&rule.name))
        .add("queries", has_queries.then(|| Out::Map(queries.collect())))
        .add(if has_queries { "condition" } else { "expr" }, Out::text(&rule.expr))
        .duration("for", alerting.hold)
        .duration("keep_firing_for", alerting.keep_firing_for)
        .add("keep_firing_while", alerting.keep_firing_while.as_ref().map(Out::text))
        .choice("on_no_data", &ON_NO_DATA, unless_default(alerting.on_no_data))
        .choice("on_error", &ON_ERROR, unless_default(alerting.on_error))
        .add("missing_evaluations", alerting.missing_evaluations.map(bare))
        .add("paused", unless_default(rule.paused).map(bare))
        .add("notify", notify);
    if !alerting.object.is_empty() {
        let is_expanded = [TEMPLATE_LABEL, USE_LABEL].iter().all(|label| rule.labels.get(label).is_some());
        fields.0.push(match is_expanded {
            true => Out::comment(&format!("object: [{}]", alerting.object.join(", "))),
            false => (Out::text("object"), names(&alerting.object)),
        });
    }
    fields.pairs("labels", &rule.labels).pairs("annotations", &alerting.annotations).finish()
}

fn query(query: &QuerySpec) -> Out {
    let non_numbers = match query.non_numbers {
        NonNumbers::Strict => None,
        NonNumbers::Drop => Some(bare("drop")),
        NonNumbers::Replace(number) => Some(bare(number)),
    };
    Fields::default()
        .add("expr", Out::text(&query.expr))
        .add("datasource", query.datasource.as_ref().map(Out::text))
        .duration("offset", query.offset)
        .add("range", query.range.map(|range| Out::text(range.length)))
        .add("step", query.range.map(|range| Out::text(range.step)))
        .choice("reduce", &REDUCERS, query.range.map(|range| range.reduce))
        .add("non_numbers", non_numbers)
        .finish()
}
