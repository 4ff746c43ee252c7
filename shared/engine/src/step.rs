//! One step of a whole group: what to commit, and what to deliver once it is committed.

use std::collections::BTreeMap;

use nightbell_rules::Notify;
use nightbell_series::{Duration, Timestamp};

use crate::lifecycle::Changes;
use crate::outcome::Body;
use crate::sending::Dispatch;
use crate::{
    Call, Departed, Fate, Group, GroupState, HistoryBatch, Hush, Outcome, Reason, Routes, RuleState, RuleTransitions,
    history,
};

/// When a step happens, and the settings that shape it.
#[derive(Clone, Copy, Debug)]
pub struct Moment {
    /// The evaluation time.
    pub at: Timestamp,
    /// What a firing alert's `endsAt` counts from: the evaluation time, or the present if that is much later.
    pub valid_from: Timestamp,
    /// The group's interval.
    pub interval: Duration,
    /// The least time between routine sends of one alert.
    pub resend_delay: Duration,
    /// Unique to this attempt to commit. It names history batches, and the run that takes on what is owed.
    pub commit: u64,
    /// Where results can go. Nothing is owed to a place that does not exist.
    pub outputs: Outputs,
}

/// Which outputs are configured.
#[derive(Clone, Copy, Debug)]
pub struct Outputs {
    /// At least one Alertmanager.
    pub alertmanager: bool,
    /// A remote-write receiver.
    pub receiver: bool,
    /// The history.
    pub history: bool,
}

/// What to deliver once a step is committed.
#[derive(Clone, Debug, Default)]
pub struct Outbox {
    /// One for each of [`GroupState::rule_states`].
    pub rules: Vec<RuleOutbox>,
    /// How many alerts changed state.
    pub transitions: usize,
    /// How many alerts ended before any Alertmanager had taken them.
    pub never_paged: usize,
    /// How many ends were given up, since Alertmanager has expired the alert or a channel's news is a day old.
    pub dropped: usize,
}

/// What one rule has to deliver, besides the stale markers in its state.
#[derive(Clone, Debug, Default)]
pub struct RuleOutbox {
    /// The step evaluated it, so its live series are written.
    pub evaluated: bool,
    /// The positions of the alerts to send to Alertmanager.
    pub alerts: Vec<usize>,
    /// What to tell channels: the position of an alert, and that of the channel in its ledger.
    pub news: Vec<(usize, usize)>,
}

impl GroupState {
    /// Applies `outcomes`, each with its rule's position. A rule that has finished that slot is skipped.
    ///
    /// `opens_slot` is set for the first step of a slot, which also resends the held alerts of departed rules.
    pub fn step<'a>(
        &mut self,
        group: &Group,
        outcomes: impl IntoIterator<Item = (usize, &'a Outcome)>,
        opens_slot: bool,
        moment: &Moment,
    ) -> Outbox {
        let mut outbox = self.take_in(group, outcomes, opens_slot, (moment, &|_| Vec::new()));
        let outranked = |call: &Call<'_>| (call.place, call.is_outranked.then_some(Hush::Outranked));
        let verdicts = Vec::from_iter(self.calls(group).iter().map(outranked));
        self.hush(&verdicts, moment.at);
        self.dispatch(moment, &mut outbox);
        outbox
    }

