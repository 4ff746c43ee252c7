//! How fast one process sends to one channel.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::{Arrival, Rebuff};

const IN_FLIGHT: usize = 8;
/// Slack's rate, and that of any channel for a while after it has asked for a pause.
const SLOW_GAP: Duration = Duration::from_secs(1);
const SLOW_FOR: Duration = Duration::from_secs(60);
/// A longer pause is left to a later tick.
const LONGEST_WAIT: Duration = Duration::from_secs(10);
/// No channel is left alone for longer, whatever it asks.
const LONGEST_PAUSE: Duration = Duration::from_secs(600);
const TRIES: usize = 4;

pub(super) struct Pace {
    turns: Semaphore,
    always_slow: bool,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// No request starts before this.
    next: Option<Instant>,
    /// When a pause that the channel asked for ends, and its answer.
    pause: Option<(Instant, String)>,
    /// When it last failed to answer, and how.
    silence: Option<(Instant, String)>,
}

/// The right to send.
pub(super) struct Turn<'a> {
    pace: &'a Pace,
    until: Instant,
    _permit: SemaphorePermit<'a>,
}

impl Pace {
    /// Several requests at once, until the channel objects.
    pub(super) fn brisk() -> Self {
        Self { turns: Semaphore::new(IN_FLIGHT), always_slow: false, state: Mutex::default() }
    }

    pub(super) fn one_a_second() -> Self {
        Self { turns: Semaphore::new(1), always_slow: true, state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    /// Waits in line. A channel that hangs meanwhile sends the whole line away, so that no tick waits for each timeout.
    pub(super) async fn turn(&self, until: Instant) -> Result<Turn<'_>, Rebuff> {
        let came = Instant::now();
        let permit = timeout_at(until, self.turns.acquire()).await.ok().and_then(Result::ok);
        match (permit, self.state().silence.as_ref().filter(|(when, _)| *when > came)) {
            (_, Some((_, error))) => Err(Rebuff::new(Arrival::Untried, error)),
            (Some(_permit), None) => Ok(Turn { pace: self, until, _permit }),
            (None, None) => Err(Rebuff::out_of_time(Arrival::Untried)),
        }
    }
}

impl Turn<'_> {
    /// Makes the attempt when the pace allows, and again after each short pause that the channel asks for.
    pub(super) async fn send<T, F>(&self, attempt: impl Fn() -> F) -> Result<T, Rebuff>
    where
        F: Future<Output = Result<T, Rebuff>>,
    {
        let mut tries = 0;
        loop {
            tries += 1;
            self.wait().await?;
            let Ok(outcome) = timeout_at(self.until, attempt()).await else {
                return Err(Rebuff::out_of_time(Arrival::Unanswered));
            };
            let (now, mut state) = (Instant::now(), self.pace.state());
            if self.pace.always_slow {
                // Counted from the answer, since the request may have been slow to arrive.
                state.next = Some(now + SLOW_GAP);
            }
            match outcome {
                Err(Rebuff { retry_after: Some(asked), error, arrival }) => {
                    let pause = asked.min(LONGEST_PAUSE);
                    state.pause = state.pause.take().max(Some((now + pause, error.clone())));
                    if tries == TRIES {
                        return Err(Rebuff { arrival, error, retry_after: Some(pause) });
                    }
                }
                Err(rebuff) if rebuff.arrival == Arrival::Unanswered => {
                    state.silence = Some((now, rebuff.error.clone()));
                    return Err(rebuff);
                }
                outcome => return outcome,
            }
        }
    }

    async fn wait(&self) -> Result<(), Rebuff> {
        loop {
            let now = Instant::now();
            let start = {
                let mut state = self.pace.state();
                if let Some((end, error)) = state.pause.as_ref().filter(|p| p.0 > self.until.min(now + LONGEST_WAIT)) {
                    return Err(Rebuff { retry_after: Some(*end - now), ..Rebuff::new(Arrival::Untried, error) });
                }
                let pause_end = state.pause.as_ref().map(|(end, _)| *end);
                match state.next.max(pause_end).filter(|start| *start > now) {
                    Some(start) => start,
                    None => {
                        state.next = pause_end.filter(|end| now < *end + SLOW_FOR).map(|_| now + SLOW_GAP);
                        return Ok(());
                    }
                }
            };
            if start >= self.until {
                return Err(Rebuff::out_of_time(Arrival::Untried));
            }
            sleep_until(start).await;
        }
    }
}
