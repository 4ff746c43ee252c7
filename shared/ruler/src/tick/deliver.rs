//! Sends a committed state to Alertmanager, the receiver, the channels and the history. None waits for another.

use std::collections::{BTreeMap, HashMap, HashSet};

use futures::future::join_all;
use nightbell_engine::{
    Acknowledgement, Debt, GroupState, Notice, NoticeAlert, Outbox, RuleAcknowledgement, RuleState, Series,
};
use nightbell_remote::{ChannelError, Message, OutgoingAlert, OutgoingSample, Receipt};
use nightbell_series::{Labels, STALE_MARKER, Sample, Timestamp};
use tokio::time::timeout_at;

use super::TickReport;
use super::evaluate::Evaluated;
use super::run::Run;
use crate::records::{self, DAY};

pub(super) struct Delivery<'a> {
    run: &'a Run<'a>,
    state: &'a GroupState,
    outbox: &'a Outbox,
    results: HashMap<usize, &'a Evaluated>,
    /// False while another run may be sending the same messages: unlike Alertmanager, people notice a repeat.
    sends_notices: bool,
}

/// How one kind of delivery went.
#[derive(Default)]
pub(super) struct Tally {
    rules: BTreeMap<usize, RuleAcknowledgement>,
    taken: usize,
    lost: usize,
}

/// How all of them went.
pub(super) struct Delivered {
    alerts: Tally,
    samples: Tally,
    notices: Tally,
    history: Vec<Result<u64, String>>,
}

/// A rule's stale markers that may be written at `at`, after its live series if it was evaluated.
pub(super) fn samples_of<'a>(
    state: &'a RuleState,
    recorded: Option<&'a [Sample]>,
    at: Timestamp,
) -> impl Iterator<Item = OutgoingSample<'a>> {
    let sample = |labels, series: Series, value| OutgoingSample { labels, overrides: series.overrides(), value };
    let alerts = if recorded.is_some() && !state.muted { &state.alerts[..] } else { &[] };
    let alerts =
        alerts.iter().flat_map(move |a| a.samples().map(move |(series, value)| sample(&a.labels, series, value)));
    let recorded = recorded.unwrap_or_default().iter().map(move |s| sample(&s.labels, Series::Recorded, s.value));
    let markers = state.stale.iter().filter(move |marker| marker.since <= at && !state.muted);
    alerts.chain(recorded).chain(markers.map(move |marker| sample(&marker.labels, marker.series, STALE_MARKER)))
}

impl<'a> Delivery<'a> {
    pub(super) fn new(run: &'a Run<'a>, outbox: &'a Outbox, results: &'a [Evaluated], sends_notices: bool) -> Self {
        let results = results.iter().map(|done| (done.position, done)).collect();
        Self { run, state: &run.state.value, outbox, results, sends_notices }
    }

    pub(super) async fn deliver(self) -> Delivered {
        let (alerts, notices, samples, history) =
            futures::join!(self.alerts(), self.notices(), self.samples(), self.history());
        Delivered { alerts, samples, notices, history }
    }

