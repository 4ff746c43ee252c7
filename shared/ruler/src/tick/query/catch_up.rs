//! Computes and writes the slots that a recording rule missed, oldest first.

use std::pin::pin;

use futures::FutureExt;
use futures::future::{maybe_done, pending};
use nightbell_engine::{Progress, Rule, RuleState, Series};
use nightbell_remote::{OutgoingSample, Receiver, Reply};
use nightbell_series::{Duration, Histograms, Labels, RangeSeries, STALE_MARKER, Sample, Timestamp};
use tokio::sync::OnceCell;
use tokio::time::{Instant, timeout_at};

use super::ask::Asker;
use super::gap::Gap;
use super::supply::Supply;
use super::upstream::{self, Lagging, Upstream};
use super::write::Refusal;
use crate::tick::clocks;
use crate::tick::evaluated::{CatchUp, Evaluated};
use crate::tick::fair_queue::FairQueue;
use crate::tick::samples::{self, sample};

/// The longest that catching up holds up an alerting rule, over the whole chain before it.
const PAGE_DELAY: std::time::Duration = std::time::Duration::from_millis(1500);
/// The most slots in one range query, which bounds the memory that it takes.
const SLOTS_AT_ONCE: usize = 120;

/// One rule catching up.
pub(super) struct Filler<'a> {
    pub(super) asker: &'a Asker<'a>,
    pub(super) receiver: &'a dyn Receiver,
    pub(super) position: usize,
    pub(super) rule: &'a Rule,
    pub(super) state: &'a RuleState,
    pub(super) inputs: &'a Supply,
    pub(super) query_offset: Duration,
    pub(super) feeds_alerts: bool,
    pub(super) upstream: OnceCell<Upstream<'a>>,
}

/// Why slots were left unwritten.
enum Stop {
    /// They can be written later, provided that the present slot is not written now.
    ForNow(String),
    ForGood(String),
}

impl Stop {
    fn waiting_for(input: &Lagging<'_>) -> Self {
        Self::ForNow(format!("it waits for {}, which it reads, to catch up in another group", input.name))
    }
}

/// One slot's series, and those of the slot before that have ended.
struct Computed {
    slot: Timestamp,
    series: Vec<Sample>,
    histograms: Histograms,
    ended: Vec<Labels>,
}

impl<'a> Filler<'a> {
    /// Fills the gap while `present` is evaluated, and for a while longer. Returns that while too.
    pub(super) async fn fill_beside<F: Future<Output = Evaluated>>(
        self,
        gap: Gap,
        present: impl Fn() -> F,
    ) -> (Evaluated, std::time::Duration) {
        let total = gap.slots.len() as u64 + gap.too_old;
        let why = (gap.too_old > 0).then(|| "they are older than catch_up".into());
        let mut progress = CatchUp { lost: gap.too_old, why, ..CatchUp::default() };
        let deadlines = self.asker.tick.deadlines;
        let (mut done, answered, until, mut stop) = {
            let mut filling = pin!(maybe_done(self.fill(gap.clone(), &mut progress)));
            // A store that has been failing is spared the larger query until it has answered one.
            let has_answered = |(_, queue): (_, &FairQueue)| queue.has_answered_since(deadlines.start);
            let is_eager = !self.state.interrupted || self.asker.source(None).is_ok_and(has_answered);
            let done = tokio::select! {
                biased;
                done = present() => done,
                never = filling.as_mut().then(|()| pending()), if is_eager => never,
            };
            let answered = Instant::now();
            let allowance = match self.feeds_alerts {
                true => PAGE_DELAY.saturating_sub(self.inputs.delay),
                false => deadlines.queries.saturating_duration_since(answered) / 2,
            };
            let until = deadlines.queries.min(answered + allowance);
            if done.outcome.has_series() {
                _ = timeout_at(until, filling.as_mut()).await;
            }
            let late = || Err(Stop::ForGood("writing them would have held up the present slot".into()));
            (done, answered, until, filling.take_output().unwrap_or_else(late))
        };
        // Series may be missing only because another group was still behind, and readers would take that for an end.
        if self.lacks_series(&done) && !matches!(stop, Err(Stop::ForNow(_))) {
            match timeout_at(deadlines.queries, self.upstream(&gap)).await {
                Ok(Upstream::CaughtUp) => done = present().await,
                Ok(Upstream::Lagging(input))
                    if input.is_ticked && (gap.too_old == 0 || done.outcome.recorded().is_empty()) =>
                {
                    stop = Err(Stop::waiting_for(input));
                }
                _ => {}
            }
        } else if let (Some(Upstream::CaughtUp), true) = (self.upstream.get(), done.outcome.has_series()) {
            // Or it has values from before the outage, which would follow the newer ones of the missed slots.
            done = timeout_at(until, present()).await.unwrap_or(done);
        }
        progress.left = total - progress.filled - progress.lost;
        match stop {
            Err(Stop::ForNow(why)) if done.outcome.has_series() => {
                progress.held_back = Some(done.outcome.recorded().len());
                done.outcome.withhold(why);
            }
            Err(Stop::ForGood(why)) if progress.left > 0 => progress.why = Some(why),
            _ => {}
        }
        done.catch_up = progress;
        (done, answered.elapsed())
    }

