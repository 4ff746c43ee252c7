//! The second stage: runs a group's unfinished rules concurrently, with the result of running them in order.

mod ask;
mod catch_up;
mod family;
mod gap;
mod lane;
mod outcome;
mod readable;
mod second_look;
mod supply;
mod upstream;
mod write;

use std::cmp::Reverse;
use std::time::Duration;

use ask::Asker;
use catch_up::Filler;
use futures::StreamExt;
use futures::future::join_all;
use futures::stream::FuturesUnordered;
use gap::Gap;
use lane::{Lane, Unfinished};
use nightbell_engine::{Grid, Group, GroupState, Moment, Outcome, RuleState};
use nightbell_remote::Receiver;
use nightbell_series::Timestamp;
use outcome::Job;
use supply::Supply;
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::{Instant, timeout_at};
use write::{Claims, Unwritten};

use super::evaluated::{Clocks, Evaluated};
use super::read::Tick;
use super::services::Services;

const NO_RECEIVER: &str = "a recording rule needs somewhere to write: give --remote-write URL";
/// How long the series that no rule waits for are collected, to be written together.
const GATHER: Duration = Duration::from_millis(500);

pub(super) struct Evaluation<'a> {
    asker: Asker<'a>,
    tick: &'a Tick,
    group: &'a Group,
    grid: Grid,
    moment: Moment,
    lanes: Vec<Lane>,
    claims: Claims,
}

/// Where one rule's results go.
struct Outlet {
    finished: UnboundedSender<Evaluated>,
    /// For a recording rule that no other waits for.
    gathered: Option<UnboundedSender<Unwritten>>,
}

impl<'a> Evaluation<'a> {
    pub(super) fn new(services: &'a Services, tick: &'a Tick, state: &GroupState) -> Self {
        let (group, moment) = (&tick.rules.group, services.moment(tick, state, 0));
        let reach = state.grid.interval + services.config.tick_timeout;
        let lanes = lane::lanes(tick, state, reach);
        let asker = Asker::new(services, tick);
        Self { asker, tick, group, grid: state.grid, moment, lanes, claims: Claims::default() }
    }

    /// Sends each result as it is ready. The last comes by the deadline for samples.
    pub(super) async fn run(self, finished: UnboundedSender<Evaluated>) {
        if let Some(why) = &self.tick.standstill {
            for position in (0..self.lanes.len()).filter(|&position| !self.group.rules[position].spec.paused) {
                let mut outcome = Outcome::postponed(why.clone());
                outcome.slot = Some(Timestamp::from_millis(i64::MAX));
                _ = finished.send(Evaluated::new(position, outcome, Clocks::Disagree));
            }
            return;
        }
        let mut order: Vec<usize> =
            (0..self.lanes.len()).filter(|&position| self.lanes[position].due.is_some()).collect();
        // Whoever went without last time queues first, and then the quick before those that took a second or more.
        order.sort_by_key(|&position| {
            (Reverse(self.lanes[position].starved), self.lanes[position].took_micros / 1_000_000)
        });
        let (gathered, unwritten) = mpsc::unbounded_channel();
        let rules = order.into_iter().map(|position| {
            let gathers =
                self.group.rules[position].spec.alerting.is_none() && !self.group.dependencies[position].is_input;
            self.run_rule(position, Outlet { finished: finished.clone(), gathered: gathers.then(|| gathered.clone()) })
        });
        let rules: FuturesUnordered<_> = rules.collect();
        drop(gathered);
        futures::join!(rules.count(), self.write_gathered(unwritten, &finished));
    }

