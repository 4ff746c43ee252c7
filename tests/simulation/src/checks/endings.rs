//! An alert ends only because its condition did, its rule says so, or its rule has been gone for the grace.

use nightbell_engine::{AlertState, Reason};
use nightbell_rules::OnError;
use nightbell_series::{Duration, Timestamp};

use super::{Story, touches};
use crate::journal::Change;
use crate::rule_set::Kind;
use crate::truth::{CONSTANT, instance_of};
use crate::world::State;

/// Longer than it takes a twin in the slowest group to see what the other saw.
const RECENT: Duration = Duration::from_mins(45);

/// Failure upon failure holds an alert that every answer lacks for no longer than this.
const LONGEST_RECOVERY: Duration = Duration::from_mins(15);

pub(crate) fn false_ones(state: &State, story: &Story) -> Vec<String> {
    let ended = state.journal.changes.iter().filter(|change| change.to == AlertState::Inactive || change.restarted);
    let describe = |change: &Change| {
        let Change { labels, from, committed_at, evaluations, error, departed, rule, .. } = change;
        format!(
            "a false ending of {labels} at {committed_at}: {from:?}, {:?} {:?}, {evaluations:?}, {error:?}, departed {departed:?}",
            rule.id, rule.spec.expr
        )
    };
    ended.filter(|change| !is_justified(change, state, story).unwrap_or(true)).map(describe).collect()
}

/// `None` for an alert that is not judged.
fn is_justified(change: &Change, state: &State, story: &Story) -> Option<bool> {
    let (number, instance) = (change.rule.number()?, instance_of(&change.labels)?);
    let (rule, spec) = (&story.rules.rules[number], &change.rule.spec);
    // It was raised without its team, or was inherited from a namesake.
    if change.labels != rule.alert_labels(instance) || story.damaged.contains(&spec.name) {
        return None;
    }
    let on_error = spec.alerting.as_ref()?.on_error;
    if let Some(is_replaced) = change.departed {
        let lately = |times: &[(usize, Timestamp)], since: Timestamp, until: Timestamp| {
            times.iter().filter(|(rule, at)| *rule == number && (since..until).contains(at)).count()
        };
        let (now, began) = (change.committed_at, change.active_at?);
        // A twin judges for itself what began after its copy was made, and may have been in another state.
        let may_differ = change.elsewhere == AlertState::Pending
            || on_error == OnError::Ok
            || touches(&state.holes, change.evaluations.0?, now)
            || lately(&story.edits, began - RECENT, began + Duration::MINUTE * 2) > 0
            || lately(&story.edits, now - RECENT, now) > 2
            || story.rules.files.iter().any(|file| file.limit > 0);
        let is_up_to_twin = instance != CONSTANT || ((is_replaced || change.has_twin) && may_differ);
        let goes_on_paused = lately(&story.pauses, now - RECENT * 2, now) > 0;
        let is_carried_on = change.elsewhere >= change.from;
        return Some(is_carried_on || is_up_to_twin || goes_on_paused || story.absences.outlasted_grace(number, now));
    }
    let (before, at) = (change.evaluations.0?, change.evaluations.1?);
    // The second of two steps in one commit clears the error of the first.
    let may_have_failed = change.error.is_some()
        || ((change.restarted || change.reason == Some(Reason::Error))
            && touches(&story.storms, before, change.committed_at + Duration::MINUTE));
    if spec.paused
        || change.doubted_since.is_some_and(|since| at - since >= LONGEST_RECOVERY)
        || (on_error == OnError::Ok && may_have_failed)
        || (change.from == AlertState::Pending && at - before > Duration::MINUTE * 60)
    {
        return Some(true);
    }
    // A rule that has fallen behind finishes two slots at once, and a reader may see a twin's slightly older sample.
    let slack = if rule.kind == Kind::Chained { Duration::MINUTE * 6 } else { Duration::ZERO };
    let (from, to) = (before.min(at) - slack - change.rule.query_offset, at - change.rule.query_offset);
    if story.truth.throughout(number, instance, from, to) != Some(true) {
        return Some(true);
    }
    // Nothing can be done about an outage that the rule did not meet, or about one outage upon another.
    let last_query = if rule.looks_up_team { at } else { to };
    let holes: Vec<_> = state
        .holes
        .iter()
        .filter(|(began, ended)| *began <= last_query && to - Duration::MINUTE * 30 <= *ended)
        .collect();
    let is_unseen = |(began, ended): &(Timestamp, Timestamp)| {
        from <= *ended && (holes.len() > 1 || change.failed_at < Some(*began))
    };
    Some(holes.iter().any(|hole| is_unseen(hole)))
}
