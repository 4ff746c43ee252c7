//! Which time a tick evaluates, and how long it may take.

use nightbell_engine::GroupState;
use nightbell_series::{Duration, Timestamp};
use tokio::time::Instant;

/// A schedule can fire 59 s late and a function takes time to start. Later than this is a backlog.
const BACKLOG: Duration = Duration::from_mins(2);
/// A tick later than this counts `endsAt` from the present.
const LATE: Duration = Duration::from_secs(10);

/// Which time a tick evaluates.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Slot {
    /// This time, on the grid or not, as if it were the present.
    Exactly(Timestamp),
    /// The newest slot at or before this time or, if that is minutes ago, the newest that is due.
    Scheduled(Timestamp),
    /// The newest slot that is due.
    Due,
}

/// What a tick makes of its slot and the group's state.
#[derive(Clone, Copy, Debug)]
pub(super) struct Timing {
    /// The slot is new. Otherwise the tick only delivers what is owed.
    pub(super) evaluates: bool,
    pub(super) at: Timestamp,
    live: bool,
}

impl Timing {
    pub(super) fn new(slot: Slot, state: &GroupState, now: Timestamp) -> Self {
        let (at, live) = match slot {
            Slot::Exactly(at) => (at, false),
            Slot::Scheduled(at) if now - at < BACKLOG => (state.grid.latest(at), true),
            Slot::Scheduled(_) | Slot::Due => (state.grid.latest(now), true),
        };
        match state.slot {
            // Samples written between slots must stay before the next one, or the store would refuse that.
            Some(done) if done >= at && live => {
                let last_moment = state.grid.after(done) - Duration::from_millis(1);
                Self { evaluates: false, at: now.clamp(done, last_moment.max(done)), live }
            }
            Some(done) if done >= at => Self { evaluates: false, at: done, live },
            _ => Self { evaluates: true, at, live },
        }
    }

    /// Slots never go back, so a stored one that is far ahead of the clock silences the group.
    pub(super) fn slot_in_the_future(&self, now: Timestamp) -> Option<Timestamp> {
        (self.live && self.at - now > BACKLOG).then_some(self.at)
    }

    pub(super) fn lateness(&self, now: Timestamp) -> Duration {
        if self.live { (now - self.at).max(Duration::ZERO) } else { Duration::ZERO }
    }

    pub(super) fn valid_from(&self, now: Timestamp) -> Timestamp {
        if self.lateness(now) > LATE { now } else { self.at }
    }
}

/// Each phase ends early enough to leave the later ones their share of the time.
#[derive(Clone, Copy, Debug)]
pub(super) struct Deadlines {
    pub(super) start: Instant,
    /// Rules that start after this have not had a fair turn.
    pub(super) fair_start: Instant,
    /// For what an alert can go out without: template queries, adoption, and waiting for a write to show.
    pub(super) extras: Instant,
    pub(super) queries: Instant,
    pub(super) delivery: Instant,
    pub(super) end: Instant,
    /// `end`, by the wall clock.
    pub(super) lease: Timestamp,
}

impl Deadlines {
    pub(super) fn new(now: Timestamp, stopped_at: Option<Timestamp>, timeout: Duration) -> Self {
        let budget = stopped_at.map_or(timeout, |stopped_at| timeout.min(stopped_at - now));
        let start = Instant::now();
        let after = |percent: u32| start + budget.to_std() * percent / 100;
        Self {
            start,
            fair_start: after(10),
            extras: after(64),
            queries: after(70),
            delivery: after(92),
            end: after(100),
            lease: now + budget,
        }
    }
}