    fn receiver(&self) -> Option<&'a dyn Receiver> {
        self.tick.site.receiver.as_deref()
    }

    async fn run_rule(&self, position: usize, outlet: Outlet) {
        let (lane, slot) = (&self.lanes[position], self.lanes[position].due.unwrap_or(self.tick.timing.slot));
        let mut supply = None;
        if let Some(_in_flight) = self.tick.rules.activity[position].enter() {
            let mut previous = lane.previous.clone();
            let mut earlier_supply = None;
            if let Some((earlier, mut inputs)) = self.earlier_inputs(position).await {
                let done = self.evaluate_and_catch_up(position, earlier, previous.as_mut(), &mut inputs).await;
                earlier_supply = Box::pin(self.finish(done, &mut previous, &inputs, (&outlet.finished, None))).await;
            }
            _ = lane.earlier_supply.set(earlier_supply);
            let mut inputs = self.inputs(position).await;
            let done = match &mut inputs {
                Some(inputs) => self.evaluate_and_catch_up(position, slot, previous.as_mut(), inputs).await,
                None => self.stamped(position, slot, (outcome::behind(), Clocks::Untested)),
            };
            _ = lane.queried.set(());
            let (inputs, outlets) = (inputs.unwrap_or_default(), (&outlet.finished, outlet.gathered.as_ref()));
            supply = Box::pin(self.finish(done, &mut previous, &inputs, outlets)).await;
        }
        _ = (lane.queried.set(()), lane.claimed.set(()), lane.earlier_supply.set(None), lane.supply.set(supply));
    }

    /// The earlier slot that the rule can finish now, and what its inputs have written for that.
    async fn earlier_inputs(&self, position: usize) -> Option<(Timestamp, Supply)> {
        let Unfinished { slot, mut supply, awaited } = self.lanes[position].unfinished.clone()?;
        for input in &awaited {
            let written = self.lanes[input.rule].earlier_supply.wait();
            supply.add(
                timeout_at(self.tick.deadlines.queries, written).await.ok()?.as_ref()?,
                (self.group, position),
                input,
            );
        }
        Some((slot, supply))
    }

    /// What the rule's inputs have written. `None` if one of them has been left to a later tick.
    async fn inputs(&self, position: usize) -> Option<Supply> {
        let mut supply = Supply::default();
        for input in self.group.dependencies[position].inputs.iter().filter(|_| !self.group.rules[position].spec.paused)
        {
            let written = timeout_at(self.tick.deadlines.queries, self.lanes[input.rule].supply.wait()).await.ok()?;
            supply.add(written.as_ref()?, (self.group, position), input);
        }
        Some(supply)
    }

    /// A recording rule that has missed slots writes them while its present one is computed. `state` follows.
    async fn evaluate_and_catch_up(
        &self,
        position: usize,
        slot: Timestamp,
        state: Option<&mut RuleState>,
        inputs: &mut Supply,
    ) -> Evaluated {
        let (rule, timing) = (&self.group.rules[position], &self.tick.timing);
        let last = state.as_ref().filter(|_| !rule.spec.paused && !inputs.unwritten).and_then(|own| own.recorded_until);
        // An earlier tick may have written slots that it has not committed yet.
        let last = last.and(last.max(self.tick.rules.activity[position].written().filter(|written| *written <= slot)));
        let gap =
            last.and_then(|last| Gap::of(last, slot, (self.grid, timing.live), self.asker.services.config.catch_up));
        let (Some(gap), Some(state), Some(receiver)) = (gap, state, self.receiver()) else {
            return self.evaluate(position, slot, inputs).await;
        };
        self.tick.rules.activity[position].add_uncommitted(state, gap.slots.front().copied().unwrap_or(slot));
        let (query_offset, feeds_alerts) = (self.group.query_offset, self.lanes[position].feeds_alerts);
        let (asker, upstream) = (&self.asker, Default::default());
        let filler = Filler { asker, receiver, position, rule, state, inputs, query_offset, feeds_alerts, upstream };
        let (done, delay) = Box::pin(filler.fill_beside(gap, || self.evaluate(position, slot, inputs))).await;
        done.catch_up.reached.iter().for_each(|(slot, series)| state.recorded_through(*slot, series));
        inputs.delay += delay;
        done
    }

    async fn evaluate(&self, position: usize, slot: Timestamp, inputs: &Supply) -> Evaluated {
        let (rule, lane) = (&self.group.rules[position], &self.lanes[position]);
        let (mut outcome, clocks) = if rule.spec.paused {
            (Outcome::paused(), Clocks::Untested)
        } else if rule.spec.alerting.is_none() && self.receiver().is_none() && self.tick.site.querier.is_ok() {
            (rule.abandon(NO_RECEIVER.into()), Clocks::Untested)
        } else {
            let (stage, sample_time) = (self.group.dependencies[position].stage, slot - self.group.query_offset);
            let (live, starved, active_since) = (self.tick.timing.live, lane.starved > 0, &lane.active_since);
            let adoption = (!lane.established).then(|| rule.adoption_query(self.grid.interval));
            let (pace, took_micros) = (lane.pace(&self.tick.rules.activity[position]), lane.took_micros);
            let job = Job { rule, stage, slot, sample_time, live, adoption, active_since, starved, pace, took_micros };
            second_look::confirmed(&self.asker, &job, (position, lane), inputs).await
        };
        outcome.reads_recovering = inputs.recovering;
        if let Some(why) = inputs.missing.as_ref().filter(|_| !rule.spec.paused) {
            outcome.miss_input(why.clone());
            // It has no other evaluation for long, in which to raise what this one could not see.
            if self.group.is_pinned {
                outcome.error.get_or_insert_with(|| why.clone());
            }
            // Left unwritten, the slot is filled in once the input has been.
            if outcome.has_series() && (inputs.unwritten || outcome.recorded().is_empty()) {
                outcome.withhold(why.clone());
            }
        }
        self.stamped(position, slot, (outcome, clocks))
    }

    fn stamped(&self, position: usize, slot: Timestamp, (mut outcome, clocks): (Outcome, Clocks)) -> Evaluated {
        let grace = self.asker.services.config.recovery_grace;
        // Queries meet the gap that an outage leaves only once the offset has passed.
        outcome.recovery_grace = if grace.is_zero() { grace } else { grace + self.group.query_offset };
        outcome.slot = Some(slot);
        Evaluated::new(position, outcome, clocks)
    }

    /// Writes a result's samples and passes it on. `state` follows.
    async fn finish(
        &self,
        done: Evaluated,
        state: &mut Option<RuleState>,
        inputs: &Supply,
        (finished, gathered): (&UnboundedSender<Evaluated>, Option<&UnboundedSender<Unwritten>>),
    ) -> Option<Supply> {
        let (position, slot) = (done.position, done.slot());
        let (Some(previous), Some(receiver), false) = (state.as_mut(), self.receiver(), done.outcome.is_postponed())
        else {
            return self.pass_on(done, None, inputs, finished);
        };
        let (rule, dependencies) = (&self.group.rules[position], &self.group.dependencies[position]);
        let is_present = self.lanes[position].queried.initialized();
        if is_present {
            let readers = dependencies.earlier_readers.iter().map(|&reader| self.lanes[reader].queried.wait());
            _ = timeout_at(self.tick.deadlines.brief(), join_all(readers)).await;
        }
        if done.outcome.has_series() {
            self.tick.rules.activity[position].add_uncommitted(previous, slot);
        }
        let next = previous.preview(rule, &done.outcome, &Moment { at: slot, ..self.moment });
        let mut unwritten = Unwritten { done, state: next, overlap: Default::default() };
        if is_present {
            self.claim(&mut unwritten).await;
        }
        // A receiver that takes no histograms fails the whole request.
        if let Some(gathered) = gathered.filter(|_| unwritten.done.outcome.histograms().is_empty()) {
            _ = gathered.send(unwritten);
            return None;
        }
        let at = slot - self.group.query_offset;
        let done = write::write(&self.asker, receiver, at, vec![unwritten], dependencies.is_input).await.pop()?;
        if let Some(written) = done.written.as_ref().filter(|written| written.settled && !is_present) {
            *previous = written.state.clone();
            previous.stale.retain(|marker| marker.since > slot);
        }
        let whole_until = previous.recorded_until.filter(|_| done.catch_up.left > 0 || !done.outcome.has_series());
        self.pass_on(done, whole_until, inputs, finished)
    }

    /// Of recording rules that give the same series the earlier wins, however slow it is.
    async fn claim(&self, unwritten: &mut Unwritten) {
        let (position, lane) = (unwritten.done.position, &self.lanes[unwritten.done.position]);
        if lane.namesakes.is_empty() {
            return;
        }
        let (earlier, later) = lane.namesakes.split_at(lane.namesakes.partition_point(|&other| other < position));
        join_all(earlier.iter().map(|&other| self.lanes[other].claimed.wait())).await;
        let later = || later[1..].iter().filter_map(|&other| self.lanes[other].previous.as_ref());
        self.claims.claim(unwritten, |labels| later().any(|other| other.recorded.binary_search(labels).is_ok()));
        _ = lane.claimed.set(());
    }

    /// Hands a result to the commit, and returns what its readers can expect.
    fn pass_on(
        &self,
        done: Evaluated,
        whole_until: Option<Timestamp>,
        inputs: &Supply,
        finished: &UnboundedSender<Evaluated>,
    ) -> Option<Supply> {
        let (outcome, written) = (&done.outcome, done.written.as_ref());
        let is_missing = outcome.leaves_series_outdated() || written.is_some_and(|written| written.missing);
        let is_known = !outcome.is_postponed() && !written.is_some_and(|written| written.unconfirmed);
        let supply = is_known.then(|| Supply {
            unawaited: false,
            missing: is_missing.then(|| Supply::lacking(&self.group.rules[done.position].spec.name).missing).flatten(),
            unwritten: inputs.unwritten
                || done.catch_up.held_back.is_some()
                || written.is_some_and(|written| !written.settled),
            in_transit: written.is_some_and(|written| written.missing && (!written.settled || written.lost == 0)),
            recovering: inputs.recovering || written.is_some_and(|written| written.state.is_recovering(done.slot())),
            whole_until,
            delay: inputs.delay,
        });
        _ = finished.send(done);
        supply
    }

    async fn write_gathered(&self, mut unwritten: UnboundedReceiver<Unwritten>, finished: &UnboundedSender<Evaluated>) {
        while let (Some(first), Some(receiver)) = (unwritten.recv().await, self.receiver()) {
            let (mut batch, until) = (vec![first], self.tick.deadlines.queries.min(Instant::now() + GATHER));
            while let Ok(Some(next)) = timeout_at(until, unwritten.recv()).await {
                batch.push(next);
            }
            let at = self.tick.timing.slot - self.group.query_offset;
            write::write(&self.asker, receiver, at, batch, false)
                .await
                .into_iter()
                .for_each(|done| _ = finished.send(done));
        }
    }
}
