//! The times at which a group is evaluated.

use nightbell_series::{Duration, Timestamp};
use serde::{Deserialize, Serialize};

/// A schedule can be a minute late, and a failed tick is retried for three more.
const OVERDUE_SLACK: Duration = Duration::from_mins(5);

/// Evenly spaced slots: the anchor plus every multiple of the interval.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Grid {
    /// One of the slots.
    pub anchor: Timestamp,
    /// The time between slots.
    pub interval: Duration,
}

impl Grid {
    /// The newest slot that is not after `time`.
    pub fn latest(&self, time: Timestamp) -> Timestamp {
        time - Duration::from_millis((time - self.anchor).millis().rem_euclid(self.interval.millis().max(1)))
    }

    /// The first slot after `time`.
    pub fn after(&self, time: Timestamp) -> Timestamp {
        self.latest(time) + self.interval
    }

    /// The most minutes between wake-ups that still hits every slot and retries what is owed within five minutes.
    /// It divides an hour, so a cron schedule keeps the wake-ups evenly spaced.
    pub fn minutes_between_wakes(&self) -> i64 {
        (2..=5).rev().find(|minutes| self.interval.millis() % (Duration::MINUTE * *minutes).millis() == 0).unwrap_or(1)
    }

    /// Whether a group that was last evaluated at `slot`, and last changed at `changed`, has missed its ticks.
    pub fn is_overdue(&self, slot: Option<Timestamp>, changed: Timestamp, now: Timestamp) -> bool {
        now - slot.map_or(changed, |slot| changed.max(slot + self.interval)) > OVERDUE_SLACK
    }

    /// Whether every slot lies on a minute.
    pub fn is_whole_minutes(&self) -> bool {
        self.interval.millis() % Duration::MINUTE.millis() == 0
    }
}
