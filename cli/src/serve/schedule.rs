//! Ticks each group on its slots.

use std::collections::HashMap;
use std::sync::Arc;

use nightbell_ruler::{Clock, GroupId, Ruler, ScheduledGroup, Slot};
use nightbell_series::{Duration, Timestamp};
use tokio::sync::watch;
use tokio::task::JoinSet;
use tokio::time::Instant;

use super::metrics::Metrics;
use crate::admission::Admission;
use crate::logging;

/// Ticks of one group in flight. Several, so that a slow rule or server does not make the group miss slots.
const OVERLAP: usize = 16;
/// Ticks that are just starting. The rest queue before their time starts to count.
const TICKS: usize = 512;
/// When to tick again between slots: after the store failed or time ran out, while something is left, and in any case.
const SOON: Duration = Duration::from_secs(5);
const WHILE_OWING: Duration = Duration::MINUTE;
const IN_ANY_CASE: Duration = Duration::from_mins(5);
/// A timer can end a little before the wall clock shows its time.
const TIMER_ERROR: Duration = Duration::from_millis(250);

pub(super) struct Schedule {
    shared: Arc<Shared>,
    groups: HashMap<GroupId, watch::Sender<ScheduledGroup>>,
    tasks: JoinSet<()>,
}

struct Shared {
    ruler: watch::Sender<Arc<Ruler>>,
    metrics: Arc<Metrics>,
    admission: Admission,
}

impl Schedule {
    pub(super) fn new(ruler: Arc<Ruler>, metrics: Arc<Metrics>) -> Self {
        let shared = Arc::new(Shared { ruler: watch::Sender::new(ruler), metrics, admission: Admission::new(TICKS) });
        Self { shared, groups: HashMap::new(), tasks: JoinSet::new() }
    }

    pub(super) fn use_ruler(&self, ruler: Arc<Ruler>) {
        self.shared.ruler.send_replace(ruler);
    }

    /// Runs these groups and no others. One that is new or has changed gets a tick at once.
    pub(super) fn set(&mut self, groups: &[ScheduledGroup]) {
        let (mut before, now) = (std::mem::take(&mut self.groups), Clock::system().now());
        for group in groups {
            let known = before.remove(&group.id).inspect(|sender| {
                // A peer may have made the change, so `changed` alone does not tell.
                sender.send_if_modified(|known| {
                    let old = std::mem::replace(known, group.clone());
                    group.changed || old.changed_at != group.changed_at
                });
            });
            let sender = known.unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(group.clone());
                self.tasks.spawn(keep_ticking(self.shared.clone(), receiver, now));
                sender
            });
            self.groups.insert(group.id, sender);
        }
        while self.tasks.try_join_next().is_some() {}
    }

    /// Starts no more ticks, and waits for those that are running.
    pub(super) async fn stop(mut self) {
        self.shared.admission.close();
        self.groups.clear();
        while self.tasks.join_next().await.is_some() {}
    }
}

/// Which slot a tick is for.
enum Occasion {
    /// The group has been watched only since then.
    Start(Timestamp),
    At(Timestamp),
}

async fn keep_ticking(shared: Arc<Shared>, mut updates: watch::Receiver<ScheduledGroup>, since: Timestamp) {
    let clock = Clock::system();
    let id = updates.borrow().id;
    let mut ticks = JoinSet::new();
    ticks.spawn(tick(shared.clone(), id, Occasion::Start(since)));
    // Pauses are kept by the timer alone, so that no step of the wall clock can prolong them.
    let mut extra_tick = Instant::now() + IN_ANY_CASE.to_std();
    let mut next_slot = updates.borrow().grid.after(since);
    loop {
        let (grid, now) = (updates.borrow().grid, clock.now());
        if next_slot - now > grid.interval + TIMER_ERROR {
            next_slot = grid.after(now);
        }
        let wake = extra_tick.min(Instant::now() + (next_slot - now).to_std());
        tokio::select! {
            () = tokio::time::sleep_until(wake), if ticks.len() < OVERLAP => {
                let now = clock.now();
                let now = if wake < extra_tick && now < next_slot && next_slot - now < TIMER_ERROR { next_slot } else { now };
                ticks.spawn(tick(shared.clone(), id, Occasion::At(now)));
                (next_slot, extra_tick) = (grid.after(now), Instant::now() + IN_ANY_CASE.to_std());
            }
            Some(finished) = ticks.join_next() => {
                let draining = updates.borrow().draining.then_some(WHILE_OWING);
                if let Some(pause) = finished.unwrap_or(Some(SOON)).or(draining) {
                    extra_tick = extra_tick.min(Instant::now() + pause.to_std());
                }
            }
            update = updates.changed() => match update {
                Ok(()) => extra_tick = Instant::now(),
                Err(_) => break,
            },
        }
    }
    while ticks.join_next().await.is_some() {}
    shared.metrics.forget(&id);
}

/// Returns how soon the group needs another tick, if that may be before its next slot.
async fn tick(shared: Arc<Shared>, id: GroupId, occasion: Occasion) -> Option<Duration> {
    let work = async {
        let ruler = shared.ruler.borrow().clone();
        match occasion {
            Occasion::Start(since) => ruler.resume(&id, since).await,
            Occasion::At(time) => ruler.tick(&id, Slot::Scheduled(time).into()).await,
        }
    };
    match shared.admission.run(work).await? {
        Ok(report) => {
            logging::tick(&report);
            shared.metrics.ticked(id, &report);
            let finishes_soon = report.backlog || (report.behind && report.evaluated.is_some());
            finishes_soon.then_some(SOON).or((report.owes || report.unfinished).then_some(WHILE_OWING))
        }
        Err(error) => {
            tracing::error!(group = %id, "the tick failed: {error}");
            shared.metrics.tick_failed();
            Some(SOON)
        }
    }
}
