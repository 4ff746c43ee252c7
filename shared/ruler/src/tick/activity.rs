//! What the ticks of this process know of each other's work on one rule, before they have committed it.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Mutex, PoisonError};

use nightbell_series::Timestamp;

/// The most ticks that evaluate one rule at once. Later ones leave it out, so its neighbours miss no slot.
const OVERLAP: usize = 2;

#[derive(Default)]
pub(super) struct Activity {
    ticks: AtomicUsize,
    /// The slot that the receiver last took.
    written: Mutex<Option<Timestamp>>,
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

    pub(super) fn written(&self) -> Option<Timestamp> {
        *self.written.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn note_written(&self, slot: Timestamp) {
        *self.written.lock().unwrap_or_else(PoisonError::into_inner) = Some(slot);
    }
}

impl Drop for InFlight<'_> {
    fn drop(&mut self) {
        self.0.fetch_sub(1, Ordering::Relaxed);
    }
}
