//! Decides which work of a test can be done early, with the result of running every rule in order at every step.
//!
//! A metric is settled if all its samples can be stored before a reader runs, without the reader seeing the difference.
//! Readers of settled metrics are answered from range queries.

use std::collections::{HashMap, HashSet};
use std::sync::LazyLock;

use nightbell_engine::{ALERTS, ALERTS_FOR_STATE};
use nightbell_rules::{GroupSpec, Reads, RuleSpec};
use nightbell_series::Duration;
use regex::Regex;

use super::series_order::depends_on_order;
use crate::replay::{Shortcut, expressions, lookups};

const ALERT_METRICS: [&str; 2] = [ALERTS, ALERTS_FOR_STATE];

/// Anything that may read a sample that is later than the evaluation time.
static LOOKS_AHEAD: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i)@|offset\s*[-(#]").expect("the pattern is valid"));

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    /// Every rule queries and writes at every step.
    Stepwise,
    Bulk,
}

pub(super) struct Schedule {
    pace: Pace,
    /// Recording rules that run through the whole test first. Each stage reads only input and earlier stages.
    pub(super) stages: Vec<Vec<GroupSpec>>,
    /// The other rules, which go from step to step together.
    pub(super) rest: Vec<GroupSpec>,
    /// The samples of the rest may wait until the end, since no rule reads them.
    pub(super) defers_rest: bool,
    /// `None` for all.
    unsettled: Option<HashSet<String>>,
}

/// A rule, with all that it can read: its templates too.
struct Entry<'a> {
    rule: &'a RuleSpec,
    reads: Reads,
    looks_ahead: bool,
    /// How long before the slot its samples lie.
    write_offset: Duration,
    /// How long before the slot its latest query is made.
    read_offset: Duration,
}

impl<'a> Entry<'a> {
    fn new(group: &GroupSpec, rule: &'a RuleSpec) -> Self {
        let lookups = lookups(group, rule);
        let mut reads = selected(rule);
        lookups.iter().for_each(|expr| reads.add_text(expr));
        let mut all = expressions(rule).into_iter().chain(lookups.iter().map(String::as_str));
        let looks_ahead = all.any(|expr| LOOKS_AHEAD.is_match(expr));
        let read_offset = if lookups.is_empty() { group.query_offset } else { Duration::ZERO };
        Self { rule, reads, looks_ahead, write_offset: group.query_offset, read_offset }
    }

    fn can_read(&self, metric: &str) -> bool {
        self.reads.anything || self.reads.metrics.contains(metric)
    }
}

/// What a rule's expressions can read. In a test every data source is the same server.
fn selected(rule: &RuleSpec) -> Reads {
    let mut reads = rule.reads.clone();
    let queries = rule.alerting.iter().flat_map(|alerting| &alerting.queries);
    queries.filter(|query| query.datasource.is_some()).for_each(|query| reads.add_text(&query.expr));
    reads
}

impl Schedule {
    /// `input` has the metric names of the test's input series.
    pub(super) fn new(groups: &[GroupSpec], input: &HashSet<&str>, pace: Pace) -> Self {
        let entries = groups.iter().flat_map(|group| group.rules.iter().map(move |rule| Entry::new(group, rule)));
        let entries: Vec<Entry<'_>> = entries.collect();
        let recorded = entries.iter().filter(|entry| entry.rule.alerting.is_none()).map(|entry| &*entry.rule.name);
        // In promtool a sample appears only when its time comes, which a rule that looks ahead can tell.
        let peeking = || entries.iter().filter(|entry| entry.looks_ahead);
        let peeked = peeking().flat_map(|entry| &entry.reads.metrics).map(String::as_str);
        let unsettled: HashSet<String> = recorded.chain(ALERT_METRICS).chain(peeked).map(str::to_owned).collect();
        let mut unsettled = (!peeking().any(|entry| entry.reads.anything)).then_some(unsettled);

        let stage_of = match &mut unsettled {
            Some(unsettled) if pace == Pace::Bulk => settle(&entries, input, unsettled),
            _ => HashMap::new(),
        };
        let part = |stage: Option<&usize>| -> Vec<GroupSpec> {
            let belongs = |rule: &&RuleSpec| stage_of.get(&*rule.name).filter(|_| rule.alerting.is_none()) == stage;
            let parts = groups.iter().map(|group| (group, Vec::from_iter(group.rules.iter().filter(belongs).cloned())));
            let parts = parts.filter(|(_, rules)| !rules.is_empty());
            parts.map(|(group, rules)| GroupSpec { rules, ..group.clone() }).collect()
        };
        let count = stage_of.values().max().map_or(0, |last| last + 1);
        let (stages, rest) = ((0..count).map(|stage| part(Some(&stage))).collect(), part(None));

        let recorded = rest.iter().flat_map(|group| &group.rules).filter(|rule| rule.alerting.is_none());
        let is_used = |metric: &str| input.contains(metric) || entries.iter().any(|entry| entry.can_read(metric));
        let defers_rest = pace == Pace::Bulk && !recorded.map(|rule| &*rule.name).chain(ALERT_METRICS).any(is_used);
        Self { pace, stages, rest, defers_rest, unsettled }
    }

