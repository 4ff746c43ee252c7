//! The invariants that the ledger cannot check one commit at a time.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use nightbell_engine::{AlertState, GroupState, Phase, Series};
use nightbell_ruler::{HistoryCursor, HistoryReader, MOVE_GRACE};
use nightbell_series::{Duration, Labels, Timestamp};

use crate::ledger::Change;
use crate::metric_store::is_stale;
use crate::rule_set::{INSTANCES, RuleSet, Truth, alert_labels, identify};
use crate::world::{START, State, World};

/// A time during which sync could have found a rule in no file.
pub(crate) struct Absence {
    pub(crate) rule: usize,
    pub(crate) began: Timestamp,
    pub(crate) ended: Option<Timestamp>,
    /// When a sync that began after its end had finished.
    pub(crate) return_seen: Option<Timestamp>,
}

pub(crate) fn none_has_expired(world: &World) {
    let (now, mut state) = (world.clock.now(), world.state());
    let just_committed = |labels: &Labels| {
        let mut recent =
            state.ledger.changes.iter().rev().take_while(|change| now - change.committed_at < Duration::from_secs(1));
        recent.any(|change| change.labels == *labels)
    };
    let firing = state.ledger.active().into_iter().filter(|alert| alert.state() == AlertState::Firing);
    let mut lost = firing.filter(|a| {
        state.alertmanager.get(&a.labels).is_none_or(|post| post.ends_at <= now) && !just_committed(&a.labels)
    });
    if let Some(what) =
        lost.next().map(|a| format!("{a:?} fires and Alertmanager has {:?}", state.alertmanager.get(&a.labels)))
    {
        state.ledger.violate(now, what);
    }
}

/// Judges a run that has ended in calm weather.
pub(crate) async fn judge(world: &World, truth: &Truth, rules: &RuleSet, absences: &[Absence]) {
    let now = world.clock.now();
    let mut history = Vec::new();
    let mut reader = HistoryReader::new(world, START - Duration::MINUTE * 10, HistoryCursor { at: now, id: u64::MAX });
    while let Some(batch) = reader.next().await.unwrap() {
        history.extend(batch.rules.into_iter().flat_map(|rule| rule.transitions).map(|t| (t.labels, t.from, t.to)));
    }
    let mut state = world.state();
    let mut committed: Vec<_> = state.ledger.changes.iter().map(|c| (c.labels.clone(), c.from, c.to)).collect();
    history.sort();
    committed.sort();
    let mut found = Vec::new();
    if history != committed {
        found.push(format!("the history has {} transitions and {} were committed", history.len(), committed.len()));
    }
    found.extend(state.ledger.changes.iter().filter_map(|change| false_ending(change, truth, absences)));
    found.extend(
        state.ledger.groups.values().filter(|g| g.owes() || !g.departed.is_empty()).map(|g| format!("not done: {g:?}")),
    );
    found.extend(final_alerts(&state, truth, rules));
    found.extend(unmarked_series(&state));
    found.extend(channel_faults(&state, rules));
    found.into_iter().for_each(|what| state.ledger.violate(now, what));
}

/// An alert may end only because its condition did, or because its rule was still in no file after the grace.
fn false_ending(change: &Change, truth: &Truth, absences: &[Absence]) -> Option<String> {
    let (rule, instance) = identify(&change.labels);
    let absences = || absences.iter().filter(|absence| absence.rule == rule && absence.began <= change.committed_at);
    let justified = match change.evaluation {
        _ if change.to != AlertState::Inactive => true,
        Some((at, false)) => !truth.holds(rule, instance, at),
        Some((_, true)) | None => absences().any(|first| {
            let expiry = first.began + MOVE_GRACE;
            let absent_then = absences().any(|absence| absence.ended.is_none_or(|ended| expiry <= ended));
            expiry <= change.committed_at && first.return_seen.is_none_or(|seen| expiry <= seen) && absent_then
        }),
    };
    (!justified).then(|| format!("a false ending: {change:?}"))
}

