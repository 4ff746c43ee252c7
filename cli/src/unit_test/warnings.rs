//! Points out names that match nothing, since a test of nothing passes. No warning changes a verdict.

use std::collections::{BTreeSet, HashSet};

use nightbell_rules::{GroupSpec, OnError, OnNoData};
use regex::Regex;

use super::file::Test;
use crate::table::harmless;

/// Bounds the work for very long names.
const COMPARED_CHARACTERS: usize = 200;

/// `tests` are the names of all the tests that were read.
pub(super) fn of_patterns(patterns: &[Regex], tests: &BTreeSet<String>) {
    for pattern in patterns.iter().filter(|pattern| !tests.iter().any(|name| pattern.is_match(name))) {
        let hint = hint(pattern.as_str(), tests.iter().map(String::as_str));
        eprintln!("warning: {}", harmless(&format!("--run `{pattern}` matches no test{hint}")));
    }
}

/// Warns once of each `alertname` that no rule can raise, where the file first has it.
pub(super) fn of_alert_names<'a>(file: &str, tests: impl Iterator<Item = &'a Test>, groups: &[GroupSpec]) {
    let (known, mut seen) = (alert_names(groups), HashSet::new());
    for check in tests.flat_map(|test| &test.alert_checks) {
        let (name, line) = (&*check.subject, check.line);
        if !known.contains(name) && seen.insert(name) {
            let hint = hint(name, known.iter().copied());
            eprintln!("warning: {}", harmless(&format!("{file}:{line}: no alerting rule is named `{name}`{hint}")));
        }
    }
}

pub(super) fn alert_names(groups: &[GroupSpec]) -> BTreeSet<&str> {
    let rules = groups.iter().flat_map(|group| &group.rules);
    let names = rules.filter_map(|rule| Some((rule, rule.alerting.as_ref()?))).flat_map(|(rule, alerting)| {
        let no_data = (alerting.on_no_data == OnNoData::NoData).then_some("DatasourceNoData");
        [Some(&*rule.name), no_data, (alerting.on_error == OnError::Error).then_some("DatasourceError")]
    });
    names.flatten().collect()
}

fn hint<'a>(written: &str, known: impl Iterator<Item = &'a str>) -> String {
    let nearest = known.filter(|name| !name.is_empty()).min_by_key(|name| edits(written, name));
    nearest.map(|name| format!("; the nearest is `{name}`")).unwrap_or_default()
}

/// How many characters must be added, removed or replaced, whatever their case.
fn edits(from: &str, to: &str) -> usize {
    let [from, to] = [from, to].map(|text| Vec::from_iter(text.to_lowercase().chars().take(COMPARED_CHARACTERS)));
    let mut above: Vec<usize> = (0..=to.len()).collect();
    for (done, had) in from.iter().enumerate() {
        let mut row = vec![done + 1];
        for (column, wanted) in to.iter().enumerate() {
            row.push((above[column] + usize::from(had != wanted)).min(above[column + 1].min(row[column]) + 1));
        }
        above = row;
    }
    above[to.len()]
}
