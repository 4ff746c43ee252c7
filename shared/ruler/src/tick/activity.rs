//! What the ticks of this process know of each other's work on one rule, before they have committed it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};

use nightbell_engine::RuleState;
use nightbell_series::{Labels, Timestamp};
use tokio::time::Instant;

/// The most ticks that evaluate one rule at once. Later ones leave it out, so its neighbours miss no slot.
const OVERLAP: usize = 2;

#[derive(Default)]
pub(super) struct Activity {
    ticks: AtomicUsize,
    written: Mutex<Option<Written>>,
    /// When a tick last ran out of time before it saw its samples show.
    unconfirmed: Mutex<Option<Instant>>,
}

struct Written {
    /// The slot that the receiver last took.
    slot: Timestamp,
    /// The series that no later slot has ended, in order. Kept only for a rule that others read.
    series: Vec<Labels>,
}

/// Counts a tick among those that are evaluating a rule, until it is dropped.
pub(super) struct InFlight<'a>(&'a AtomicUsize);

impl Activity {
    pub(super) fn enter(&self) -> Option<InFlight<'_>> {
        let entered = self.ticks.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |n| (n < OVERLAP).then_some(n + 1));
        entered.ok().map(|_| InFlight(&self.ticks))
    }

    pub(super) fn overlaps(&self) -> bool {
        self.ticks.load(Ordering::Relaxed) > 1
    }

    fn last(&self) -> MutexGuard<'_, Option<Written>> {
        self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn written(&self) -> Option<Timestamp> {
        self.last().as_ref().map(|written| written.slot)
    }

    pub(super) fn note_written(&self, slot: Timestamp, series: &[Labels]) {
        let mut last = self.last();
        let mut written = Written { slot, series: series.to_vec() };
        if let Some(newer) = last.take().filter(|newer| slot <= newer.slot) {
            unite(&mut written.series, &newer.series);
        }
        *last = Some(written);
    }

    pub(super) fn note_unconfirmed(&self) {
        *self.unconfirmed.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub(super) fn unconfirmed(&self) -> Option<Instant> {
        *self.unconfirmed.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Adds the series that an overlapping tick has written and not committed, so that `slot` ends those that it lacks.
    ///
    /// Their markers would otherwise follow the commit, when the rule's readers have already copied them on.
    pub(super) fn add_uncommitted(&self, state: &mut RuleState, slot: Timestamp) {
        if let Some(last) =
            self.last().as_ref().filter(|last| last.slot < slot && state.recorded_until <= Some(last.slot))
        {
            unite(&mut state.recorded, &last.series);
        }
    }
}

fn unite(series: &mut Vec<Labels>, others: &[Labels]) {
    if series != others {
        series.extend_from_slice(others);
        series.sort();
        series.dedup();
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
