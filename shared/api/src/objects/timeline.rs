//! One object's status over time, rebuilt backwards from the present.
//!
//! The present is known exactly, and each transition says what its alert was before. So no starting state is stored,
//! and an alert that has fired for longer than the history goes back still counts.

use std::collections::{BTreeMap, HashSet};

use nightbell_series::{Labels, Timestamp};
use serde::Serialize;

use super::watch::Watch;
use crate::severity::Severity;

#[derive(Default)]
pub(super) struct Timeline {
    /// The alerts that fired at the time reached. As a set, it is unmoved by a commit made after the snapshot.
    firing: HashSet<Labels>,
    by_severity: [usize; Severity::ALL.len()],
    /// The status from each time on, newest first.
    steps: Vec<(Timestamp, Severity)>,
}

#[derive(Debug, PartialEq, Serialize)]
#[serde(rename_all = "camelCase")]
pub(super) struct Summary {
    status_at_start: Severity,
    changes: Vec<Change>,
    shares: Shares,
    /// Oldest first.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    unknown: Vec<Gap>,
}

#[derive(Debug, PartialEq, Serialize)]
struct Shares {
    #[serde(flatten)]
    known: BTreeMap<Severity, f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    unknown: Option<f64>,
}

/// A time in which nothing fired, and no rule is known to have looked.
#[derive(Debug, PartialEq, Serialize)]
struct Gap {
    start: Timestamp,
    end: Timestamp,
}

#[derive(Debug, PartialEq, Serialize)]
struct Change {
    at: Timestamp,
    from: Severity,
    to: Severity,
}

impl Timeline {
    pub(super) fn set(&mut self, alert: &Labels, firing: bool) {
        let count = &mut self.by_severity[Severity::of(alert) as usize];
        if firing {
            *count += usize::from(self.firing.insert(alert.clone()));
        } else {
            *count -= usize::from(self.firing.remove(alert));
        }
    }

    /// Steps back over one transition. Those at one time make one step.
    pub(super) fn undo(&mut self, at: Timestamp, alert: &Labels, fired_before: bool) {
        if self.steps.last().is_none_or(|(last, _)| *last != at) {
            self.steps.push((at, self.status()));
        }
        self.set(alert, fired_before);
    }

    fn status(&self) -> Severity {
        Severity::ALL.into_iter().rfind(|severity| self.by_severity[*severity as usize] > 0).unwrap_or(Severity::Ok)
    }

    /// Every transition after `start` must have been undone.
    pub(super) fn summary(&self, start: Timestamp, end: Timestamp, watch: Option<Watch>) -> Summary {
        let status_at_start =
            self.steps.iter().find(|(at, _)| *at <= start).map_or(self.status(), |(_, status)| *status);
        let (mut status, mut since) = (status_at_start, start);
        let mut millis = [0; Severity::ALL.len()];
        let (mut changes, mut unknown) = (Vec::new(), Vec::new());
        let mut spend = |status: Severity, from: Timestamp, until: Timestamp| {
            millis[status as usize] += (until - from).millis();
            if status == Severity::Ok {
                let Watch { first, last } = watch.unwrap_or(Watch { first: until, last: until });
                let gaps = [Gap { start: from, end: first.min(until) }, Gap { start: last.max(from), end: until }];
                unknown.extend(gaps.into_iter().filter(|gap| gap.start < gap.end));
            }
        };
        for &(at, to) in self.steps.iter().rev().filter(|(at, _)| start < *at && *at <= end) {
            if to != status {
                spend(status, since, at);
                changes.push(Change { at, from: status, to });
                (status, since) = (to, at);
            }
        }
        spend(status, since, end);
        // A range of no length is wholly in its one status.
        millis[status as usize] += i64::from(start == end);
        let whole = millis.iter().sum::<i64>() as f64;
        let unwatched: i64 = unknown.iter().map(|gap| (gap.end - gap.start).millis()).sum();
        millis[Severity::Ok as usize] -= unwatched;
        let known = Severity::ALL.into_iter().zip(millis.map(|part| part as f64 / whole)).collect();
        let shares = Shares { known, unknown: (unwatched > 0).then_some(unwatched as f64 / whole) };
        Summary { status_at_start, changes, shares, unknown }
    }
}

#[cfg(test)]
mod tests {
    use super::Severity::{Critical, Ok, Warning};
    use super::*;

    fn alert(severity: &str) -> Labels {
        Labels::from_pairs([("severity", severity)])
    }

    fn outline(timeline: &Timeline, start: i64, end: i64) -> (Severity, Vec<(i64, Severity)>, Vec<f64>) {
        let (first, last) = (Timestamp::from_millis(start), Timestamp::from_millis(end));
        let summary = timeline.summary(first, last, Some(Watch { first, last }));
        let changes = summary.changes.iter().map(|change| (change.at.millis(), change.to)).collect();
        (summary.status_at_start, changes, summary.shares.known.into_values().collect())
    }

    #[test]
    fn overlapping_severities_give_the_worst_and_end_in_one_change() {
        let mut timeline = Timeline::default();
        for (at, severity, fired_before) in
            [(70, "critical", true), (70, "warning", true), (40, "critical", false), (20, "warning", false)]
        {
            timeline.undo(Timestamp::from_millis(at), &alert(severity), fired_before);
        }
        let changes = vec![(20, Warning), (40, Critical), (70, Ok)];
        assert_eq!(outline(&timeline, 0, 100), (Ok, changes, vec![0.5, 0.0, 0.2, 0.0, 0.3]));
        assert_eq!(outline(&timeline, 20, 60), (Warning, vec![(40, Critical)], vec![0.0, 0.0, 0.5, 0.0, 0.5]));
        assert_eq!(outline(&timeline, 50, 50), (Critical, vec![], vec![0.0, 0.0, 0.0, 0.0, 1.0]));
    }

    #[test]
    fn quiet_time_that_no_rule_watched_is_unknown() {
        let at = Timestamp::from_millis;
        let mut timeline = Timeline::default();
        timeline.undo(at(60), &alert("critical"), true);
        timeline.undo(at(50), &alert("critical"), false);
        let summary = timeline.summary(at(0), at(100), Some(Watch { first: at(30), last: at(80) }));
        assert_eq!(summary.unknown, [Gap { start: at(0), end: at(30) }, Gap { start: at(80), end: at(100) }]);
        assert_eq!((summary.shares.known[&Ok], summary.shares.unknown), (0.4, Some(0.5)));
        assert_eq!(timeline.summary(at(0), at(100), None).shares.unknown, Some(0.9));
    }

    #[test]
    fn an_alert_older_than_the_history_counts_throughout() {
        let mut timeline = Timeline::default();
        timeline.set(&alert("critical"), true);
        timeline.undo(Timestamp::from_millis(50), &alert("warning"), true);
        assert_eq!(outline(&timeline, 0, 100), (Critical, vec![], vec![0.0, 0.0, 0.0, 0.0, 1.0]));
    }

    #[test]
    fn a_transition_that_the_snapshot_missed_changes_nothing() {
        let mut timeline = Timeline::default();
        timeline.undo(Timestamp::from_millis(99), &alert("critical"), false);
        assert_eq!(outline(&timeline, 0, 100), (Ok, vec![], vec![1.0, 0.0, 0.0, 0.0, 0.0]));
    }
}