    fn lacks_series(&self, done: &Evaluated) -> bool {
        let has = |labels: &Labels| done.outcome.recorded().binary_search_by(|one| one.labels.cmp(labels)).is_ok();
        done.outcome.has_series() && !self.state.recorded.iter().all(has)
    }

    async fn upstream(&self, gap: &Gap) -> &Upstream<'a> {
        self.upstream.get_or_init(|| upstream::wait(self.asker.services, self.asker.tick, self.rule, gap)).await
    }

    /// Goes no further than the series that the rule reads are whole.
    async fn fill(&self, mut gap: Gap, done: &mut CatchUp) -> Result<(), Stop> {
        if self.state.progress == Progress::Failed {
            self.receiver.probe().await.map_err(Stop::ForNow)?;
        }
        let (missed, has_room) = (gap.slots.len(), gap.too_old == 0);
        let lagging = if let Upstream::Lagging(input) = self.upstream(&gap).await { Some(input) } else { None };
        let whole_until = self.inputs.whole_until.into_iter().chain(lagging.map(|input| input.whole_until)).min();
        gap.slots.retain(|slot| whole_until.is_none_or(|whole| *slot <= whole));
        let is_whole = gap.slots.len() == missed;
        self.write_all(gap, done).await?;
        match lagging {
            _ if is_whole => Ok(()),
            Some(input) if input.is_ticked && has_room && !self.feeds_alerts => Err(Stop::waiting_for(input)),
            _ => Err(Stop::ForGood("a rule that it reads has a gap".into())),
        }
    }

    async fn write_all(&self, Gap { mut slots, step, .. }: Gap, done: &mut CatchUp) -> Result<(), Stop> {
        let spec = &self.rule.spec;
        // `@ start()` and MetricsQL's range functions mean something else in a range, and a rule may read its own past.
        let mut ranges = !spec.expr.contains('@')
            && !spec.unparsed
            && !spec.reads.anything
            && !spec.reads.metrics.contains(&spec.name);
        let (mut live, mut owed) = (self.state.recorded.clone(), self.state.stale.clone());
        while !slots.is_empty() {
            let span = &slots.make_contiguous()[..];
            let span = &span[..span.len().min(if ranges { SLOTS_AT_ONCE } else { 1 })];
            let answers = match span {
                [slot] => vec![self.asker.instant(&spec.expr, *slot - self.query_offset).await.map_err(Stop::ForGood)?],
                _ => match self.range(span, step).await {
                    Some(answers) => answers,
                    None => {
                        ranges = false;
                        continue;
                    }
                },
            };
            let (querier, timing) = (self.asker.tick.site.querier(), self.asker.tick.timing);
            if let Some(why) = querier.and_then(|own| clocks::objection(own, timing.slot)).filter(|_| timing.live) {
                return Err(Stop::ForNow(why));
            }
            let mut computed = Vec::new();
            for (slot, answer) in slots.drain(..answers.len()).zip(answers) {
                let outcome = self.rule.record_histograms(&answer.series, answer.histograms);
                if let Some(error) = outcome.error {
                    (done.lost, done.why) = (done.lost + 1, Some(error));
                    continue;
                }
                let series = outcome.recorded().to_vec();
                let mut ended = std::mem::replace(&mut live, series.iter().map(|s| s.labels.clone()).collect());
                ended.retain(|_| answer.doubt.is_none());
                // The commit takes every marker up to the last filled slot for written.
                ended.extend(owed.extract_if(.., |marker| marker.since <= slot).map(|marker| marker.labels));
                ended.retain(|labels| live.binary_search(labels).is_err());
                ended.sort();
                ended.dedup();
                computed.push(Computed { slot, series, histograms: outcome.histograms().clone(), ended });
            }
            self.write(&computed, done).await?;
        }
        Ok(())
    }

    /// Each slot's answer. `None` if the query fails or may be partial, it has histograms, or the store has moved the points off the slots.
    async fn range(&self, slots: &[Timestamp], step: Duration) -> Option<Vec<Reply<Sample>>> {
        let span = (*slots.first()? - self.query_offset, *slots.last()? - self.query_offset);
        let mut answers = vec![Vec::new(); slots.len()];
        let reply = self.asker.range(&self.rule.spec.expr, span, step).await.ok().filter(|one| one.doubt.is_none())?;
        for RangeSeries { labels, points, histogram } in reply.series {
            for (at, value) in points {
                answers[slots.binary_search(&(at + self.query_offset)).ok()?].push(Sample::new(labels.clone(), value));
            }
            if histogram {
                return None;
            }
        }
        Some(answers.into_iter().map(Reply::from).collect())
    }

    async fn write(&self, computed: &[Computed], done: &mut CatchUp) -> Result<(), Stop> {
        let requests: Vec<_> = computed.iter().map(|one| (one.slot - self.query_offset, one.samples())).collect();
        let (mut next, mut in_bulk, mut may_retry) = (0, computed.iter().all(|one| one.histograms.is_empty()), true);
        while let Some((at, samples)) = requests.get(next) {
            let mut taken = if in_bulk { self.receiver.write_slots(&requests[next..]).await } else { 0 };
            done.filled += taken as u64;
            if taken == 0 {
                in_bulk = false;
                let receipt = samples::write(self.receiver, *at, samples, &computed[next].histograms).await;
                match receipt.error {
                    // A receiver that is up and fails twice may never take old samples, and must not block new ones.
                    Some(error) if !receipt.failed.is_empty() => {
                        self.receiver.probe().await.map_err(Stop::ForNow)?;
                        if std::mem::take(&mut may_retry) {
                            continue;
                        }
                        return Err(Stop::ForGood(error));
                    }
                    // Where the store has a sample already, it has no gap.
                    Some(error) if Refusal::of(&error) != Refusal::Duplicate => {
                        (done.lost, done.why) = (done.lost + 1, Some(error))
                    }
                    _ => done.filled += 1,
                }
                taken = 1;
            }
            next += taken;
            let last = &computed[next - 1];
            let series = Vec::from_iter(last.series.iter().map(|s| s.labels.clone()));
            self.asker.tick.rules.activity[self.position].note_written(last.slot, &series);
            done.reached = Some((last.slot, series));
        }
        Ok(())
    }
}

impl Computed {
    fn samples(&self) -> Vec<OutgoingSample<'_>> {
        let live = self.series.iter().map(|s| sample(&s.labels, Series::Recorded, s.value));
        live.chain(self.ended.iter().map(|labels| sample(labels, Series::Recorded, STALE_MARKER))).collect()
    }
}