    pub(super) fn is_settled(&self, metric: &str) -> bool {
        self.unsettled.as_ref().is_some_and(|unsettled| !unsettled.contains(metric))
    }

    /// What a range query can tell of this expression of this rule.
    pub(super) fn shortcut(&self, rule: &RuleSpec, expr: &str) -> Option<Shortcut> {
        let reads = selected(rule);
        let is_known = !rule.unparsed && !reads.anything && !LOOKS_AHEAD.is_match(expr);
        let is_exact = self.pace == Pace::Bulk && !depends_on_order(expr);
        (is_known && reads.metrics.iter().all(|metric| self.is_settled(metric))).then_some(if is_exact {
            Shortcut::Values
        } else {
            Shortcut::Absence
        })
    }
}

/// Takes the recorded metrics that can be written first out of `unsettled`, and returns the stage of each.
///
/// Rules that record one name stay together, as they may give the same series.
fn settle<'a>(
    entries: &[Entry<'a>],
    input: &HashSet<&str>,
    unsettled: &mut HashSet<String>,
) -> HashMap<&'a str, usize> {
    let mut recorders: HashMap<&str, Vec<usize>> = HashMap::new();
    for (position, entry) in entries.iter().enumerate().filter(|(_, entry)| entry.rule.alerting.is_none()) {
        recorders.entry(&entry.rule.name).or_default().push(position);
    }
    let mut recorders = Vec::from_iter(recorders);
    // A settled metric is read only after its last writer, so in this order inputs come before their readers.
    recorders.sort_by_key(|(_, positions)| positions.last().copied());

    let mut stage_of: HashMap<&str, usize> = HashMap::new();
    for (metric, positions) in recorders {
        let writers = || positions.iter().map(|&position| (position, &entries[position]));
        let sees_no_difference = |(position, reader): (usize, &Entry<'_>)| {
            !reader.looks_ahead
                && writers().all(|(earlier, writer)| earlier < position && writer.write_offset <= reader.read_offset)
        };
        let mut readers = entries.iter().enumerate().filter(|(_, entry)| entry.can_read(metric));
        let reads = || writers().flat_map(|(_, writer)| &writer.reads.metrics);
        let has_other_source = input.contains(metric) || ALERT_METRICS.contains(&metric);
        let is_known = writers().all(|(_, writer)| !writer.reads.anything && !writer.rule.unparsed);
        if is_known
            && !has_other_source
            && reads().all(|read| !unsettled.contains(read))
            && readers.all(sees_no_difference)
        {
            let stage = reads().filter_map(|read| stage_of.get(&**read)).max().map_or(0, |before| before + 1);
            stage_of.insert(metric, stage);
            unsettled.remove(metric);
        }
    }
    stage_of
}

#[cfg(test)]
mod tests {
    use nightbell_rules::LoadOptions;

    use super::*;

    /// The rules' names: each stage with `>` after it, and then the rest.
    fn outline(groups: &str) -> String {
        let file = nightbell_rules::load(format!("groups: [{groups}]").as_bytes(), &LoadOptions::default()).unwrap();
        let schedule = Schedule::new(&file.groups, &HashSet::from(["x", "y"]), Pace::Bulk);
        let names = |groups: &Vec<GroupSpec>| -> String {
            groups.iter().flat_map(|group| &group.rules).map(|rule| &*rule.name).collect()
        };
        Vec::from_iter(schedule.stages.iter().chain([&schedule.rest]).map(names)).join(">")
    }

    #[test]
    fn a_recording_rule_goes_first_only_if_no_reader_can_tell() {
        for (rules, expected) in [
            ("{record: a, expr: x}, {record: b, expr: a}, {record: c, expr: y}, {alert: D, expr: b}", "ac>b>D"),
            ("{record: a, expr: x}, {record: b, expr: a}, {record: b, expr: y}", "a>bb>"),
            ("{record: a, expr: a or x}, {record: b, expr: a}, {record: c, expr: x}", "c>ab"),
            ("{record: a, expr: b}, {record: b, expr: x}", "ab"),
            ("{record: y, expr: x}", "y"),
            ("{alert: A, expr: x}, {record: b, expr: ALERTS}", "Ab"),
            ("{record: a, expr: x}, {record: b, expr: a offset -1m}, {record: c, expr: y}", "c>ab"),
            ("{record: a, expr: x}, {record: b, expr: x @ end()}", "ab"),
            ("{record: a, expr: x}, {alert: B, expr: '{job=\"j\"}'}, {record: c, expr: x}", "a>Bc"),
            ("{alert: A, expr: x, annotations: {s: '{{ query \"b\" }}'}}, {record: b, expr: x}", "Ab"),
        ] {
            assert_eq!(outline(&format!("{{name: g, rules: [{rules}]}}")), expected, "{rules}");
        }
    }

    #[test]
    fn a_reader_must_not_query_later_than_its_input_writes() {
        let groups = |writer: &str, reader: &str| {
            let first = format!("{{name: g, query_offset: {writer}, rules: [{{record: a, expr: x}}]}}");
            format!("{first}, {{name: h, query_offset: {reader}, rules: [{{record: b, expr: a}}]}}")
        };
        assert_eq!([outline(&groups("1m", "2m")), outline(&groups("2m", "1m"))], ["a>b>", "ab"]);
    }
}
