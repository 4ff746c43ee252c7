//! Ticks each group on its slots.

use std::collections::HashMap;
use std::sync::Arc;

use nightbell_ruler::{Clock, GroupId, Ruler, ScheduledGroup, Slot};
use nightbell_series::Duration;
use tokio::sync::{Semaphore, watch};
use tokio::task::JoinSet;

use super::metrics::Metrics;
use crate::logging;

/// Ticks of one group in flight. More than one, so that a slow rule does not make its neighbours miss slots.
const OVERLAP: usize = 4;
/// Ticks in flight in all. The rest queue before their time starts to count.
const TICKS: usize = 512;
/// When to tick again between slots: after the store failed, while something is owed, and in any case.
const AFTER_FAILURE: Duration = Duration::from_secs(5);
const WHILE_OWING: Duration = Duration::MINUTE;
const IN_ANY_CASE: Duration = Duration::from_mins(5);

pub(super) struct Schedule {
    shared: Arc<Shared>,
    groups: HashMap<GroupId, watch::Sender<ScheduledGroup>>,
    tasks: JoinSet<()>,
}

struct Shared {
    ruler: watch::Sender<Arc<Ruler>>,
    metrics: Arc<Metrics>,
    permits: Semaphore,
}

impl Schedule {
    pub(super) fn new(ruler: Arc<Ruler>, metrics: Arc<Metrics>) -> Self {
        let shared = Arc::new(Shared { ruler: watch::Sender::new(ruler), metrics, permits: Semaphore::new(TICKS) });
        Self { shared, groups: HashMap::new(), tasks: JoinSet::new() }
    }

    pub(super) fn use_ruler(&self, ruler: Arc<Ruler>) {
        self.shared.ruler.send_replace(ruler);
    }

    /// Runs these groups and no others. One that is new or has changed gets a tick at once.
    pub(super) fn set(&mut self, groups: &[ScheduledGroup]) {
        let mut before = std::mem::take(&mut self.groups);
        for group in groups {
            let sender = before.remove(&group.id).unwrap_or_else(|| {
                let (sender, receiver) = watch::channel(group.clone());
                self.tasks.spawn(keep_ticking(self.shared.clone(), receiver));
                sender
            });
            // A peer may have made the change, so `changed` alone does not tell.
            sender.send_if_modified(|known| {
                let old = std::mem::replace(known, group.clone());
                group.changed || old.changed_at != group.changed_at
            });
            self.groups.insert(group.id, sender);
        }
        while self.tasks.try_join_next().is_some() {}
    }

    /// Starts no more ticks, and waits for those that are running.
    pub(super) async fn stop(mut self) {
        self.shared.permits.close();
        self.groups.clear();
        while self.tasks.join_next().await.is_some() {}
    }
}

async fn keep_ticking(shared: Arc<Shared>, mut updates: watch::Receiver<ScheduledGroup>) {
    let clock = Clock::system();
    let id = updates.borrow().id;
    let mut ticks = JoinSet::new();
    let mut extra_tick = clock.now();
    let mut next_slot = updates.borrow().grid.after(extra_tick);
    loop {
        let wake = next_slot.min(extra_tick);
        tokio::select! {
            () = tokio::time::sleep((wake - clock.now()).to_std()), if ticks.len() < OVERLAP => {
                let (now, grid) = (clock.now().max(wake), updates.borrow().grid);
                ticks.spawn(tick(shared.clone(), id, Slot::Scheduled(now)));
                (next_slot, extra_tick) = (grid.after(now), now + IN_ANY_CASE);
            }
            Some(finished) = ticks.join_next() => {
                let draining = updates.borrow().draining.then_some(WHILE_OWING);
                if let Some(pause) = finished.unwrap_or(Some(AFTER_FAILURE)).or(draining) {
                    extra_tick = extra_tick.min(clock.now() + pause);
                }
            }
            update = updates.changed() => match update {
                Ok(()) => extra_tick = clock.now(),
                Err(_) => break,
            },
        }
    }
    while ticks.join_next().await.is_some() {}
    shared.metrics.forget(&id);
}

/// Returns how soon the group needs another tick, if that may be before its next slot.
async fn tick(shared: Arc<Shared>, id: GroupId, slot: Slot) -> Option<Duration> {
    let _permit = shared.permits.acquire().await.ok()?;
    let ruler = shared.ruler.borrow().clone();
    match ruler.tick(&id, slot.into()).await {
        Ok(report) => {
            logging::tick(&report);
            shared.metrics.ticked(id, &report);
            report.owes.then_some(WHILE_OWING)
        }
        Err(error) => {
            tracing::error!(group = %id, "the tick failed: {error}");
            shared.metrics.tick_failed();
            Some(AFTER_FAILURE)
        }
    }
}