    fn entry<'t>(&self, tally: &'t mut Tally, position: usize) -> &'t mut RuleAcknowledgement {
        let RuleState { id, evaluated_at, .. } = *self.state.rule_state(position);
        tally.rules.entry(position).or_insert_with(|| RuleAcknowledgement { id, evaluated_at, ..Default::default() })
    }

    fn link(&self, position: usize) -> String {
        let (_, expr) = self.state.describe(self.run.group, position);
        self.run.ruler.remotes.link_base.clone() + &nightbell_template::table_link(expr)
    }

    async fn in_time(&self, what: &str, count: usize, call: impl Future<Output = Receipt>) -> Receipt {
        timeout_at(self.run.deadlines.delivery, call).await.unwrap_or_else(|_| Receipt {
            failed: (0..count).collect(),
            refused: Vec::new(),
            error: Some(format!("{what} did not answer before the tick ran out of time")),
        })
    }

    async fn alerts(&self) -> Tally {
        let mut tally = Tally::default();
        let due = || self.outbox.rules.iter().enumerate().filter(|(_, rule)| !rule.alerts.is_empty());
        let links: Vec<String> = due().map(|(position, _)| self.link(position)).collect();
        let Some(alertmanagers) = self.run.ruler.remotes.alertmanagers.as_ref().filter(|_| !links.is_empty()) else {
            return tally;
        };
        let alerts = || {
            due().zip(&links).flat_map(|((position, rule), link)| {
                let state = self.state.rule_state(position);
                rule.alerts.iter().map(move |&index| (position, &state.alerts[index], link))
            })
        };
        let outgoing: Vec<OutgoingAlert<'_>> = (alerts().map(|(_, alert, link)| OutgoingAlert {
            labels: &alert.labels,
            annotations: &alert.annotations,
            starts_at: alert.fired_at().unwrap_or(alert.active_at),
            ends_at: alert.sent.map_or(alert.active_at, |sent| sent.ends_at),
            generator_url: link,
        }))
        .collect();
        let receipt = self.in_time("Alertmanager", outgoing.len(), alertmanagers.send(&outgoing)).await;
        tally.lost = receipt.failed.len() + receipt.refused.len();
        tally.taken = outgoing.len() - tally.lost;
        for (index, (position, alert, _)) in alerts().enumerate() {
            let failed = receipt.failed.binary_search(&index).is_ok();
            if failed || receipt.refused.binary_search(&index).is_ok() {
                let entry = self.entry(&mut tally, position);
                entry.error = entry.error.take().or_else(|| receipt.error.clone());
            }
            match (failed, alert.debt) {
                (true, Debt::None) => self.entry(&mut tally, position).failed.push(alert.into()),
                (false, Debt::First | Debt::Again) => self.entry(&mut tally, position).settled.push(alert.into()),
                _ => {}
            }
        }
        tally
    }

    async fn samples(&self) -> Tally {
        let mut tally = Tally::default();
        let Some(receiver) = &self.run.ruler.remotes.receiver else { return tally };
        let at = self.run.timing.at;
        let mut namesakes: HashMap<&str, usize> = HashMap::new();
        (0..self.outbox.rules.len())
            .for_each(|position| *namesakes.entry(self.state.describe(self.run.group, position).0).or_default() += 1);
        let mut seen: HashSet<(&Labels, &[(&str, &str)])> = HashSet::new();
        let (mut outgoing, mut spans) = (Vec::new(), Vec::new());
        for (position, state) in self.state.rule_states().enumerate() {
            let result = self.results.get(&position);
            let early = result.and_then(|done| done.early.as_ref());
            if let Some(early) = early.filter(|early| early.written && !self.run.rebased) {
                tally.taken += early.samples;
                if early.error.is_some() {
                    self.entry(&mut tally, position).error.clone_from(&early.error);
                }
                continue;
            }
            let recorded = result.map_or(&[][..], |done| done.outcome.recorded());
            let samples = samples_of(state, self.outbox.rules[position].evaluated.then_some(recorded), at);
            let start = outgoing.len();
            // Two values for one series would make the store refuse the request. The earlier rule wins, as in Prometheus.
            let may_repeat = namesakes[self.state.describe(self.run.group, position).0] > 1;
            outgoing.extend(samples.filter(|sample| !may_repeat || seen.insert((sample.labels, sample.overrides))));
            spans.push((position, start..outgoing.len()));
        }
        let receipt = match outgoing.len() {
            0 => Receipt::default(),
            count => self.in_time("the receiver", count, receiver.write(at - self.state.query_offset, &outgoing)).await,
        };
        tally.lost = receipt.failed.len() + receipt.refused.len();
        tally.taken += outgoing.len() - tally.lost;
        for (position, span) in spans {
            let hits =
                |list: &[usize]| list.get(list.partition_point(|&i| i < span.start)).is_some_and(|i| span.contains(i));
            let state = self.state.rule_state(position);
            if hits(&receipt.failed) || hits(&receipt.refused) {
                self.entry(&mut tally, position).error.clone_from(&receipt.error);
            }
            let markers: Vec<_> =
                state.stale.iter().filter(|marker| marker.since <= at && !state.muted).cloned().collect();
            if !hits(&receipt.failed) && !markers.is_empty() {
                self.entry(&mut tally, position).markers = markers;
            }
        }
        tally
    }

    async fn notices(&self) -> Tally {
        let mut queues: BTreeMap<(usize, &str), Vec<&Notice>> = BTreeMap::new();
        for (position, state) in self.state.rule_states().enumerate().filter(|_| self.sends_notices) {
            state.notices.iter().for_each(|notice| queues.entry((position, &notice.channel)).or_default().push(notice));
        }
        // Each queue goes in order and stops at a failure, so a resolve never overtakes its firing.
        let sends = queues.into_iter().map(|((position, _), queue)| async move {
            let mut results = Vec::new();
            for notice in queue {
                let result = self.send_notice(position, notice).await;
                let stop = matches!(result, Err(ChannelError::Failed(_)));
                results.push((position, notice, result));
                if stop {
                    break;
                }
            }
            results
        });
        let mut tally = Tally::default();
        for (position, notice, result) in join_all(sends).await.into_iter().flatten() {
            *(if result.is_ok() { &mut tally.taken } else { &mut tally.lost }) += 1;
            let entry = self.entry(&mut tally, position);
            if !matches!(result, Err(ChannelError::Failed(_))) {
                entry.notices.push((notice.key.clone(), result.is_err()));
            }
            entry.error =
                result.err().map(|error| format!("channel {}: {error}", notice.channel)).or(entry.error.take());
        }
        tally
    }

    async fn send_notice(&self, position: usize, notice: &Notice) -> Result<(), ChannelError> {
        let Some(channel) = self.run.ruler.remotes.channels.get(&notice.channel) else {
            // A slip in the configuration loses nothing, and a channel that is gone for good is given up on.
            let kind = if self.run.timing.at - notice.at < DAY { ChannelError::Failed } else { ChannelError::Refused };
            return Err(kind("it is not in the configuration".into()));
        };
        let link = self.link(position);
        let message = Message {
            key: &notice.key,
            rule: self.state.describe(self.run.group, position).0,
            firing: &listed(&notice.firing, &link),
            resolved: &listed(&notice.resolved, &link),
            more_firing: notice.more_firing,
            more_resolved: notice.more_resolved,
        };
        let late = |_| ChannelError::Failed("it did not answer before the tick ran out of time".into());
        timeout_at(self.run.deadlines.delivery, channel.send(&message)).await.map_err(late)?
    }

    async fn history(&self) -> Vec<Result<u64, String>> {
        let ruler = self.run.ruler;
        let expires = ruler.clock.now() + ruler.config.history_retention;
        let writes = self.state.history.iter().map(|batch| async move {
            let write = records::history_write(batch, expires).map_err(|error| error.to_string())?;
            match timeout_at(self.run.deadlines.delivery, ruler.store.commit(vec![write])).await {
                Ok(Ok(nightbell_store::Commit::Written)) => Ok(batch.id),
                Ok(Ok(nightbell_store::Commit::Conflict)) => Err("another writer was in the way".to_owned()),
                Ok(Err(error)) => Err(error.to_string()),
                Err(_) => Err("the tick ran out of time".to_owned()),
            }
        });
        join_all(writes).await
    }
}

