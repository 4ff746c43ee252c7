//! When each rule is known to have been evaluated. Only then does the lack of an alert mean that an object was well.
//!
//! No record says when a rule began. It has run since its group last changed, and at each of its transitions.
//! Nor does one say when it began to fail, so a failing rule counts only up to its last transition from an answer.

use std::collections::{BTreeSet, HashMap};

use nightbell_engine::{Reason, Transition};
use nightbell_ruler::Snapshot;
use nightbell_series::Timestamp;

/// From the first evaluation that is known to the last, or to the present.
#[derive(Clone, Copy)]
pub(super) struct Watch {
    pub(super) first: Timestamp,
    pub(super) last: Timestamp,
}

impl Watch {
    fn joined(self, other: Self) -> Self {
        Self { first: self.first.min(other.first), last: self.last.max(other.last) }
    }
}

/// The rules of one name in one group, which the history does not tell apart.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(super) struct Watcher(usize);

#[derive(Default)]
pub(super) struct Watches {
    watchers: HashMap<[String; 3], Watcher>,
    known: HashMap<Watcher, Watch>,
    /// The rules whose last evaluation failed, each with the time since which it has run, well or not.
    failing: HashMap<Watcher, Timestamp>,
    /// Each rule's newest transition that no failure caused.
    answered: HashMap<Watcher, Timestamp>,
}

impl Watches {
    /// What the catalog and the state know.
    pub(super) fn new(snapshot: &Snapshot, now: Timestamp) -> Self {
        let mut watches = Self::default();
        for view in &snapshot.groups {
            let group = &view.state;
            for (rule, state) in view.spec.iter().flat_map(|spec| &spec.rules).zip(&group.rules) {
                let has_objects = rule.alerting.as_ref().is_some_and(|alerting| !alerting.object.is_empty());
                let Some(last) = state.evaluated_at.filter(|_| has_objects && !rule.paused) else { continue };
                let watcher = watches.watcher(&group.file, &group.name, &rule.name);
                let began = view.changed_at.min(last);
                if state.error.is_some() {
                    watches.failing.entry(watcher).and_modify(|since| *since = began.max(*since)).or_insert(began);
                } else if state.established {
                    watches.evaluated(watcher, began);
                    watches.evaluated(watcher, if group.grid.is_overdue(Some(last), last, now) { last } else { now });
                }
            }
        }
        watches
    }

    pub(super) fn watcher(&mut self, file: &str, group: &str, rule: &str) -> Watcher {
        let next = Watcher(self.watchers.len());
        *self.watchers.entry([file, group, rule].map(str::to_owned)).or_insert(next)
    }

    /// Notes what one evaluation changed.
    pub(super) fn changed(&mut self, watcher: Watcher, at: Timestamp, transitions: &[Transition]) {
        if transitions.iter().any(|transition| transition.reason != Some(Reason::Error)) {
            self.evaluated(watcher, at);
            self.answered.entry(watcher).and_modify(|newest| *newest = at.max(*newest)).or_insert(at);
        }
    }

    fn evaluated(&mut self, watcher: Watcher, at: Timestamp) {
        let moment = Watch { first: at, last: at };
        self.known.entry(watcher).and_modify(|watch| *watch = watch.joined(moment)).or_insert(moment);
    }

    /// One rule is enough, or else adding a rule would take away an object's past. But none vouches for one
    /// that is failing, which may be the only one to see what is wrong.
    pub(super) fn of(&self, watchers: &BTreeSet<Watcher>) -> Option<Watch> {
        let mut watch = watchers.iter().filter_map(|watcher| self.known.get(watcher).copied()).reduce(Watch::joined)?;
        for (watcher, began) in watchers.iter().filter_map(|watcher| self.failing.get_key_value(watcher)) {
            watch = Watch { first: watch.first.min(*began), last: watch.last.min(*self.answered.get(watcher)?) };
        }
        Some(watch)
    }
}
