//! Rules made of `queries` and a `condition`.

use std::collections::BTreeSet;

use nightbell_series::Duration;

use super::Loader;
use super::expression::Reading;
use super::fields::Fields;
use super::settings::Inherited;
use crate::promql::KeptLabels;
use crate::yaml::{Node, Text};
use crate::{AlertingSpec, Condition, NonNumbers, OnNoData, QuerySpec, RangeSpec, Reducer};

const MAX_QUERIES: usize = 32;
/// Prometheus refuses a range query with more.
const MAX_STEPS: i64 = 11_000;

const FIELDS: [&str; 7] = ["expr", "datasource", "offset", "range", "step", "reduce", "non_numbers"];

pub(crate) const REDUCERS: [(&str, Reducer); 8] = [
    ("last", Reducer::Last),
    ("first", Reducer::First),
    ("mean", Reducer::Mean),
    ("median", Reducer::Median),
    ("min", Reducer::Min),
    ("max", Reducer::Max),
    ("sum", Reducer::Sum),
    ("count", Reducer::Count),
];

pub(crate) const ON_NO_DATA: [(&str, OnNoData); 4] = [
    ("ok", OnNoData::Ok),
    ("no_data", OnNoData::NoData),
    ("alerting", OnNoData::Alerting),
    ("keep_last", OnNoData::KeepLast),
];

