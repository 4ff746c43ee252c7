//! One object's status over time, rebuilt backwards from the present.
//!
//! The present is known exactly, and each transition says what its alert was before. So no starting state is stored,
//! and an alert that has fired for longer than the history goes back still counts.

use std::collections::{BTreeMap, HashSet};

use nightbell_series::{Labels, Timestamp};
use serde::Serialize;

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
    shares: BTreeMap<Severity, f64>,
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
    pub(super) fn summary(&self, start: Timestamp, end: Timestamp) -> Summary {
        let status_at_start =
            self.steps.iter().find(|(at, _)| *at <= start).map_or(self.status(), |(_, status)| *status);
        let (mut status, mut since) = (status_at_start, start);
        let mut millis = [0; Severity::ALL.len()];
        let mut changes = Vec::new();
        for &(at, to) in self.steps.iter().rev().filter(|(at, _)| start < *at && *at <= end) {
            if to != status {
                millis[status as usize] += (at - since).millis();
                changes.push(Change { at, from: status, to });
                (status, since) = (to, at);
            }
        }
        // A range of no length is wholly in its one status.
        millis[status as usize] += (end - since).millis().max(i64::from(start == end));
        let whole = millis.iter().sum::<i64>() as f64;
        let shares = Severity::ALL.into_iter().zip(millis.map(|part| part as f64 / whole)).collect();
        Summary { status_at_start, changes, shares }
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
        let summary = timeline.summary(Timestamp::from_millis(start), Timestamp::from_millis(end));
        let changes = summary.changes.iter().map(|change| (change.at.millis(), change.to)).collect();
        (summary.status_at_start, changes, summary.shares.into_values().collect())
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