    /// The first part of a [step](Self::step), with routes. [`Self::hush`] and [`Self::dispatch`] must follow.
    pub fn take_in<'a>(
        &mut self,
        group: &Group,
        outcomes: impl IntoIterator<Item = (usize, &'a Outcome)>,
        opens_slot: bool,
        (moment, routes): (&Moment, Routes<'_>),
    ) -> Outbox {
        let rules = vec![RuleOutbox::default(); self.rules.len() + self.departed.len()];
        let mut step = Step { moment, routes, outbox: Outbox { rules, ..Outbox::default() }, changed: Vec::new() };
        let mut begun = Vec::new();
        for (position, outcome) in outcomes {
            let (state, rule) = (&mut self.rules[position], &group.rules[position]);
            begun.extend((outcome.has_series() && !state.established).then_some(&rule.spec.name));
            if state.is_due(outcome.slot.unwrap_or(moment.at)) {
                let changes = state.advance(Some(rule), outcome, moment);
                let alerting = rule.spec.alerting.as_ref();
                let (object, notify) = alerting.map_or((&[][..], None), |a| (&a.object, a.notify.as_ref()));
                if !outcome.is_postponed() {
                    step.note(position, state, changes, &rule.spec.name, object, notify);
                }
            }
        }
        for (position, departed) in (self.rules.len()..).zip(&mut self.departed) {
            // A recording rule whose labels were edited must not be counted twice while it is held.
            if matches!(departed.fate, Fate::Held { .. }) && begun.contains(&&departed.name) {
                let state = &mut departed.state;
                let after_last = state.recorded_until.map_or(moment.at, |last| last + Duration::from_millis(1));
                state.record(Vec::new(), moment.at.max(after_last));
            }
            step.wind_down(position, departed, opens_slot);
        }
        let Step { outbox, changed, .. } = step;
        self.spare_series_of_namesakes(group);
        if moment.outputs.history {
            self.history.extend(history::pack(changed).into_iter().zip(0..).map(|(rules, part)| HistoryBatch {
                at: moment.at,
                id: moment.commit.wrapping_add(part),
                file: self.file.clone(),
                group: self.name.clone(),
                rules,
            }));
        }
        outbox
    }

    /// The last part of a [step](Self::step): lists what is to be sent now.
    pub fn dispatch(&mut self, moment: &Moment, outbox: &mut Outbox) {
        let setbacks = self.rule_states().flat_map(|rule| &rule.setbacks);
        let resting = setbacks.filter(|setback| Some(moment.at) < setback.not_before);
        let resting: Vec<String> = resting.filter_map(|setback| setback.channel.clone()).collect();
        let dispatch = Dispatch { moment, leases: &self.leases.clone(), resting: &resting };
        for (state, entry) in self.rule_states_mut().zip(&mut outbox.rules).filter(|(state, _)| !state.muted) {
            outbox.dropped += state.dispatch(&dispatch, entry);
        }
    }

    /// The `notify` of the rule at `position` of [`GroupState::rule_states`].
    pub fn notify<'a>(&'a self, group: &'a Group, position: usize) -> Option<&'a Notify> {
        match position.checked_sub(self.rules.len()) {
            Some(departed) => self.departed[departed].notify.as_ref(),
            None => group.rules[position].spec.alerting.as_ref()?.notify.as_ref(),
        }
    }

    /// The name of the rule at `position` of [`GroupState::rule_states`], and the expression that its alerts link to.
    pub fn describe<'a>(&'a self, group: &'a Group, position: usize) -> (&'a str, &'a str) {
        match position.checked_sub(self.rules.len()) {
            Some(departed) => (&self.departed[departed].name, &self.departed[departed].expr),
            None => (&group.rules[position].spec.name, group.rules[position].linked_expr()),
        }
    }

    /// Rules with one name can write the same series. One of them must not mark as stale what another still has.
    fn spare_series_of_namesakes(&mut self, group: &Group) {
        if self.rule_states().all(|state| state.stale.is_empty()) {
            return;
        }
        let mut by_name: BTreeMap<&str, Vec<usize>> = BTreeMap::new();
        (0..self.rules.len() + self.departed.len())
            .for_each(|position| by_name.entry(self.describe(group, position).0).or_default().push(position));
        let families: Vec<Vec<usize>> = by_name.into_values().filter(|family| family.len() > 1).collect();
        for family in families {
            for &position in &family {
                let mut stale = std::mem::take(&mut self.rule_state_mut(position).stale);
                let others = || family.iter().map(|&other| self.rule_state(other));
                stale.retain(|marker| !others().any(|other| other.is_live(&marker.labels, marker.series)));
                self.rule_state_mut(position).stale = stale;
            }
        }
    }

    pub(crate) fn rule_state_mut(&mut self, position: usize) -> &mut RuleState {
        match position.checked_sub(self.rules.len()) {
            Some(departed) => &mut self.departed[departed].state,
            None => &mut self.rules[position],
        }
    }
}

struct Step<'a, 'r> {
    moment: &'a Moment,
    routes: Routes<'r>,
    outbox: Outbox,
    changed: Vec<RuleTransitions>,
}

impl Step<'_, '_> {
    /// Keeps the alerts of a rule that has left its group alive, or ends them.
    fn wind_down(&mut self, position: usize, departed: &mut Departed, opens_slot: bool) {
        let state = &mut departed.state;
        let is_running = state.live_series().next().is_some() || state.muted;
        let outcome = match departed.fate {
            Fate::Held { .. } if opens_slot && state.evaluated_at < Some(self.moment.at) && !state.muted => {
                Outcome::holding(Reason::RuleDeleted, None)
            }
            Fate::Deleted if is_running => Outcome::new(Body::Stopped(Some(Reason::RuleDeleted)), None),
            Fate::Replaced if is_running => Outcome::new(Body::Stopped(None), None),
            _ => return,
        };
        let mut changes = state.advance(None, &outcome, self.moment);
        if departed.fate == Fate::Replaced {
            state.stale.clear();
            changes = Changes::default();
        }
        self.note(position, state, changes, &departed.name, &departed.object, departed.notify.as_ref());
    }

    fn note(
        &mut self,
        position: usize,
        state: &mut RuleState,
        changes: Changes,
        rule: &str,
        object: &[String],
        notify: Option<&Notify>,
    ) {
        self.outbox.rules[position].evaluated = true;
        if !state.muted {
            self.outbox.dropped += state.enrol(notify, self.routes, self.moment);
        }
        self.outbox.transitions += changes.transitions.len();
        self.outbox.never_paged += changes.never_paged;
        if !changes.transitions.is_empty() {
            let (rule, object) = (rule.to_owned(), object.to_vec());
            self.changed.push(RuleTransitions { rule, object, transitions: changes.transitions });
        }
    }
}
