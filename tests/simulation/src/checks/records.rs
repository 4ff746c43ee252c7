//! What a finished run must have left in the history, the metric store and the channels.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_engine::{AlertState, Series};
use nightbell_ruler::{HistoryCursor, HistoryReader};
use nightbell_series::{Duration, Labels, Timestamp};

use super::{Story, touches};
use crate::journal::Change;
use crate::metric_store::is_stale;
use crate::rule_set::RULES;
use crate::trace;
use crate::truth::{CONSTANT, instance_of};
use crate::weather::Lasting;
use crate::world::{START, State, World};

const CATCH_UP: Duration = Duration::from_mins(30);

/// The history has each committed transition once.
pub(crate) async fn history(world: &World) -> Option<String> {
    let mut counts: BTreeMap<(Labels, AlertState, AlertState), i64> = BTreeMap::new();
    let newest = HistoryCursor::last_at(world.clock.now() + Duration::MINUTE * 120);
    let mut reader = HistoryReader::new(world, START - Duration::MINUTE * 120, newest);
    let mut written = BTreeSet::new();
    while let Some(batch) = reader.next().await.unwrap() {
        written.insert(batch.id);
        for transition in batch.rules.into_iter().flat_map(|rule| rule.transitions) {
            trace::mention(batch.at, || format!("history {transition:?}"));
            *counts.entry((transition.labels, transition.from, transition.to)).or_default() += 1;
        }
    }
    let state = world.state();
    // A group in a folder that is kept has had no tick in which to write its last batches.
    let kept = state.journal.groups.values().filter(|group| !group.file.starts_with(&state.root));
    for batch in kept.flat_map(|group| &group.history).filter(|batch| !written.contains(&batch.id)) {
        for transition in batch.rules.iter().flat_map(|rule| &rule.transitions) {
            *counts.entry((transition.labels.clone(), transition.from, transition.to)).or_default() += 1;
        }
    }
    // A rule that has fallen behind makes two steps in one commit, of which the journal sees only the sum.
    let is_exact =
        !["rule behind", "two steps in one commit"].iter().any(|event| state.journal.events.contains_key(*event));
    let mut balance: BTreeMap<(&Labels, AlertState), i64> = BTreeMap::new();
    for change in
        state.journal.changes.iter().filter(|change| change.departed != Some(true) && change.from != change.to)
    {
        trace::mention(change.committed_at, || format!("change {} {:?} {:?}", change.labels, change.from, change.to));
        *counts.entry((change.labels.clone(), change.from, change.to)).or_default() -= 1;
    }
    for ((labels, from, to), surplus) in &counts {
        *balance.entry((labels, *from)).or_default() -= surplus;
        *balance.entry((labels, *to)).or_default() += surplus;
    }
    let wrong = counts.iter().find(|((labels, from, to), surplus)| {
        **surplus != 0 && (is_exact || balance[&(labels, *from)] != 0 || balance[&(labels, *to)] != 0)
    });
    wrong.map(|(what, surplus)| format!("the history has {what:?} {surplus} times more than it was committed"))
}

/// A channel hears of every firing, however brief and whatever outage it fell in.
pub(crate) fn unheard_pages(state: &State, story: &Story) -> Vec<String> {
    let quiet = &state.journal.quiet;
    let fired = state.journal.changes.iter().filter(|change| {
        // A page that is still untold when a silence begins can end within it.
        let may_hide = |(_, until): &(_, Timestamp)| {
            change.committed_at - Duration::MINUTE < *until || !story.wrong_clocks.is_empty()
        };
        // A `notify` that is added takes the routed channel away.
        let is_edited = |(rule, at): &(usize, Timestamp)| {
            Some(*rule) == change.rule.number() && change.committed_at - Duration::MINUTE * 30 < *at
        };
        let may_be_rerouted = !change.rule.notifies("ops") && story.edits.iter().any(is_edited);
        change.to == AlertState::Firing
            && !may_be_rerouted
            && change.rule.reaches("ops", &change.labels, quiet)
            && !quiet.spans(&change.labels).iter().any(may_hide)
    });
    let is_heard =
        |labels: &Labels, since| state.journal.paged.get(&(Some("ops".into()), labels.clone())) >= Some(&since);
    let is_ticked = |change: &&Change| {
        let mut groups =
            state.journal.groups.values().filter(|group| group.rule_states().any(|rule| rule.id == change.rule.id));
        groups.all(|group| group.file.starts_with(&state.root)) && !story.damaged.contains(&change.rule.spec.name)
    };
    // Where another rule fires the same, or is a copy that does, the channel may have heard it from that one.
    // Firings at one slot, as when a failed rule is run again, are one piece of news.
    let since = |change: &Change| {
        change
            .evaluations
            .1
            .filter(|at| change.evaluations.0 == Some(*at))
            .map_or(change.committed_at, |slot| slot.min(change.committed_at))
    };
    let unheard =
        fired.filter(|change| change.elsewhere != AlertState::Firing && !is_heard(&change.labels, since(change)));
    unheard
        .filter(is_ticked)
        .map(|change| format!("the channel never heard of {} at {}", change.labels, change.committed_at))
        .collect()
}

