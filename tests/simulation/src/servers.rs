//! The querier, receiver, Alertmanager, channel and bucket, each able to fail.

use std::hash::{DefaultHasher, Hash, Hasher};

use async_trait::async_trait;
use nightbell_remote::{
    Alertmanagers, Channel, ChannelError, Message, OutgoingAlert, OutgoingSample, Querier, QueryError, Receipt,
    Receiver,
};
use nightbell_ruler::{Error, ListedFile, RuleSource, SourceFile};
use nightbell_series::{Duration, RangeSeries, Sample, Timestamp};
use nightbell_store::Commit;

use crate::metric_store::written_selector;
use crate::weather::{chance, pause};
use crate::world::{Heard, Post, State, World};

fn receipt(refused: Option<Vec<usize>>, count: usize) -> Receipt {
    match refused {
        Some(refused) => {
            Receipt { error: (!refused.is_empty()).then(|| "refused".into()), refused, failed: Vec::new() }
        }
        None => Receipt { failed: (0..count).collect(), refused: Vec::new(), error: Some("unreachable".into()) },
    }
}

fn post(alert: &OutgoingAlert<'_>) -> Post {
    Post { labels: alert.labels.clone(), starts_at: alert.starts_at, ends_at: alert.ends_at }
}

impl State {
    fn refuses(&self, alert: &OutgoingAlert<'_>) -> bool {
        self.refused.is_some() && alert.labels.get("i") == self.refused
    }
}

#[async_trait]
impl Querier for World {
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError> {
        let (weather, seconds) = {
            let mut state = self.state();
            state.queries.push(expr.to_owned());
            (state.weather, state.slow.iter().find(|(text, _)| expr.contains(text)).map_or(0, |slow| slow.1))
        };
        tokio::time::sleep(std::time::Duration::from_secs(seconds)).await;
        if chance(weather.slow_query) {
            pause(45_000).await;
        }
        let answer = |state: &mut State| match written_selector(expr) {
            Some(wanted) => Ok(state.metrics.select(&wanted, at)),
            None => (state.scrapes)(expr, at),
        };
        self.call(|weather| weather.querier, answer)
            .await
            .unwrap_or_else(|| Err("unreachable".into()))
            .map_err(QueryError)
    }

    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError> {
        let mut all: Vec<RangeSeries> = Vec::new();
        for at in std::iter::successors(Some(start), |at| Some(*at + step)).take_while(|at| *at <= end) {
            for Sample { labels, value, .. } in self.instant(expr, at).await? {
                match all.iter_mut().find(|series| series.labels == labels) {
                    Some(series) => series.points.push((at, value)),
                    None => all.push(RangeSeries { labels, points: vec![(at, value)], histogram: false }),
                }
            }
        }
        Ok(all)
    }
}

#[async_trait]
impl Receiver for World {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        let effect = |state: &mut State| {
            let mut append =
                |s: &OutgoingSample<'_>| state.metrics.append(s.labels.with(s.overrides.iter().copied()), at, s.value);
            (0..samples.len()).filter(|&index| !append(&samples[index])).collect()
        };
        receipt(self.call(|weather| weather.receiver, effect).await, samples.len())
    }
}

#[async_trait]
impl Alertmanagers for World {
    async fn send(&self, alerts: &[OutgoingAlert<'_>]) -> Receipt {
        let effect = |state: &mut State| {
            let (refused, taken): (Vec<usize>, Vec<usize>) =
                (0..alerts.len()).partition(|&index| state.refuses(&alerts[index]));
            for post in taken.into_iter().map(|index| post(&alerts[index])) {
                state.ledger.take(&post, self.clock.now());
                state.alertmanager.insert(post.labels.clone(), post.clone());
                state.posts.push(post);
            }
            refused
        };
        receipt(self.call(|weather| weather.alertmanager, effect).await, alerts.len())
    }
}

#[async_trait]
impl Channel for World {
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError> {
        let effect = |state: &mut State| {
            if message.firing.iter().any(|alert| state.refuses(alert)) {
                return Err(ChannelError::Refused("refused".into()));
            }
            state.ledger.require_committed_message(message.key, self.clock.now());
            let [firing, resolved] = [message.firing, message.resolved].map(|alerts| alerts.iter().map(post).collect());
            let left_out = message.more_firing + message.more_resolved;
            state.heard.push(Heard { key: message.key.to_owned(), firing, resolved, left_out });
            Ok(())
        };
        self.call(|weather| weather.channel, effect)
            .await
            .unwrap_or_else(|| Err(ChannelError::Failed("unreachable".into())))
    }
}

fn stamp(text: &str) -> String {
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    hasher.finish().to_string()
}

fn bucket_is_down() -> Error {
    Error::Source("the bucket is down".into())
}

#[async_trait]
impl RuleSource for World {
    fn root(&self) -> &str {
        "rules"
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        let listed = |(name, text): (&String, &String)| ListedFile { name: name.clone(), stamp: stamp(text) };
        self.call(|weather| weather.source, |state| state.files.iter().map(listed).collect())
            .await
            .ok_or_else(bucket_is_down)
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        let file = |text: &String| SourceFile { stamp: stamp(text), bytes: text.clone().into_bytes() };
        self.call(|weather| weather.source, |state| state.files.get(name).map(file)).await.ok_or_else(bucket_is_down)
    }

    async fn replace(&self, name: &str, _: Option<&str>, _: Option<&[u8]>) -> Result<Commit, Error> {
        Err(Error::Source(format!("{name}: the simulated bucket is read-only")))
    }
}
