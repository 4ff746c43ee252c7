//! The time of day.

use std::time::{SystemTime, UNIX_EPOCH};

use nightbell_series::{Duration, Timestamp};
use tokio::time::Instant;

/// Tells the time of day.
#[derive(Clone, Copy, Debug, Default)]
pub struct Clock {
    origin: Option<(Timestamp, Instant)>,
}

impl Clock {
    /// The system's clock.
    pub fn system() -> Self {
        Self::default()
    }

    /// A clock that shows `time` now and then follows the runtime's timers, which a simulation can pause.
    pub fn starting_at(time: Timestamp) -> Self {
        Self { origin: Some((time, Instant::now())) }
    }

    /// The present.
    pub fn now(&self) -> Timestamp {
        let (start, elapsed) = match self.origin {
            Some((time, instant)) => (time, instant.elapsed()),
            None => (Timestamp::default(), SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default()),
        };
        start + Duration::from_millis(i64::try_from(elapsed.as_millis()).unwrap_or(i64::MAX))
    }
}
