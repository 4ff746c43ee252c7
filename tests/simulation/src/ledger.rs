//! Watches every commit, and works out for itself what happened to each alert.

use std::collections::{BTreeMap, BTreeSet, HashSet};

use nightbell_engine::codec::Stored;
use nightbell_engine::{Alert, AlertState, Debt, GroupState, Phase, Reason, Series};
use nightbell_series::{Labels, Timestamp};
use nightbell_store::Write;

use crate::world::Post;

/// A committed change of one alert's state.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Change {
    pub(crate) labels: Labels,
    pub(crate) from: AlertState,
    pub(crate) to: AlertState,
    pub(crate) committed_at: Timestamp,
    /// The alert afterwards, if the state still has it.
    pub(crate) alert: Option<Alert>,
    /// The evaluation time, and whether the rule was gone.
    pub(crate) evaluation: Option<(Timestamp, bool)>,
}

#[derive(Default)]
pub(crate) struct Ledger {
    pub(crate) groups: BTreeMap<String, GroupState>,
    pub(crate) slots: BTreeMap<String, Vec<Timestamp>>,
    pub(crate) changes: Vec<Change>,
    /// Every series that a committed state has kept alive, and the evaluations at which it did.
    pub(crate) series: BTreeMap<(Labels, Series), BTreeSet<Timestamp>>,
    pub(crate) violations: Vec<String>,
    sends: HashSet<Post>,
    /// The sends that Alertmanager has taken.
    taken: HashSet<Post>,
    messages: HashSet<String>,
}

fn alerts<'a>(states: impl Iterator<Item = &'a GroupState>) -> impl Iterator<Item = &'a Alert> {
    states.flat_map(|state| state.rule_states().flat_map(|rule| &rule.alerts))
}

fn active<'a>(states: impl Iterator<Item = &'a GroupState>) -> Vec<&'a Alert> {
    alerts(states).filter(|alert| alert.is_active()).collect()
}

impl Ledger {
    pub(crate) fn violate(&mut self, now: Timestamp, what: String) {
        self.violations.push(format!("at {now}: {what}"));
    }

    /// Every pending or firing alert.
    pub(crate) fn active(&self) -> Vec<&Alert> {
        active(self.groups.values())
    }

    pub(crate) fn observe(&mut self, writes: &[Write], now: Timestamp) {
        let writes = writes.iter().filter(|write| write.key.partition.starts_with("state/"));
        let after: Vec<_> =
            writes.map(|write| (write.key.name.clone(), GroupState::decode(&write.record.body).unwrap())).collect();
        let before: Vec<GroupState> =
            after.iter().filter_map(|(id, state)| self.groups.insert(id.clone(), state.clone())).collect();
        for (id, state) in &after {
            let slots = self.slots.entry(id.clone()).or_default();
            match slots.last().copied() {
                last if state.slot < last => {
                    self.violate(now, format!("the slot went back from {last:?} to {:?}", state.slot))
                }
                last if state.slot > last => slots.extend(state.slot),
                _ => {}
            }
            self.remember(state);
        }
        let after: Vec<GroupState> = after.into_iter().map(|(_, state)| state).collect();
        self.compare(&before, &after, now);
        self.check_debts(&before, &after, now);
    }

    /// A first send stays owed until Alertmanager has taken it, unless it would end what a namesake still fires.
    fn check_debts(&mut self, before: &[GroupState], after: &[GroupState], now: Timestamp) {
        for owed in alerts(before.iter()).filter(|alert| alert.debt == Debt::First) {
            let namesakes = || alerts(after.iter()).filter(|alert| alert.labels == owed.labels);
            let settled = namesakes().any(|alert| alert.phase == owed.phase && alert.debt == Debt::None);
            let is_it = |post: &Post| {
                (&post.labels, Some(post.starts_at)) == (&owed.labels, owed.fired_at())
                    && !matches!(owed.phase, Phase::Resolved { resolved_at, .. } if resolved_at != post.ends_at)
            };
            if settled && namesakes().count() == 1 && !self.taken.iter().any(is_it) {
                self.violate(now, format!("{owed:?} is no longer owed, and Alertmanager never took it"));
            }
        }
    }

    fn remember(&mut self, state: &GroupState) {
        for rule in state.rule_states() {
            for (labels, series) in rule.live_series() {
                self.series.entry((labels.clone(), series)).or_default().extend(rule.evaluated_at);
            }
            self.messages.extend(rule.notices.iter().map(|notice| notice.key.clone()));
            let send =
                |a: &Alert| Some(Post { labels: a.labels.clone(), starts_at: a.fired_at()?, ends_at: a.sent?.ends_at });
            self.sends.extend(rule.alerts.iter().filter_map(send));
        }
    }

    fn compare(&mut self, before: &[GroupState], after: &[GroupState], now: Timestamp) {
        let by_labels =
            |states| active(<[_]>::iter(states)).into_iter().map(|a| (&a.labels, a)).collect::<BTreeMap<_, _>>();
        let (was, is) = (by_labels(before), by_labels(after));
        for labels in was.keys().chain(is.keys()).collect::<BTreeSet<_>>() {
            let (old, new) = (was.get(labels), is.get(labels));
            if let (Some(old), Some(new)) = (old, new)
                && old.active_at != new.active_at
            {
                self.violate(now, format!("activeAt of {labels} moved from {} to {}", old.active_at, new.active_at));
            }
            let [from, to] = [old, new].map(|alert| alert.map_or(AlertState::Inactive, |alert| alert.state()));
            if from == to {
                continue;
            }
            if from == AlertState::Inactive && self.active().iter().filter(|alert| alert.labels == **labels).count() > 1
            {
                self.violate(now, format!("two rules own {labels}"));
            }
            let rules = || after.iter().flat_map(GroupState::rule_states);
            let owner = before
                .iter()
                .flat_map(GroupState::rule_states)
                .find(|rule| rule.alert(labels).is_some_and(Alert::is_active));
            let owner = rules().find(|rule| {
                owner.map_or(rule.alert(labels).is_some_and(Alert::is_active), |owner| owner.id == rule.id)
            });
            let alert = owner.and_then(|rule| rule.alert(labels)).cloned();
            let evaluation =
                owner.and_then(|rule| Some((rule.evaluated_at?, rule.reason == Some(Reason::RuleDeleted))));
            if from == AlertState::Firing && !matches!(alert, Some(Alert { phase: Phase::Resolved { .. }, .. })) {
                self.violate(now, format!("{labels} stopped firing without resolving"));
            }
            self.changes.push(Change { labels: (*labels).clone(), from, to, committed_at: now, alert, evaluation });
        }
    }

    pub(crate) fn take(&mut self, post: &Post, now: Timestamp) {
        self.taken.insert(post.clone());
        if !self.sends.contains(post) {
            self.violate(now, format!("Alertmanager got {post:?}, which was never committed"));
        }
    }

    pub(crate) fn require_committed_message(&mut self, key: &str, now: Timestamp) {
        if !self.messages.contains(key) {
            self.violate(now, format!("the channel got message {key}, which was never committed"));
        }
    }
}
