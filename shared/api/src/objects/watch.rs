//! When each rule is known to have been evaluated. Only then does the lack of an alert mean that an object was well.
//!
//! No record says when a rule began. It has run since its group last changed, and at each of its transitions.

use std::collections::{BTreeSet, HashMap};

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
}

impl Watches {
    /// What the catalog and the state know.
    pub(super) fn new(snapshot: &Snapshot, now: Timestamp) -> Self {
        let mut watches = Self::default();
        for view in &snapshot.groups {
            let group = &view.state;
            for (rule, state) in view.spec.iter().flat_map(|spec| &spec.rules).zip(&group.rules) {
                let has_objects = rule.alerting.as_ref().is_some_and(|alerting| !alerting.object.is_empty());
                let is_running = has_objects && state.established && !rule.paused;
                let Some(last) = state.evaluated_at.filter(|_| is_running) else { continue };
                let watcher = watches.watcher(&group.file, &group.name, &rule.name);
                let is_current = state.error.is_none() && !group.grid.is_overdue(Some(last), last, now);
                watches.evaluated(watcher, view.changed_at.min(last));
                watches.evaluated(watcher, if is_current { now } else { last });
            }
        }
        watches
    }

    pub(super) fn watcher(&mut self, file: &str, group: &str, rule: &str) -> Watcher {
        let next = Watcher(self.watchers.len());
        *self.watchers.entry([file, group, rule].map(str::to_owned)).or_insert(next)
    }

    pub(super) fn evaluated(&mut self, watcher: Watcher, at: Timestamp) {
        let moment = Watch { first: at, last: at };
        self.known.entry(watcher).and_modify(|watch| *watch = watch.joined(moment)).or_insert(moment);
    }

    /// One rule is enough, or else adding a rule would take away an object's past.
    pub(super) fn of(&self, watchers: &BTreeSet<Watcher>) -> Option<Watch> {
        watchers.iter().filter_map(|watcher| self.known.get(watcher).copied()).reduce(Watch::joined)
    }
}
