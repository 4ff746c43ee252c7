//! What each committed state must be like, and which holds and other events it shows.

use std::collections::HashSet;

use nightbell_engine::{
    Alert, AlertState, Departed, Fate, GroupState, Origin, Phase, Progress, Reason, RuleState, Wait,
};
use nightbell_series::{Duration, Labels, Timestamp};

use crate::journal::Journal;

/// The events that a commit shows, and its faults. `bytes` is its size.
pub(crate) fn inspect(
    journal: &Journal,
    before: Option<&GroupState>,
    after: &GroupState,
    bytes: usize,
) -> (Vec<String>, Vec<String>) {
    let (mut events, mut faults) = (Vec::new(), Vec::new());
    let items: usize = after.rule_states().map(|rule| 1 + rule.alerts.len() + rule.recorded.len()).sum();
    if after.history.is_empty() && bytes > 400 + 150 * items {
        faults.push(format!("{} takes {bytes} bytes for {items} rules, alerts and series", after.file));
    }
    for rule in after.rule_states() {
        let old = before.and_then(|before| before.rule_states().find(|old| old.id == rule.id));
        if old == Some(rule) {
            continue;
        }
        events.extend(holds(rule).map(|hold| format!("hold: {hold}")));
        events.extend(
            rule.alerts.iter().filter(|a| a.origin != Origin::Series).map(|a| format!("stand-in: {:?}", a.origin)),
        );
        let error = rule.error.as_deref().unwrap_or_default();
        let happenings = [
            ("copy made", old.is_none() && !rule.alerts.is_empty()),
            ("rule behind", rule.progress == Progress::Behind && !error.contains("clock")),
            ("two steps in one commit", old.is_some_and(|old| old.progress == Progress::Behind) && steps_twice(after)),
            ("tick cut off a query", error.contains("was not answered")),
            (
                "slot finished later",
                old.is_some_and(|old| old.evaluated_at == rule.evaluated_at && old.error.is_some()) && error.is_empty(),
            ),
        ];
        events.extend(happenings.into_iter().filter(|(_, happened)| *happened).map(|(event, _)| event.to_owned()));
        // What is given up in one commit goes in the next.
        if old.is_some_and(|old| old.evaluated_at < rule.evaluated_at && !old.owes()) && after.slot == rule.evaluated_at
        {
            faults.extend(hoarded(journal, rule));
        }
        ledgers(journal, rule, &mut events, &mut faults);
    }
    (events, faults)
}

/// Whether the newest history has two changes of one alert.
fn steps_twice(group: &GroupState) -> bool {
    let rules = group.history.last().into_iter().flat_map(|batch| &batch.rules);
    let mut seen = HashSet::new();
    rules.flat_map(|rule| &rule.transitions).any(|transition| !seen.insert(&transition.labels))
}

fn holds(rule: &RuleState) -> impl Iterator<Item = &'static str> {
    let error = rule.error.as_deref().unwrap_or_default();
    let active = rule.alerts.iter().filter(|alert| alert.is_active());
    active.filter_map(move |alert| match alert.reason {
        _ if error.contains("clock is") => Some("clock"),
        _ if error.contains("exceeded limit") => Some("limit"),
        Some(Reason::Error) => Some("failed query"),
        Some(Reason::Held) if error.contains("may be missing") => Some("missing input"),
        Some(Reason::Recovering) => Some("recovery"),
        Some(Reason::LookupFailed) => Some("lookup"),
        Some(Reason::RuleDeleted) => Some("removed rule"),
        _ => None,
    })
}

/// Only a channel can be owed an end for longer than Alertmanager keeps an alert of the slowest group.
fn hoarded(journal: &Journal, rule: &RuleState) -> Option<String> {
    let known = journal.rules.get(&rule.id).filter(|_| journal.clock_wrong_at.is_none())?;
    let heard = |alert: &Alert| {
        ["ops", "chat"].iter().any(|channel| known.reaches(channel, &alert.labels, &journal.quiet))
            || has_channel(alert)
    };
    let is_old = |alert: &&Alert| matches!(alert.phase, Phase::Resolved { resolved_at, .. } if Some(resolved_at + Duration::from_mins(55)) < rule.evaluated_at);
    rule.alerts.iter().filter(|alert| !heard(alert)).find(is_old).map(|alert| format!("{alert:?} is still kept"))
}

fn has_channel(alert: &Alert) -> bool {
    !alert.ledger.channels.is_empty()
}

/// Nothing counts as told before its destination has taken it.
fn ledgers(journal: &Journal, rule: &RuleState, events: &mut Vec<String>, faults: &mut Vec<String>) {
    for alert in &rule.alerts {
        let is_left = alert.ledger.end.as_ref().is_some_and(|end| end.left_to_another);
        events.extend(is_left.then(|| "end left to another rule".to_owned()));
        for (to, entry) in alert.ledger.entries() {
            let wait = entry.owed.as_ref().and_then(|owed| match owed.wait {
                Wait::Deferred => Some("end deferred"),
                Wait::Silenced => Some("page silenced"),
                Wait::Muted => Some("page muted"),
                Wait::No | Wait::Outranked => None,
            });
            events.extend(wait.map(str::to_owned));
            let taken = journal.paged.get(&(to.channel().map(str::to_owned), alert.labels.clone()));
            let is_recent = |taken: &Timestamp| journal.clock_wrong_at.is_some() || alert.fired_at() <= Some(*taken);
            if alert.state() == AlertState::Firing
                && entry.owed.is_none()
                && entry.told_at.is_some()
                && !taken.is_some_and(is_recent)
            {
                faults.push(format!("{to:?} counts as told of {alert:?}, and last took it at {taken:?}"));
            }
        }
    }
}

/// An alert can fire, end and be pending again within one commit.
pub(crate) fn remember_superseded_end(
    alert: &Alert,
    episodes: &mut HashSet<(Labels, Timestamp)>,
    ends: &mut HashSet<(Labels, Timestamp)>,
) {
    if let Some(end) = &alert.ledger.end {
        episodes.insert((alert.labels.clone(), end.fired_at));
        ends.insert((alert.labels.clone(), end.resolved_at));
    }
}

pub(crate) fn is_replaced(departed: &Departed) -> bool {
    departed.fate == Fate::Replaced
}
