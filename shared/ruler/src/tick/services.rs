//! What the stages of every tick share: settings, servers, and what this process is doing.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::{Arc, Mutex, PoisonError};

use nightbell_engine::{GroupState, Moment, Outputs};
use nightbell_remote::Querier;
use nightbell_series::Timestamp;
use nightbell_store::Store;

use super::clocks;
use super::directory::Directory;
use super::fair_queue::FairQueue;
use super::read::Tick;
use super::remotes::Remotes;
use super::site::Site;
use crate::{Clock, Config};

pub(super) struct Services {
    pub(super) config: Config,
    pub(super) store: Arc<dyn Store>,
    pub(super) remotes: Remotes,
    pub(super) clock: Clock,
    pub(super) directory: Directory,
    /// One for each data source; `None` is the querier.
    queues: BTreeMap<Option<String>, FairQueue>,
    /// The runs of this process that are delivering.
    runs: Mutex<BTreeSet<u64>>,
}

/// Shows that a run is alive, until it is dropped.
pub(super) struct Run<'a> {
    pub(super) id: u64,
    services: &'a Services,
}

impl Drop for Run<'_> {
    fn drop(&mut self) {
        self.services.runs.lock().unwrap_or_else(PoisonError::into_inner).remove(&self.id);
    }
}

impl Services {
    pub(super) fn new(config: &Config, store: Arc<dyn Store>, remotes: Remotes, clock: Clock) -> Self {
        let names = remotes.datasources.keys().cloned().map(Some).chain([None]);
        let queues = names.map(|name| (name, FairQueue::new(config.query_concurrency))).collect();
        let (directory, runs) = Default::default();
        Self { config: config.clone(), store, remotes, clock, directory, queues, runs }
    }

    /// The data source of this name, or else the group's own, with its queue.
    pub(super) fn source<'a>(
        &'a self,
        site: &'a Site,
        name: Option<&str>,
    ) -> Result<(&'a dyn Querier, &'a FairQueue), String> {
        let name = name.or(site.datasource.as_deref());
        match name == site.datasource.as_deref() {
            true => Ok((&**site.querier.as_ref().map_err(String::clone)?, self.queue(name))),
            false => self.plain_source(name),
        }
    }

    /// The data source of this name, or else the querier, without what any group adds.
    pub(super) fn plain_source(&self, name: Option<&str>) -> Result<(&dyn Querier, &FairQueue), String> {
        Ok((&**self.remotes.source(name)?, self.queue(name)))
    }

    fn queue(&self, name: Option<&str>) -> &FairQueue {
        &self.queues[&name.map(str::to_owned)]
    }

    pub(super) fn start_run(&self, id: u64) -> Run<'_> {
        self.runs.lock().unwrap_or_else(PoisonError::into_inner).insert(id);
        Run { id, services: self }
    }

    pub(super) fn is_running(&self, run: u64) -> bool {
        self.runs.lock().unwrap_or_else(PoisonError::into_inner).contains(&run)
    }

    /// The time of day for a tick: its own clock's, or the querier's if that is minutes later.
    pub(super) fn present(&self, tick: &Tick) -> Timestamp {
        let own = tick.timing.present(self.clock.now());
        later_clock(tick, own).unwrap_or(own)
    }

    pub(super) fn moment(&self, tick: &Tick, state: &GroupState, commit: u64) -> Moment {
        let (timing, now) = (&tick.timing, self.clock.now());
        Moment {
            at: timing.at,
            // An `endsAt` by a clock that is behind would be over when it arrives.
            valid_from: later_clock(tick, now).unwrap_or_else(|| timing.valid_from(now)),
            interval: state.grid.interval,
            resend_delay: self.config.resend_delay,
            commit,
            outputs: Outputs {
                alertmanager: self.remotes.alertmanagers.is_some(),
                receiver: tick.site.receiver.is_some(),
                history: !self.config.history_retention.is_zero(),
            },
        }
    }
}

fn later_clock(tick: &Tick, own: Timestamp) -> Option<Timestamp> {
    clocks::time_at(tick.site.querier()?).filter(|theirs| tick.timing.live && *theirs - own > clocks::TOLERANCE)
}