/// What is true is firing, and Alertmanager has the last committed word on every alert.
fn final_alerts(state: &State, truth: &Truth, rules: &RuleSet) -> Vec<String> {
    let mut found = Vec::new();
    for (rule, instance) in (0..rules.rules.len()).flat_map(|rule| (0..INSTANCES).map(move |instance| (rule, instance)))
    {
        let labels = alert_labels(rule, instance);
        let changes = || state.ledger.changes.iter().rev().filter(|change| change.labels == labels);
        let should_fire = !rules.rules[rule].files.is_empty() && truth.holds(rule, instance, truth.frozen_at);
        let last = changes().next();
        if last.is_some_and(|change| change.to == AlertState::Firing) != should_fire {
            found.push(format!("{labels} should fire: {should_fire}, and its last change is {last:?}"));
        }
        let post = state.alertmanager.get(&labels);
        let agrees = match last.and_then(|change| change.alert.as_ref()).map(|alert| alert.phase) {
            Some(Phase::Firing { fired_at, .. }) => post.is_some_and(|post| post.starts_at == fired_at),
            // A post that was delayed past the resolve is mended by expiry, so having had the resolve is enough.
            Some(Phase::Resolved { resolved_at, .. }) => {
                state.posts.iter().any(|p| p.labels == labels && p.ends_at == resolved_at)
            }
            Some(Phase::Pending) | None => true,
        };
        if !agrees {
            found.push(format!("Alertmanager has {post:?} after {last:?}"));
        }
    }
    found
}

fn unmarked_series(state: &State) -> Vec<String> {
    let rules = state.ledger.groups.values().flat_map(GroupState::rule_states);
    let live: BTreeSet<_> = rules.flat_map(|rule| rule.live_series()).collect();
    let ended = state.ledger.series.iter().filter(|((labels, series), _)| !live.contains(&(labels, *series)));
    let unmarked = |((labels, series), committed): (&(Labels, Series), &BTreeSet<Timestamp>)| {
        let labels = labels.with(series.overrides().iter().copied());
        let (at, value) = state.metrics.series.get(&labels)?.last()?;
        // A tick that wrote for a later rule and then died has committed nothing.
        (!is_stale(*value) && committed.contains(at)).then(|| format!("{labels} has no stale marker after {at}"))
    };
    ended.filter_map(unmarked).collect()
}

/// Less repeats of a key, the channel hears each firing, and then its resolve exactly once.
fn channel_faults(state: &State, rules: &RuleSet) -> Vec<String> {
    let (mut found, mut by_key) = (Vec::new(), BTreeMap::new());
    let (mut announced, mut open, mut resolved) = (HashSet::new(), HashSet::new(), HashSet::new());
    for message in &state.heard {
        match by_key.insert(&message.key, message) {
            Some(earlier) if earlier != message => found.push(format!("two messages have the key {}", message.key)),
            Some(_) => continue,
            None => {}
        }
        for episode in message.firing.iter().map(|post| (&post.labels, post.starts_at)) {
            announced.insert(episode);
            // A deleted rule that comes back can adopt its old start, so an episode can open twice.
            open.insert(episode);
        }
        for episode in message.resolved.iter().map(|post| (&post.labels, post.starts_at)) {
            resolved.insert(episode);
            if !open.remove(&episode) {
                found.push(format!("the resolve of {episode:?} came unannounced or twice"));
            }
        }
    }
    for change in state.ledger.changes.iter().filter(|change| rules.rules[identify(&change.labels).0].notifies) {
        let Some(fired_at) = change.alert.as_ref().and_then(|alert| alert.fired_at()) else { continue };
        let heard = if change.to == AlertState::Firing { &announced } else { &resolved };
        if !heard.contains(&(&change.labels, fired_at)) {
            found.push(format!("the channel never heard of {change:?}"));
        }
    }
    found
}