/// Every series that has ended has its stale marker.
pub(crate) fn unmarked_series(state: &State, story: &Story) -> Vec<String> {
    let live: BTreeSet<_> = state.journal.rule_states().flat_map(|rule| rule.live_series()).collect();
    let ended = state.journal.series.iter().filter(|((labels, series), _)| !live.contains(&(labels, *series)));
    let unmarked = |((labels, series), committed): (&(Labels, Series), &Option<Timestamp>)| {
        let labels = labels.with(series.overrides().iter().copied());
        let (at, value) = state.metrics.series.get(&labels)?.last()?;
        // Two writers of one series can get in each other's way, and a replaced rule leaves its series to another.
        let name = labels.get("alertname").filter(|name| name.starts_with('A')).or(labels.get("rulename"));
        let writers = (0..RULES).filter(|&n| {
            name.map_or(labels.get("__name__") == Some(&format!("rec{n}")), |name| {
                name == format!("A{}", story.rules.rules[n].name)
            })
        });
        let writers: Vec<usize> = writers.collect();
        let is_shared = writers.len() > 1
            || story.edits.iter().any(|(rule, edited)| writers.contains(rule) && *edited < *at + Duration::MINUTE * 15);
        let is_excused = is_shared
            || !story.damaged.is_empty()
            || touches(&story.wrong_clocks, *at - Duration::MINUTE * 2, *at + Duration::MINUTE * 30);
        // A tick that wrote for a later rule and then died has committed nothing.
        (!is_stale(*value) && *committed == Some(*at) && !is_excused)
            .then(|| format!("{labels} has no stale marker after {at}"))
    };
    ended.filter_map(unmarked).collect()
}

/// Once the weather is fair again, a recording rule fills in every slot that it missed within `catch_up`.
pub(crate) fn gaps(state: &mut State, story: &Story) -> Vec<String> {
    let (mut faults, mut checked) = (Vec::new(), 0);
    for (labels, before, at, written) in
        state.journal.steps.iter().filter(|(labels, ..)| instance_of(labels) == Some(CONSTANT))
    {
        let number: usize = labels.get("__name__").unwrap()["rec".len()..].parse().unwrap();
        let rule = &story.rules.rules[number];
        // Its interval is known only since its last edit.
        let is_edited =
            story.edits.iter().any(|(edited, time)| *edited == number && *before - Duration::MINUTE * 35 < *time);
        let Some(&file) = rule.files.first().filter(|_| rule.files.len() == 1 && !is_edited) else { continue };
        let (interval, slot) = (story.rules.files[file].interval, *at + story.rules.files[file].query_offset);
        // Samples can be lost to a receiver or querier that fails now and then, or is slow, while they are made up.
        let is_rough = touches(&story.flaky, slot - Duration::MINUTE, *written) || state.lasting != Lasting::Nothing;
        if is_rough
            || story.rules.files[file].limit > 0
            || *written - *before + interval >= CATCH_UP
            || touches(&story.wrong_clocks, *before - interval, slot + interval)
            || touches(&state.holes, *before, *at)
        {
            continue;
        }
        checked += usize::from(touches(&story.storms, *before, *at));
        if *at - *before > interval {
            faults.push(format!("{labels} has a gap from {before} to {at}"));
        }
    }
    (0..checked).for_each(|_| state.journal.count("gap checked"));
    faults
}
