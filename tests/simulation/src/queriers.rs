//! The querier, a second data source and the receiver, each able to fail.

use async_trait::async_trait;
use nightbell_remote::{Manner, OutgoingSample, Querier, QueryError, Receipt, Receiver, Reply};
use nightbell_series::{Duration, Labels, RangeSeries, Sample, Timestamp};
use tokio::time::{Instant, sleep};

use crate::metric_store::is_stale;
use crate::weather::{Lasting, Weather, chance, pause};
use crate::world::{State, World};

/// How far beyond its last scrape a store still shows a series.
const LOOKBACK: Duration = Duration::from_mins(5);

impl State {
    fn answer(&self, expr: &str, at: Timestamp, now: Timestamp) -> Result<Vec<Sample>, String> {
        let is_shown = |labels: &Labels| self.hidden_until.get(labels).is_none_or(|time| *time <= now);
        match self.metrics.answer(expr, at, &is_shown) {
            Some(written) => Ok(written),
            None if self.holes.iter().any(|(from, to)| (*from..*to).contains(&at)) => Ok(Vec::new()),
            None if at - now > LOOKBACK => Ok(Vec::new()),
            None => (self.scrapes)(expr, at),
        }
    }
}

impl World {
    async fn query<T>(
        &self,
        expr: &str,
        answer: impl FnOnce(&State, Timestamp) -> Result<T, String>,
    ) -> Result<T, QueryError> {
        let (weather, seconds) = {
            let mut state = self.state();
            state.queries.push(expr.to_owned());
            (state.weather, state.slow.iter().find(|(text, _)| expr.contains(text)).map_or(0, |slow| slow.1))
        };
        sleep(std::time::Duration::from_secs(seconds)).await;
        if self.state().hung_query == Some(expr) {
            std::future::pending::<()>().await;
        }
        if chance(weather.slow_query) {
            pause(45_000).await;
        }
        let rate: fn(&Weather) -> f64 = match expr {
            _ if self.state().weather.restart => |_| 1.0,
            "owner" | "note" => |weather| weather.querier.max(weather.lookup),
            _ => |weather| weather.querier,
        };
        let answered = self.call(rate, |state| {
            state.date = Some((self.clock.now().floor(Duration::from_secs(1)), Instant::now()));
            answer(state, self.clock.now())
        });
        answered.await.unwrap_or_else(|| Err("unreachable".into())).map_err(QueryError)
    }
}

#[async_trait]
impl Querier for World {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        self.query(expr, |state, now| state.answer(expr, at, now)).await
    }

    async fn instant_reply(&self, expr: &str, at: Timestamp) -> Result<Reply<Sample>, QueryError> {
        let mut reply = Reply::from(self.instant(expr, at).await?);
        if self.state().warns {
            reply.doubt = Some("2 more warning annotations omitted".into());
        }
        Ok(reply)
    }

    fn manner(&self) -> Manner {
        Manner { new_series_lag: self.state().new_series_lag, ..Manner::default() }
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        let answer = |state: &State, now| {
            let mut all: Vec<RangeSeries> = Vec::new();
            for at in std::iter::successors(Some(start), |at| Some(*at + step)).take_while(|at| *at <= end) {
                for Sample { labels, value, .. } in state.answer(expr, at, now)? {
                    match all.iter_mut().find(|series| series.labels == labels) {
                        Some(series) => series.points.push((at, value)),
                        None => all.push(RangeSeries { labels, points: vec![(at, value)], histogram: false }),
                    }
                }
            }
            Ok(all)
        };
        self.query(expr, answer).await
    }

    fn clock(&self) -> Option<(Timestamp, Instant)> {
        self.state().date
    }
}

/// The same data by another road, which can hang on its own.
pub(crate) struct Archive(pub(crate) World);

#[async_trait]
impl Querier for Archive {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        if self.0.state().lasting == Lasting::HungSource {
            std::future::pending::<()>().await;
        }
        self.0.instant(expr, at).await
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        self.0.range(expr, start, end, step).await
    }

    fn clock(&self) -> Option<(Timestamp, Instant)> {
        self.0.clock()
    }
}

impl State {
    fn append(&mut self, sample: &OutgoingSample<'_>, at: Timestamp, now: Timestamp) -> Result<(), &'static str> {
        if at - now > LOOKBACK * 2 {
            return Err("timestamp is too far in the future");
        }
        let labels = sample.labels.with(sample.overrides.iter().copied());
        let last = self.metrics.series.get(&labels).and_then(|samples| samples.last().copied());
        self.metrics.append(labels.clone(), at, sample.value)?;
        if last.is_none() && !self.new_series_lag.is_zero() {
            self.hidden_until.insert(labels.clone(), now + self.new_series_lag);
        }
        if let Some((last, _)) =
            last.filter(|(last, value)| *last < at && !is_stale(*value) && sample.overrides.is_empty())
        {
            self.journal.steps.push((labels, last, at, now));
        }
        Ok(())
    }
}

#[async_trait]
impl Receiver for World {
    async fn probe(&self) -> Result<(), String> {
        self.call(|weather| weather.receiver, |_| ()).await.ok_or_else(|| "no receiver".into())
    }

    /// One request, as with the real client.
    async fn write_slots(&self, slots: &[(Timestamp, Vec<OutgoingSample<'_>>)]) -> usize {
        let effect = |state: &mut State| {
            let mut samples = slots.iter().flat_map(|(at, samples)| samples.iter().map(move |sample| (*at, sample)));
            samples.all(|(at, sample)| state.append(sample, at, self.clock.now()).is_ok())
        };
        if self.call(|weather| weather.receiver, effect).await == Some(true) { slots.len() } else { 0 }
    }

    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        let effect = |state: &mut State| {
            let mut receipt = Receipt::default();
            for (index, sample) in samples.iter().enumerate() {
                if let Err(why) = state.append(sample, at, self.clock.now()) {
                    receipt.refused.push(index);
                    receipt.error.get_or_insert(why.into());
                }
            }
            receipt
        };
        let unreachable =
            || Receipt { failed: (0..samples.len()).collect(), refused: Vec::new(), error: Some("no receiver".into()) };
        self.call(|weather| weather.receiver, effect).await.unwrap_or_else(unreachable)
    }
}
