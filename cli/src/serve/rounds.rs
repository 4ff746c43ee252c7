//! What no tick does: the watchdog's looks, and reminders after silences.

use std::sync::Arc;
use std::time::Duration;

use nightbell_ruler::{Clock, Reader, Ruler, Watch};
use tokio::sync::watch;
use tokio::time::{Instant, MissedTickBehavior, interval_at};

/// Long enough for a healthy ruler's first ticks.
const FIRST_AFTER: Duration = Duration::from_secs(3);
const EVERY: Duration = Duration::from_secs(30);
const TIMER_ERROR: nightbell_series::Duration = nightbell_series::Duration::from_secs(1);

#[derive(Clone)]
pub(super) struct Standing {
    pub(super) ruler: Arc<Ruler>,
    /// Why rule files or the configuration cannot be used.
    pub(super) unread: Vec<String>,
}

pub(super) struct Rounds {
    pub(super) reader: Arc<Reader>,
    pub(super) standing: watch::Receiver<Standing>,
}

impl Rounds {
    /// Never returns.
    pub(super) async fn run(self) {
        let mut timer = interval_at(Instant::now() + FIRST_AFTER, EVERY);
        timer.set_missed_tick_behavior(MissedTickBehavior::Skip);
        loop {
            timer.tick().await;
            let (Standing { ruler, unread }, now) = (self.standing.borrow().clone(), Clock::system().now());
            if let Err(error) = ruler.recall_silenced(now).await {
                tracing::warn!("cannot look for silences that have ended: {error}");
            }
            if let Err(error) =
                ruler.watch(Watch { reader: &self.reader, now, leeway: TIMER_ERROR, unread: &unread }).await
            {
                tracing::error!("the watchdog cannot look: {error}");
            }
        }
    }
}
