//! Puts one tick's queries to the data sources, each in its turn.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use nightbell_engine::{Answer, Request};
use nightbell_remote::{Querier, Reply};
use nightbell_series::{Duration, Histograms, RangeSeries, Sample, Timestamp};
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use crate::tick::fair_queue::{FairQueue, Pace};
use crate::tick::read::Tick;
use crate::tick::services::Services;

type Samples = Result<Vec<Sample>, String>;
/// A slot, a stage and an expression: a later stage can see what an earlier one wrote.
type Question = (Timestamp, usize, String);

type Source<'a> = (&'a dyn Querier, &'a FairQueue);

/// The answer to one of a rule's requests, with what else the store said.
pub(super) struct Answered {
    pub(super) answer: Answer,
    pub(super) histograms: Histograms,
    pub(super) doubt: Option<String>,
}

impl Answered {
    fn of<T>(kind: fn(Vec<T>) -> Answer) -> impl Fn(Reply<T>) -> Self {
        move |reply| Self { answer: kind(reply.series), histograms: reply.histograms, doubt: reply.doubt }
    }
}

pub(super) struct Asker<'a> {
    pub(super) services: &'a Services,
    pub(super) tick: &'a Tick,
    template_answers: Mutex<HashMap<Question, Arc<OnceCell<Samples>>>>,
}

impl<'a> Asker<'a> {
    pub(super) fn new(services: &'a Services, tick: &'a Tick) -> Self {
        Self { services, tick, template_answers: Mutex::default() }
    }

    /// The data source of this name, or else the group's own.
    pub(super) fn source(&self, name: Option<&str>) -> Result<Source<'a>, String> {
        self.services.source(&self.tick.site, name)
    }

    /// Answers one of a rule's requests. `started` gets the time at which its turn came.
    pub(super) async fn request(
        &self,
        request: Request<'_>,
        (at, pace): (Timestamp, Pace),
        started: &OnceLock<Instant>,
    ) -> Result<Answered, String> {
        let (querier, queue) = self.source(request.datasource)?;
        let _ticket = queue.enter(self.tick.id, pace).await;
        started.get_or_init(Instant::now);
        let end = at - request.offset;
        let answer = match request.range {
            Some(range) => {
                // The last point lies on the evaluation time, whatever the step.
                let start = end - range.step * (range.length.millis() / range.step.millis().max(1));
                querier.range_reply(request.expr, (start, end), range.step).await.map(Answered::of(Answer::Range))
            }
            None => querier.instant_reply(request.expr, end).await.map(Answered::of(Answer::Instant)),
        };
        answer.inspect(|_| queue.note_answer()).map_err(|error| error.0)
    }

    pub(super) async fn instant(&self, expr: &str, at: Timestamp) -> Result<Reply<Sample>, String> {
        self.ask(self.source(None)?, expr, at).await
    }

    async fn ask(&self, (querier, queue): Source<'_>, expr: &str, at: Timestamp) -> Result<Reply<Sample>, String> {
        let _ticket = queue.enter(self.tick.id, Pace::Unknown).await;
        querier.instant_reply(expr, at).await.map_err(|error| error.0)
    }

    pub(super) async fn range(
        &self,
        expr: &str,
        span: (Timestamp, Timestamp),
        step: Duration,
    ) -> Result<Reply<RangeSeries>, String> {
        let (querier, queue) = self.source(None)?;
        let _ticket = queue.enter(self.tick.id, Pace::Unknown).await;
        querier.range_reply(expr, span, step).await.map_err(|error| error.0)
    }

    /// A query that an alert can go out without, and that gives up early enough for that to happen.
    pub(super) async fn aside(&self, expr: &str, at: Timestamp, until: Instant) -> Samples {
        self.aside_to(self.source(None)?, expr, at, until).await
    }

    async fn aside_to(&self, source: Source<'_>, expr: &str, at: Timestamp, until: Instant) -> Samples {
        let reply = timeout_at(until, self.ask(source, expr, at)).await.map_err(|_| "the tick ran out of time")?;
        Ok(reply?.series)
    }

    /// A query of the group's own samples, which a store of logs leaves to the querier. Empty if no source shows them.
    pub(super) async fn of_written(&self, expr: &str, at: Timestamp) -> Samples {
        let (own, remotes) = (self.tick.site.datasource.as_deref(), &self.services.remotes);
        let sources = [own, None].into_iter().filter(|name| remotes.share_receiver(own, *name));
        let mut sources = sources.filter_map(|name| self.services.plain_source(name).ok());
        match sources.find(|(querier, _)| querier.manner().shows_written) {
            Some(source) => self.aside_to(source, expr, at, self.tick.deadlines.brief()).await,
            None => Ok(Vec::new()),
        }
    }

    /// A template's `query`. Equal ones make one request.
    pub(super) async fn for_template(&self, expr: &str, slot: Timestamp, stage: usize) -> Samples {
        let key = (slot, stage, expr.to_owned());
        let shared =
            self.template_answers.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        shared.get_or_init(|| self.aside(expr, slot, self.tick.deadlines.extras)).await.clone()
    }
}