impl Loader<'_> {
    /// Fills in the fields of `alerting` that only such a rule has, and gives its condition.
    pub(super) fn condition_rule(
        &mut self,
        fields: Fields<'_>,
        inherited: &Inherited,
        alerting: &mut AlertingSpec,
        reading: &mut Reading,
    ) -> String {
        if fields.has_text("expr") {
            let message = "a rule has either `expr`, or `queries` and `condition`";
            self.report.add(fields.problem("expr", "conflicting-fields", message));
        }
        alerting.on_no_data = fields.choice("on_no_data", &ON_NO_DATA, &mut self.report).unwrap_or_default();
        alerting.missing_evaluations = fields.get("missing_evaluations").and_then(|node| {
            let count = node.text().and_then(|text| text.parse().ok()).filter(|&count| count > 0);
            self.report.note(count.ok_or_else(|| node.wrong_kind("a whole number from 1 for `missing_evaluations`")))
        });
        let condition = fields.required_text("condition", "a rule with `queries`", &mut self.report);
        let queries = fields.map("queries", &mut self.report);
        if queries.len() > MAX_QUERIES {
            self.report.add(fields.problem(
                "queries",
                "limit",
                format!("a rule can have at most {MAX_QUERIES} queries"),
            ));
            return String::new();
        }
        if fields.get("queries").is_none_or(|queries| queries.entries().is_some_and(<[_]>::is_empty)) {
            self.report.add(fields.missing("queries", "a rule with `condition`"));
        }
        let labels: Vec<Option<KeptLabels>>;
        (alerting.queries, labels) =
            queries.iter().map(|(name, query)| self.query(name, query, inherited, reading)).unzip();
        let names: Vec<&str> = queries.iter().map(|(name, _)| &**name).collect();
        let keep_firing_while = fields.text("keep_firing_while", &mut self.report);
        for text in condition.iter().chain(&keep_firing_while).filter(|_| !names.is_empty()) {
            self.check_condition(text, &names, &labels);
        }
        condition.as_deref().unwrap_or_default().to_owned()
    }

    fn query(
        &mut self,
        name: &Text,
        node: &Node,
        inherited: &Inherited,
        reading: &mut Reading,
    ) -> (QuerySpec, Option<KeptLabels>) {
        let mut query = QuerySpec { name: name.to_string(), ..QuerySpec::default() };
        if name.is_empty() || name.contains(['{', '}']) {
            self.report.add(name.node().problem("invalid-name", "the name of a query cannot be empty or have braces"));
        }
        if node.text().is_some() {
            self.report.add(node.wrong_kind("a query, which is a mapping").hint("put the PromQL under `expr:`"));
            return (query, None);
        }
        let Some(fields) = Fields::read(node, "a query", &FIELDS, &mut self.report) else { return (query, None) };
        if let Some(datasource) = fields.text("datasource", &mut self.report) {
            self.check_configured(&datasource, "data source", self.options.datasources.as_ref());
            query.datasource = Some(datasource.to_string());
        }
        // Another source may need a longer offset than the group has.
        let needed = query.datasource.as_deref().map(|name| self.options.source(Some(name)).query_offset);
        let further = needed.zip(inherited.default_offset).map(|(needed, has)| (needed + has * -1).max(Duration::ZERO));
        query.offset = self.duration(fields, "offset").or(further).unwrap_or_default();
        query.range = self.range(fields, inherited.interval);
        query.non_numbers = fields.get("non_numbers").and_then(|mode| self.non_numbers(mode)).unwrap_or_default();
        let analysis = fields.required_text("expr", "a query", &mut self.report).and_then(|expr| {
            query.expr = expr.to_string();
            self.series_expression(&expr, query.datasource.as_deref(), reading)
        });
        (query, analysis.map(|analysis| analysis.labels))
    }

    fn range(&mut self, fields: Fields<'_>, interval: Duration) -> Option<RangeSpec> {
        let reduce = fields.choice("reduce", &REDUCERS, &mut self.report);
        let [length, step] = ["range", "step"].map(|name| {
            let duration = self.duration(fields, name)?;
            let zero = || fields.problem(name, "invalid-duration", format!("`{name}` must be longer than zero"));
            self.report.note(if duration.is_zero() { Err(zero()) } else { Ok(duration) })
        });
        if fields.get("range").is_none() {
            for name in ["reduce", "step"].into_iter().filter(|name| fields.get(name).is_some()) {
                let problem = fields.problem(name, "missing-field", format!("a query with `{name}` needs `range`"));
                self.report.add(problem.hint("without `range` it is an instant query, which gives one point already"));
            }
        } else if fields.get("reduce").is_none() {
            let problem =
                fields.problem("range", "unreduced-range", "a query with `range` needs `reduce` to become one number");
            self.report
                .add(problem.hint(format!("add `reduce` with one of: {}", REDUCERS.map(|(name, _)| name).join(", "))));
        }
        let length = length?;
        let finest = Duration::from_millis((length.millis() + MAX_STEPS - 1) / MAX_STEPS);
        if step.is_some_and(|step| step < finest) {
            let message = format!("this `step` cuts the range into more than {MAX_STEPS} steps");
            self.report.add(fields.problem("step", "limit", message).hint("make it longer, or leave it out"));
        }
        let usual = interval.min(Duration::MINUTE).min(length).millis().max(1);
        let default = Duration::from_millis((finest.millis() + usual - 1) / usual * usual);
        Some(RangeSpec { length, step: step.unwrap_or(default), reduce: reduce? })
    }

    fn non_numbers(&mut self, node: &Node) -> Option<NonNumbers> {
        let mode = match node.text() {
            Some("strict") => Some(NonNumbers::Strict),
            Some("drop") => Some(NonNumbers::Drop),
            text => text.and_then(|text| text.parse().ok()).filter(|n: &f64| n.is_finite()).map(NonNumbers::Replace),
        };
        self.report.note(mode.ok_or_else(|| node.wrong_kind("`strict`, `drop` or a number for `non_numbers`")))
    }

    fn check_condition(&mut self, text: &Text, names: &[&str], labels: &[Option<KeptLabels>]) {
        self.spend(text.len(), text.node());
        let parsed = Condition::parse(text, names).map_err(|error| {
            text.word_at(error.offset).problem("invalid-condition", format!("invalid condition: {error}"))
        });
        let Some(condition) = self.report.note(parsed) else { return };
        if condition.inputs().is_empty() {
            let problem = text.place(0..text.len()).problem("invalid-condition", "the condition uses no query");
            self.report.add(problem.hint(format!("refer to one as `${}`", names[0])));
        }
        let lists: Vec<(&str, BTreeSet<&str>)> = condition
            .inputs()
            .iter()
            .filter_map(|&input| Some((names[input], labels[input].as_ref()?.by_list()?)))
            .collect();
        let mut pairs =
            lists.iter().enumerate().flat_map(|(index, later)| lists[..index].iter().map(move |first| (first, later)));
        // Two lists meet in any query that has the labels of both, be it one of them or a third.
        let can_meet = |a: &BTreeSet<&str>, b: &BTreeSet<&str>| {
            let has_both = |kept: &KeptLabels| !a.union(b).any(|name| kept.lacks(name));
            condition.inputs().iter().any(|&input| labels[input].as_ref().is_none_or(has_both))
        };
        if let Some((first, later)) = pairs.find(|((_, a), (_, b))| !can_meet(a, b)) {
            let shown = |(name, list): &(&str, BTreeSet<&str>)| {
                format!("`${name}` by ({})", Vec::from_iter(list.clone()).join(", "))
            };
            let message = format!("{} and {} can never join", shown(first), shown(later));
            let at = text.find(&format!("${{{}}}", later.0)).or_else(|| text.rfind(&format!("${}", later.0)));
            let problem = text.word_at(at.unwrap_or(0)).problem("impossible-join", message);
            self.report.add(problem.hint("series join when the labels of one are all among the labels of the other"));
        }
    }
}
