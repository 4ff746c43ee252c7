//! Which slots a recording rule has missed.

use std::collections::VecDeque;

use nightbell_engine::Grid;
use nightbell_series::{Duration, Timestamp};

/// The slots between the last that the receiver took and the present one.
#[derive(Clone)]
pub(super) struct Gap {
    pub(super) slots: VecDeque<Timestamp>,
    /// How many more there are, beyond `catch_up`.
    pub(super) too_old: u64,
    pub(super) step: Duration,
}

impl Gap {
    /// `None` if there is none. Without a grid, as for `eval --at`, slots count from the last one written.
    pub(super) fn of(last: Timestamp, slot: Timestamp, (grid, live): (Grid, bool), reach: Duration) -> Option<Self> {
        if reach.is_zero() {
            return None;
        }
        let step = grid.interval;
        let (grid, end) = match live {
            true => (grid, slot),
            false => (Grid { anchor: last, interval: step }, slot - Duration::from_millis(step.millis() / 2)),
        };
        let first = grid.after(last.max(slot - reach - Duration::from_millis(1)));
        let slots: VecDeque<_> =
            std::iter::successors(Some(first), |at| Some(*at + step)).take_while(|at| *at < end).collect();
        let too_old = ((first.min(grid.after(end - Duration::from_millis(1))) - grid.after(last)).millis()
            / step.millis().max(1))
        .max(0);
        (too_old > 0 || !slots.is_empty()).then_some(Self { slots, too_old: too_old.unsigned_abs(), step })
    }
}