fn listed<'a>(alerts: &'a [NoticeAlert], generator_url: &'a str) -> Vec<OutgoingAlert<'a>> {
    let outgoing = |NoticeAlert { labels, annotations, starts_at, ends_at }: &'a NoticeAlert| OutgoingAlert {
        labels,
        annotations,
        starts_at: *starts_at,
        ends_at: *ends_at,
        generator_url,
    };
    alerts.iter().map(outgoing).collect()
}

impl Delivered {
    pub(super) fn into_acknowledgement(self, report: &mut TickReport) -> Acknowledgement {
        report.alerts_sent += self.alerts.taken;
        report.messages_sent += self.notices.taken;
        report.undelivered += self.alerts.lost + self.notices.lost;
        report.samples_written += self.samples.taken;
        report.samples_failed += self.samples.lost;
        let mut rules = self.alerts.rules;
        for (position, part) in self.notices.rules.into_iter().chain(self.samples.rules) {
            let whole = rules.entry(position).or_insert_with(|| RuleAcknowledgement {
                id: part.id,
                evaluated_at: part.evaluated_at,
                ..Default::default()
            });
            whole.markers.extend(part.markers);
            whole.notices.extend(part.notices);
            whole.error = [whole.error.take(), part.error].into_iter().flatten().reduce(|a, b| format!("{a}; {b}"));
        }
        rules.values().filter_map(|rule| rule.error.clone()).for_each(|error| report.note(error));
        let history =
            self.history.into_iter().filter_map(|batch| batch.map_err(|e| report.note(format!("history: {e}"))).ok());
        Acknowledgement { history: history.collect(), rules: rules.into_values().collect() }
    }
}
