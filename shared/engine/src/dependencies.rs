//! Which rules of a group can read what others write, so that running them concurrently equals running them in order.

use std::collections::{BTreeMap, HashMap};

use nightbell_rules::{OnError, OnNoData};

use crate::interpret::{ERROR_ALERT, NO_DATA_ALERT};
use crate::{ALERTS, ALERTS_FOR_STATE, Rule};

/// An earlier rule whose samples a rule can read.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Input {
    /// Its position in the group.
    pub rule: usize,
    /// The reader names its series, rather than merely being able to select them.
    pub named: bool,
}

/// What one rule must wait for.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Dependencies {
    /// Earlier rules whose samples must be readable before it queries.
    pub inputs: Vec<Input>,
    /// Earlier rules that must have queried before it writes, since in order they would not see its samples.
    pub earlier_readers: Vec<usize>,
    /// Whether it is the input of a later rule.
    pub is_input: bool,
    /// The length of the longest chain of inputs before it.
    pub stage: usize,
}

impl Dependencies {
    pub(crate) fn of(rules: &[Rule]) -> Vec<Self> {
        let mut writers: HashMap<&str, Vec<usize>> = HashMap::new();
        for (index, rule) in rules.iter().enumerate() {
            let metrics =
                if rule.spec.alerting.is_some() { &[ALERTS, ALERTS_FOR_STATE][..] } else { &[&*rule.spec.name] };
            metrics.iter().for_each(|metric| writers.entry(metric).or_default().push(index));
        }
        let mut all = vec![Self::default(); rules.len()];
        for (reader, rule) in rules.iter().enumerate() {
            let mut read = BTreeMap::new();
            // An alert can go out without what its templates look up, so that holds nothing.
            for (reads, is_needed) in [(&rule.looks_up(), false), (&rule.spec.reads, true)] {
                if reads.anything {
                    read.extend((0..rules.len()).map(|writer| (writer, false)));
                }
                for &writer in reads.metrics.iter().filter_map(|metric| writers.get(metric.as_str())).flatten() {
                    let is_alerting = rules[writer].spec.alerting.is_some();
                    match &reads.alert_names {
                        Some(names) if is_alerting && !alert_names(&rules[writer]).any(|name| names.contains(name)) => {
                        }
                        names => _ = read.insert(writer, is_needed && (!is_alerting || names.is_some())),
                    }
                }
            }
            for (writer, named) in read {
                if writer < reader {
                    all[reader].inputs.push(Input { rule: writer, named });
                    all[reader].stage = all[reader].stage.max(all[writer].stage + 1);
                    all[writer].is_input = true;
                } else if writer > reader {
                    all[writer].earlier_readers.push(reader);
                }
            }
        }
        all
    }
}

fn alert_names(rule: &Rule) -> impl Iterator<Item = &str> {
    let alerting = rule.spec.alerting.as_ref();
    let no_data = alerting.is_some_and(|a| a.on_no_data == OnNoData::NoData).then_some(NO_DATA_ALERT);
    let error = alerting.is_some_and(|a| a.on_error == OnError::Error).then_some(ERROR_ALERT);
    [Some(rule.spec.name.as_str()), no_data, error].into_iter().flatten()
}
