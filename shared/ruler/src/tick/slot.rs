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
    /// The time at which rules are evaluated. If it is not new, only unfinished rules are.
    pub(super) slot: Timestamp,
    /// The time of what the tick sends: a new slot, or else the present.
    pub(super) at: Timestamp,
    /// Whether the tick follows the clock.
    pub(super) live: bool,
    started: Instant,
}

impl Timing {
    /// A new slot before `watched_since` is evaluated at that time instead. Other groups may have written the same
    /// series since the slot, and a store takes a series's samples only in order.
    pub(super) fn new(
        (slot, watched_since): (Slot, Option<Timestamp>),
        is_pinned: bool,
        state: &GroupState,
        now: Timestamp,
    ) -> Self {
        let (slot, live) = match slot {
            Slot::Exactly(at) => (at, false),
            Slot::Scheduled(at) if now - at < BACKLOG && at - now < BACKLOG => (state.grid.latest(at), true),
            Slot::Scheduled(_) | Slot::Due => (state.grid.latest(now), true),
        };
        let started = Instant::now();
        match state.slot {
            // Samples written between slots must stay before the next one, or the store would refuse that.
            Some(done) if done >= slot && live => {
                let last_moment = state.grid.after(done) - Duration::from_millis(1);
                Self { slot: done, at: now.clamp(done, last_moment.max(done)), live, started }
            }
            Some(done) if done >= slot => Self { slot: done, at: done, live, started },
            _ if is_pinned => Self { slot, at: slot, live, started },
            done => {
                // Groups on the minute share their slots, and so are in order anyway.
                let first = (live && done.is_none() && !state.grid.is_whole_minutes()).then_some(now);
                let since = watched_since.or(first).map(|since| since.min(now).floor(Duration::from_secs(1)));
                let slot =
                    since.filter(|since| state.grid.latest(*since) == slot).map_or(slot, |since| since.max(slot));
                Self { slot, at: slot, live, started }
            }
        }
    }

    /// The time of day as this tick has it.
    pub(super) fn present(&self, now: Timestamp) -> Timestamp {
        if self.live { now } else { self.at + Duration::from_millis(self.started.elapsed().as_millis() as i64) }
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
    /// For the samples that go out before the commit.
    pub(super) samples: Instant,
    pub(super) delivery: Instant,
    /// For the look at other groups after ends have gone out.
    pub(super) second_look: Instant,
    pub(super) end: Instant,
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
            samples: after(76),
            delivery: after(92),
            second_look: after(96),
            end: after(100),
        }
    }

    pub(super) fn spent(&self) -> Duration {
        Duration::from_millis(self.start.elapsed().as_millis() as i64)
    }

    pub(super) fn left(&self) -> Duration {
        Duration::from_millis(self.end.saturating_duration_since(Instant::now()).as_millis() as i64)
    }

    /// When to give up a wait that begins now, for something that a rule can do without.
    pub(super) fn brief(&self) -> Instant {
        self.extras.min(Instant::now() + (self.fair_start - self.start))
    }
}
