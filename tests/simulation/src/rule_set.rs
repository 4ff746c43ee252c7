//! Generated rules, the data that they see, and the edits that people make to them.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use nightbell_series::{Duration, Labels, Sample, Timestamp};

use crate::weather::chance;

const RULES: usize = 6;
const FILES: usize = 3;
pub(crate) const INSTANCES: usize = 3;

/// Whether each series is over its threshold: a pure function of the time, so that late queries agree.
#[derive(Clone, Copy)]
pub(crate) struct Truth {
    pub(crate) seed: u64,
    /// Nothing changes after this.
    pub(crate) frozen_at: Timestamp,
}

impl Truth {
    pub(crate) fn holds(&self, rule: usize, instance: usize, at: Timestamp) -> bool {
        let period = [20_000, 130_000, 900_000][instance];
        let epoch = (at.min(self.frozen_at).millis() / period).unsigned_abs();
        fastrand::Rng::with_seed(self.seed ^ (epoch << 16 | (rule * INSTANCES + instance) as u64)).f64() < 0.6
    }

    /// Answers `mRULE > THRESHOLD`.
    pub(crate) fn answer(&self, expr: &str, at: Timestamp) -> Vec<Sample> {
        let rule = expr[1..2].parse().unwrap();
        let over = (0..INSTANCES).filter(|&instance| self.holds(rule, instance, at));
        over.map(|instance| Sample::new(Labels::from_pairs([("i", instance.to_string())]), 100.0)).collect()
    }
}

pub(crate) fn alert_labels(rule: usize, instance: usize) -> Labels {
    Labels::from_pairs([("alertname", format!("A{rule}")), ("i", instance.to_string())])
}

/// The rule and instance of an alert.
pub(crate) fn identify(labels: &Labels) -> (usize, usize) {
    (labels.get("alertname").unwrap()[1..].parse().unwrap(), labels.get("i").unwrap().parse().unwrap())
}

#[derive(Clone)]
pub(crate) struct Rule {
    pub(crate) hold: Duration,
    pub(crate) keep_firing_for: Duration,
    pub(crate) notifies: bool,
    /// It reads a recording rule that stands before it.
    chained: bool,
    threshold: u32,
    /// Two while a move has arrived with its addition first; none while it is deleted.
    pub(crate) files: BTreeSet<usize>,
}

#[derive(Clone)]
pub(crate) struct RuleSet {
    pub(crate) rules: Vec<Rule>,
    pub(crate) intervals: [Duration; FILES],
    /// Raised by a rename.
    names: [u32; FILES],
    pub(crate) broken: Option<usize>,
}

fn one_of(seconds: &[i64]) -> Duration {
    Duration::from_secs(seconds[fastrand::usize(..seconds.len())])
}

fn interval() -> Duration {
    one_of(&[15, 30, 30, 60, 60, 90, 300])
}

impl RuleSet {
    pub(crate) fn random() -> Self {
        let rule = |_| Rule {
            hold: one_of(&[0, 0, 30, 120]),
            keep_firing_for: one_of(&[0, 0, 90]),
            notifies: chance(0.5),
            chained: chance(0.3),
            threshold: 1,
            files: BTreeSet::from([fastrand::usize(..FILES)]),
        };
        Self {
            rules: (0..RULES).map(rule).collect(),
            intervals: [(); FILES].map(|()| interval()),
            names: [0; FILES],
            broken: None,
        }
    }

    pub(crate) fn file_name(&self, file: usize) -> String {
        format!("rules/{file}-{}.yml", self.names[file])
    }

    pub(crate) fn files(&self) -> BTreeMap<String, String> {
        let mut files = BTreeMap::new();
        for (number, rule) in self.rules.iter().enumerate() {
            for &file in &rule.files {
                let header = || format!("groups:\n- name: g\n  interval: {}\n  rules:\n", self.intervals[file]);
                let text = files.entry(self.file_name(file)).or_insert_with(header);
                let mut expr = format!("m{number} > {}", rule.threshold);
                if rule.chained {
                    writeln!(text, "  - {{record: rec{number}, expr: {expr}}}").unwrap();
                    expr = format!("rec{number}");
                }
                let notify = if rule.notifies { ", notify: {channels: [ops], repeat_after: 10m}" } else { "" };
                let Rule { hold, keep_firing_for, .. } = rule;
                writeln!(
                    text,
                    "  - {{alert: A{number}, expr: {expr}, for: {hold}, keep_firing_for: {keep_firing_for}{notify}}}"
                )
                .unwrap();
            }
        }
        if let Some(text) = self.broken.and_then(|file| files.get_mut(&self.file_name(file))) {
            text.push_str("  - {oops\n");
        }
        files
    }

    /// A broken file counts, since its last good version stays.
    pub(crate) fn changes_expressions(&self, before: &Self) -> bool {
        self.broken.is_some() || self.rules.iter().zip(&before.rules).any(|(new, old)| new.threshold != old.threshold)
    }

    /// One edit, as the one or two uploads that make it.
    pub(crate) fn edit(&self) -> Vec<Self> {
        let (mut next, number, file) = (self.clone(), fastrand::usize(..RULES), fastrand::usize(..FILES));
        let rule = &mut next.rules[number];
        match fastrand::u8(..9) {
            0 => rule.threshold += 1,
            1 => rule.hold = one_of(&[0, 30, 120, 600]),
            2 => next.intervals[file] = interval(),
            3 => next.names[file] += 1,
            4 => return vec![Self { broken: Some(file), ..self.clone() }, next],
            5 if !rule.files.is_empty() => rule.files.clear(),
            _ => {
                let mut halfway = self.clone();
                match chance(0.5) {
                    true => _ = halfway.rules[number].files.insert(file),
                    false => halfway.rules[number].files.clear(),
                }
                rule.files = BTreeSet::from([file]);
                return vec![halfway, next];
            }
        }
        vec![next]
    }
}
