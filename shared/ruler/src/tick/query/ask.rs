//! Puts one tick's queries to the data sources, each in its turn.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use nightbell_engine::{Answer, Request};
use nightbell_series::{Duration, RangeSeries, Sample, Timestamp};
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use crate::tick::fair_queue::Pace;
use crate::tick::read::Tick;
use crate::tick::services::Services;

type Samples = Result<Vec<Sample>, String>;
/// A slot, a stage and an expression: a later stage can see what an earlier one wrote.
type Question = (Timestamp, usize, String);

pub(super) struct Asker<'a> {
    pub(super) services: &'a Services,
    pub(super) tick: &'a Tick,
    template_answers: Mutex<HashMap<Question, Arc<OnceCell<Samples>>>>,
}

impl<'a> Asker<'a> {
    pub(super) fn new(services: &'a Services, tick: &'a Tick) -> Self {
        Self { services, tick, template_answers: Mutex::default() }
    }

    /// Answers one of a rule's requests. `started` gets the time at which its turn came.
    pub(super) async fn request(
        &self,
        request: Request<'_>,
        (at, pace): (Timestamp, Pace),
        started: &OnceLock<Instant>,
    ) -> Result<Answer, String> {
        let (querier, queue) = self.services.source(request.datasource)?;
        let _ticket = queue.enter(self.tick.id, pace).await;
        started.get_or_init(Instant::now);
        let end = at - request.offset;
        let answer = match request.range {
            Some(range) => {
                // The last point lies on the evaluation time, whatever the step.
                let start = end - range.step * (range.length.millis() / range.step.millis().max(1));
                querier.range(request.expr, start, end, range.step).await.map(Answer::Range)
            }
            None => querier.instant(request.expr, end).await.map(Answer::Instant),
        };
        answer.inspect(|_| queue.note_answer()).map_err(|error| error.0)
    }

    pub(super) async fn instant(&self, expr: &str, at: Timestamp) -> Samples {
        let (querier, queue) = self.services.source(None)?;
        let _ticket = queue.enter(self.tick.id, Pace::Unknown).await;
        querier.instant(expr, at).await.map_err(|error| error.0)
    }

    pub(super) async fn range(
        &self,
        expr: &str,
        span: (Timestamp, Timestamp),
        step: Duration,
    ) -> Result<Vec<RangeSeries>, String> {
        let (querier, queue) = self.services.source(None)?;
        let _ticket = queue.enter(self.tick.id, Pace::Unknown).await;
        querier.range(expr, span.0, span.1, step).await.map_err(|error| error.0)
    }

    /// A query that an alert can go out without, and that gives up early enough for that to happen.
    pub(super) async fn aside(&self, expr: &str, at: Timestamp, until: Instant) -> Samples {
        timeout_at(until, self.instant(expr, at)).await.unwrap_or_else(|_| Err("the tick ran out of time".into()))
    }

    /// A template's `query`. Equal ones make one request.
    pub(super) async fn for_template(&self, expr: &str, slot: Timestamp, stage: usize) -> Samples {
        let key = (slot, stage, expr.to_owned());
        let shared =
            self.template_answers.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        shared.get_or_init(|| self.aside(expr, slot, self.tick.deadlines.extras)).await.clone()
    }
}
