//! Puts one tick's queries to the data sources, each in its turn.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, OnceLock, PoisonError};

use nightbell_engine::{Answer, Request};
use nightbell_remote::{Querier, Reply};
use nightbell_series::{Duration, Histograms, RangeSeries, Sample, Timestamp};
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use super::outcome::Job;
use crate::tick::fair_queue::{FairQueue, Pace};
use crate::tick::read::Tick;
use crate::tick::services::Services;

type Samples = Result<Vec<Sample>, String>;
type Replied = Result<Reply<Sample>, String>;
/// A time, a stage and an expression: a later stage can see what an earlier one wrote.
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
    template_answers: Mutex<HashMap<Question, Arc<OnceCell<Replied>>>>,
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

    pub(super) async fn instant(&self, expr: &str, at: Timestamp) -> Replied {
        self.ask(self.source(None)?, expr, at).await
    }

    async fn ask(&self, (querier, queue): Source<'_>, expr: &str, at: Timestamp) -> Replied {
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
        Ok(self.ask_until(self.source(None)?, expr, at, until).await?.series)
    }

    async fn ask_until(&self, source: Source<'_>, expr: &str, at: Timestamp, until: Instant) -> Replied {
        timeout_at(until, self.ask(source, expr, at)).await.map_err(|_| "the tick ran out of time")?
    }

    /// A query of the group's own samples, which a store of logs leaves to the querier. Empty if no source shows them.
    pub(super) async fn of_written(&self, expr: &str, at: Timestamp) -> Samples {
        let (own, remotes) = (self.tick.site.datasource.as_deref(), &self.services.remotes);
        let sources = [own, None].into_iter().filter(|name| remotes.share_receiver(own, *name));
        let mut sources = sources.filter_map(|name| self.services.plain_source(name).ok());
        match sources.find(|(querier, _)| querier.manner().shows_written) {
            Some(source) => Ok(self.ask_until(source, expr, at, self.tick.deadlines.brief()).await?.series),
            None => Ok(Vec::new()),
        }
    }

    /// A template's `query`. Equal ones make one request.
    pub(super) async fn for_template(&self, expr: &str, job: &Job<'_>) -> Samples {
        // Prometheus asks for the evaluation time. A store that lags does not show that whole yet.
        let at = if self.tick.site.lags() { job.sample_time } else { job.slot };
        let key = (at, job.stage, expr.to_owned());
        let shared =
            self.template_answers.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        let ask = async || self.ask_until(self.source(None)?, expr, at, self.tick.deadlines.extras).await;
        let reply = shared.get_or_init(ask).await.clone()?;
        // A label that went missing would end the alert that has it.
        reply.doubt.filter(|_| job.rule.looks_up_labels()).map_or(Ok(reply.series), Err)
    }
}
