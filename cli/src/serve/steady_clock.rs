//! A time of day that follows a step of the wall clock only once the step has lasted, so that it cuts no hold short.

use nightbell_ruler::{Clock, MOVE_GRACE};
use nightbell_series::{Duration, Timestamp};
use tokio::time::Instant;

/// A smaller difference is drift.
const STEP: Duration = Duration::from_secs(5);

pub(super) struct SteadyClock {
    steady: Clock,
    differs_since: Option<Instant>,
}

impl SteadyClock {
    pub(super) fn new() -> Self {
        Self { steady: Clock::starting_at(Clock::system().now()), differs_since: None }
    }

    pub(super) fn now(&mut self) -> Timestamp {
        let (wall, steady) = (Clock::system().now(), self.steady.now());
        let has_stepped = wall.max(steady) - wall.min(steady) > STEP;
        if has_stepped && self.differs_since.get_or_insert_with(Instant::now).elapsed() < MOVE_GRACE.to_std() {
            return steady;
        }
        *self = Self::new();
        wall
    }
}
