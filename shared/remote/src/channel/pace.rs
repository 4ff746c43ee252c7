//! How fast one process sends to one channel.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::{Arrival, Rebuff};

const IN_FLIGHT: usize = 8;
/// For a while after a timeout, to a channel whose last answer was slow. More would only queue there, and time out too.
const IN_FLIGHT_WHEN_SWAMPED: usize = 2;
const SLOW_ANSWER: Duration = Duration::from_secs(1);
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
    answers_slowly: bool,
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

    pub(super) fn has_hung_lately(&self) -> bool {
        self.state().silence.as_ref().is_some_and(|(when, _)| when.elapsed() < SLOW_FOR)
    }

    /// Waits in line. A channel that hangs meanwhile sends the whole line away, so that no tick waits for each timeout.
    pub(super) async fn turn(&self, until: Instant) -> Result<Turn<'_>, Rebuff> {
        let came = Instant::now();
        let is_swamped = !self.always_slow && self.has_hung_lately() && self.state().answers_slowly;
        let share = if is_swamped { IN_FLIGHT / IN_FLIGHT_WHEN_SWAMPED } else { 1 };
        let permit = timeout_at(until, self.turns.acquire_many(share as u32)).await.ok().and_then(Result::ok);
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
            let began = Instant::now();
            let Ok(outcome) = timeout_at(self.until, attempt()).await else {
                return Err(Rebuff::out_of_time(Arrival::Unanswered));
            };
            let (now, mut state) = (Instant::now(), self.pace.state());
            if self.pace.always_slow {
                // Counted from the answer, since the request may have been slow to arrive.
                state.next = Some(now + SLOW_GAP);
            }
            if outcome.is_ok() {
                state.answers_slowly = now - began > SLOW_ANSWER;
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

#[cfg(test)]
mod tests {
    use futures::future::join_all;
    use tokio::time::sleep;

    use super::*;

    /// How many seconds eight requests of two seconds take, after an answer in `answer` seconds and then a timeout.
    async fn seconds_for_eight(answer: u64, later: u64) -> u64 {
        let (pace, until) = (Pace::brisk(), Instant::now() + LONGEST_PAUSE);
        let send = async |seconds, outcome: Result<(), Rebuff>| {
            let attempt = || async { (sleep(Duration::from_secs(seconds)).await, outcome.clone()).1 };
            pace.turn(until).await?.send(attempt).await
        };
        send(answer, Ok(())).await.unwrap();
        send(10, Err(Rebuff::new(Arrival::Unanswered, "timed out"))).await.unwrap_err();
        sleep(Duration::from_secs(later)).await;
        let began = Instant::now();
        assert!(join_all((0..8).map(|_| send(2, Ok(())))).await.iter().all(Result::is_ok));
        began.elapsed().as_secs()
    }

    #[tokio::test(start_paused = true)]
    async fn a_slow_channel_that_has_timed_out_gets_two_requests_at_once_for_a_minute() {
        assert_eq!(seconds_for_eight(9, 1).await, 8);
        assert_eq!(seconds_for_eight(9, 61).await, 2);
        assert_eq!(seconds_for_eight(0, 1).await, 2);
    }
}
