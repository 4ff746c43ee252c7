//! What the query stage knows of one rule's state, and how far the rule has come.

use std::collections::HashMap;

use nightbell_engine::{Group, GroupState, Input, Progress, RuleState};
use nightbell_series::{Duration, Labels, Timestamp};
use tokio::sync::SetOnce;

use super::supply::Supply;
use crate::tick::activity::Activity;
use crate::tick::fair_queue::Pace;
use crate::tick::read::Tick;

/// In a group this quick, a hold that is over or an edit can wait for the next slot.
const SHORT_INTERVAL: Duration = Duration::from_mins(2);
/// An alerting rule that is still due this long after its slot would page for the past.
const OLD_SLOT: Duration = Duration::from_mins(10);

pub(super) struct Lane {
    /// The time at which it is to be evaluated, if it is.
    pub(super) due: Option<Timestamp>,
    pub(super) established: bool,
    pub(super) starved: u32,
    pub(super) took_micros: u64,
    pub(super) unfinished: Option<Unfinished>,
    /// What it has written for that earlier slot, if anything.
    pub(super) earlier_supply: SetOnce<Option<Supply>>,
    /// Kept only where its samples go out before the commit.
    pub(super) previous: Option<RuleState>,
    /// Its active alerts, in order. Kept only where templates or a second look can need them.
    pub(super) active_since: Vec<(Labels, Timestamp)>,
    /// Recording rules of its name, itself included, if there are several.
    pub(super) namesakes: Vec<usize>,
    /// An alerting rule waits for it.
    pub(super) feeds_alerts: bool,
    pub(super) queried: SetOnce<()>,
    pub(super) claimed: SetOnce<()>,
    /// `None` if it is not evaluated in this tick although it is due.
    pub(super) supply: SetOnce<Option<Supply>>,
}

/// An earlier slot that a rule ran out of time at.
#[derive(Clone)]
pub(super) struct Unfinished {
    pub(super) slot: Timestamp,
    /// What its inputs had written for that slot.
    pub(super) supply: Supply,
    /// The inputs that finish the slot only in this tick.
    pub(super) awaited: Vec<Input>,
}

impl Lane {
    pub(super) fn pace(&self, activity: &Activity) -> Pace {
        match self.took_micros {
            _ if activity.overlaps() => Pace::Slow,
            0 => Pace::Unknown,
            micros => Pace::of(std::time::Duration::from_micros(micros)),
        }
    }
}

/// `reach` is how far behind each link of a chain may be.
pub(super) fn lanes(tick: &Tick, state: &GroupState, reach: Duration) -> Vec<Lane> {
    let (group, timing, slot) = (&tick.rules.group, &tick.timing, tick.timing.slot);
    let (writes, lags) = (tick.site.receiver.is_some(), tick.site.lags());
    let mut recorders: HashMap<&str, Vec<usize>> = HashMap::new();
    for (position, rule) in group.rules.iter().enumerate().filter(|(_, rule)| rule.spec.alerting.is_none()) {
        recorders.entry(&rule.spec.name).or_default().push(position);
    }
    let lane = |(position, own): (usize, &RuleState)| {
        let spec = &group.rules[position].spec;
        // Its inputs have samples only for the slot, and so must a recording rule.
        let is_free = spec.alerting.is_some()
            && (spec.paused || group.dependencies[position].inputs.iter().all(|input| !input.named));
        let may_leave_slot =
            is_free && !group.is_pinned && state.grid.interval > SHORT_INTERVAL && own.is_due(timing.at);
        let revisits = own.progress != Progress::Finished || own.revisit_at.is_some_and(|time| time < timing.at);
        let due = match own.is_due(slot) {
            true => Some(if may_leave_slot && timing.at - slot > OLD_SLOT { timing.at } else { slot }),
            false => (may_leave_slot && revisits).then_some(timing.at),
        };
        let namesakes = recorders.get(&*spec.name).filter(|all| all.len() > 1 && spec.alerting.is_none());
        // The markers of a paused rule wait for the commit, and for a look at who else writes its series.
        let is_early = !spec.paused && (spec.alerting.is_none() || group.dependencies[position].is_input);
        // One that came from a group that is past this slot has written nothing for it.
        let supply = match own.evaluated_at > Some(slot) {
            true => Supply::lacking(&spec.name),
            false => Supply::stored(&spec.name, own, slot),
        };
        let is_needed = due.is_some() && (lags || group.rules[position].has_vmalert_templates());
        let active = own.alerts.iter().take_while(|_| is_needed).filter(|alert| alert.is_active());
        Lane {
            due,
            active_since: active.map(|alert| (alert.labels.clone(), alert.active_at)).collect(),
            established: own.established,
            starved: own.starved,
            took_micros: own.took_micros,
            unfinished: None,
            earlier_supply: SetOnce::new_with(due.is_none().then_some(None)),
            previous: (is_early && writes).then(|| own.clone()),
            namesakes: namesakes.cloned().unwrap_or_default(),
            feeds_alerts: false,
            queried: SetOnce::new_with(due.is_none().then_some(())),
            claimed: SetOnce::new_with(due.is_none().then_some(())),
            supply: SetOnce::new_with(due.is_none().then_some(Some(supply))),
        }
    };
    let mut lanes: Vec<Lane> = state.rules.iter().enumerate().map(lane).collect();
    for position in 0..lanes.len() {
        let planned = |input: usize| lanes[input].unfinished.as_ref().map(|unfinished| unfinished.slot);
        lanes[position].unfinished = unfinished(group, state, position, (slot, reach), |_| None)
            .or_else(|| unfinished(group, state, position, (slot, reach), planned));
    }
    for position in (0..lanes.len()).rev() {
        if lanes[position].feeds_alerts || group.rules[position].spec.alerting.is_some() {
            group.dependencies[position].inputs.iter().for_each(|input| lanes[input.rule].feeds_alerts = true);
        }
    }
    lanes
}

/// A rule that ran out of time behind its inputs first runs at the slot that they have finished, where it need not wait.
///
/// Failing that, it follows the inputs that have `planned` to finish a slot now, so that a tick gets along several links.
fn unfinished(
    group: &Group,
    state: &GroupState,
    position: usize,
    (slot, reach): (Timestamp, Duration),
    planned: impl Fn(usize) -> Option<Timestamp>,
) -> Option<Unfinished> {
    let (own, dependencies) = (&state.rules[position], &group.dependencies[position]);
    if own.progress != Progress::Behind {
        return None;
    }
    let inputs = || dependencies.inputs.iter().map(|input| (input, &state.rules[input.rule]));
    let finished = inputs().map(|(input, state)| state.evaluated_at.max(planned(input.rule))).min()??;
    let is_recent = finished <= slot && slot - finished <= reach * (dependencies.stage as i64 + 1);
    let waits_anyway = finished < slot || inputs().any(|(_, state)| state.is_due(slot));
    let mut unfinished = Unfinished { slot: finished, supply: Supply::default(), awaited: Vec::new() };
    for (input, state) in inputs() {
        if state.evaluated_at < Some(finished) {
            unfinished.awaited.push((planned(input.rule) == Some(finished)).then_some(*input)?);
        } else {
            let stored = Supply::stored(&group.rules[input.rule].spec.name, state, finished);
            unfinished.supply.add(&stored, (group, position), input);
        }
    }
    (own.evaluated_at < Some(finished) && is_recent && waits_anyway).then_some(unfinished)
}
