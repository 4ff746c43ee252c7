//! An alert ends only because its condition did, its rule says so, or its rule has been gone for the grace.

use nightbell_engine::AlertState;
use nightbell_rules::OnError;
use nightbell_series::{Duration, Timestamp};

use super::{Story, touches};
use crate::journal::Change;
use crate::rule_set::Kind;
use crate::truth::{CONSTANT, instance_of};
use crate::world::State;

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
    if let Some(is_replaced) = change.departed {
        // A twin judges for itself what began after its copy was made.
        let is_up_to_twin = is_replaced
            && (instance != CONSTANT || change.elsewhere == AlertState::Pending || is_edited(change, story));
        let is_carried_on = change.elsewhere >= change.from;
        return Some(is_carried_on || is_up_to_twin || story.absences.outlasted_grace(number, change.committed_at));
    }
    let (before, at) = (change.evaluations.0?, change.evaluations.1?);
    let on_error = spec.alerting.as_ref()?.on_error;
    let may_have_failed = change.error.is_some()
        || (change.restarted && touches(&story.storms, before, change.committed_at + Duration::MINUTE));
    if spec.paused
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
    let holes: Vec<_> =
        state.holes.iter().filter(|(began, ended)| *began <= to && to - Duration::MINUTE * 30 <= *ended).collect();
    let is_unseen = |(began, ended): &(Timestamp, Timestamp)| {
        from <= *ended && (holes.len() > 1 || change.failed_at < Some(*began))
    };
    Some(holes.iter().any(|hole| is_unseen(hole)))
}

/// Whether the rule's copies may have been in another state than it: paused, limited, new or of another interval.
fn is_edited(change: &Change, story: &Story) -> bool {
    let since = change.committed_at - Duration::MINUTE * 45;
    let edits = story
        .edits
        .iter()
        .filter(|(rule, at)| Some(*rule) == change.rule.number() && since < *at && *at < change.committed_at);
    edits.count() > 2 || story.rules.files.iter().any(|file| file.limit > 0)
}
