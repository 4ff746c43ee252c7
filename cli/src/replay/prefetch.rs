//! Answers a tick's queries from range queries that look many slots ahead.

use std::collections::HashMap;
use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};

use async_trait::async_trait;
use nightbell_remote::{Manner, Querier, QueryError, Reply};
use nightbell_series::{Duration, RangeSeries, Sample, Timestamp};

use super::window::Window;

/// The first window is short, since nobody knows yet how many series it will hold.
const FIRST_SLOTS: i64 = 256;
/// Prometheus refuses more than 11,000.
const MOST_STEPS: i64 = 10_000;
/// Fewer slots than this are asked for one by one.
const FEWEST_SLOTS: i64 = 4;
/// What a window aims to hold, over all its series.
const POINTS: i64 = 500_000;

/// What is taken from a range query, from least to most.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Shortcut {
    /// Only that there is no result. A range query may add up in another order, which shows in the last digit.
    Absence,
    /// Its series and values.
    Values,
}

/// What the queriers of one group share.
pub(super) struct Plan {
    /// The rules' own expressions, each with what may be fetched ahead of it.
    expressions: HashMap<String, Option<Shortcut>>,
    interval: Duration,
    last: Timestamp,
    heeds_doubt: bool,
    slot: AtomicI64,
}

impl Plan {
    pub(super) fn new(
        expressions: HashMap<String, Option<Shortcut>>,
        interval: Duration,
        last: Timestamp,
        heeds_doubt: bool,
    ) -> Self {
        Self { expressions, interval, last, heeds_doubt, slot: AtomicI64::default() }
    }

    pub(super) fn move_to(&self, slot: Timestamp) {
        self.slot.store(slot.millis(), Ordering::Relaxed);
    }
}

/// A query as it recurs from slot to slot.
#[derive(Clone, PartialEq, Eq, Hash)]
struct Recurring {
    expr: String,
    /// How long before the slot it ends.
    lag: Duration,
    length: Duration,
    /// Divides both the group's interval and the query's own step.
    step: Duration,
}

struct Track {
    window: Option<Window>,
    /// How many slots the next window is to cover.
    slots: i64,
    /// No window could be had for the queries that end before this.
    resume_at: Option<Timestamp>,
}

pub(super) struct Prefetcher {
    querier: Arc<dyn Querier>,
    plan: Arc<Plan>,
    tracks: Mutex<HashMap<Recurring, Arc<tokio::sync::Mutex<Track>>>>,
}

impl Prefetcher {
    pub(super) fn new(querier: Arc<dyn Querier>, plan: Arc<Plan>) -> Self {
        Self { querier, plan, tracks: Mutex::default() }
    }

    /// `None` means that the querier must be asked this very query.
    async fn prefetched<T>(
        &self,
        expr: &str,
        (start, end, step): (Timestamp, Timestamp, Duration),
        read: impl Fn(&Window) -> Option<Vec<T>>,
    ) -> Option<Vec<T>> {
        let plan = &*self.plan;
        let shortcut = plan.expressions.get(expr)?.filter(|_| step > Duration::ZERO)?;
        let query = Recurring {
            expr: expr.to_owned(),
            lag: Timestamp::from_millis(plan.slot.load(Ordering::Relaxed)) - end,
            length: end - start,
            step: Duration::from_millis(common_divisor(plan.interval.millis(), step.millis())),
        };
        let new = || Arc::new(Track { window: None, slots: FIRST_SLOTS, resume_at: None }.into());
        let track =
            self.tracks.lock().unwrap_or_else(PoisonError::into_inner).entry(query.clone()).or_insert_with(new).clone();
        let mut track = track.lock().await;
        let mut answer = track.window.as_ref().and_then(&read);
        if answer.is_none() && track.resume_at <= Some(end) {
            self.refill(&mut track, &query, end).await;
            answer = track.window.as_ref().and_then(&read);
        }
        answer.filter(|answer| shortcut == Shortcut::Values || answer.is_empty())
    }

    /// A window can fail for its size, or for one bad step in it. Either way a shorter one may do.
    async fn refill(&self, track: &mut Track, query: &Recurring, end: Timestamp) {
        let (interval, step) = (self.plan.interval, query.step);
        let (lead, each) = (query.length.millis() / step.millis() + 1, interval.millis() / step.millis());
        let remaining = (self.plan.last - query.lag - end).millis() / interval.millis() + 1;
        track.window = None;
        loop {
            let slots = track.slots.min(remaining).min((MOST_STEPS - lead) / each);
            if slots < FEWEST_SLOTS {
                (track.slots, track.resume_at) = (FEWEST_SLOTS, Some(end + interval * FEWEST_SLOTS));
                return;
            }
            let (start, steps) = (end - query.length, lead + (slots - 1) * each);
            let answer = self.querier.range_reply(&query.expr, (start, start + step * (steps - 1)), step).await;
            let answer = answer.ok().filter(|answer| answer.doubt.is_none() || !self.plan.heeds_doubt);
            track.window = answer.and_then(|answer| Window::new(start, step, steps as usize, answer.series));
            if let Some(window) = &track.window {
                let affordable = POINTS / each / window.series().max(1) as i64;
                track.slots = (slots * 8).min(affordable).max(FEWEST_SLOTS);
                return;
            }
            track.slots = slots / 4;
        }
    }
}

fn common_divisor(a: i64, b: i64) -> i64 {
    if b == 0 { a } else { common_divisor(b, a % b) }
}

#[async_trait]
impl Querier for Prefetcher {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        Ok(self.instant_reply(expr, at).await?.series)
    }

    async fn instant_reply(&self, expr: &str, at: Timestamp) -> Result<Reply<Sample>, QueryError> {
        match self.prefetched(expr, (at, at, self.plan.interval), |window| window.instant(at)).await {
            Some(answer) => Ok(answer.into()),
            None => self.querier.instant_reply(expr, at).await,
        }
    }

    /// A replay starts from nothing, so a rule adopts no timer from whoever ran it at the time.
    fn manner(&self) -> Manner {
        Manner { shows_written: false, ..Manner::default() }
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        match self.prefetched(expr, (start, end, step), |window| window.range(start, end, step)).await {
            Some(answer) => Ok(answer),
            None => self.querier.range(expr, start, end, step).await,
        }
    }
}
