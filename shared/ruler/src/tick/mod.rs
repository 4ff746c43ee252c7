//! One tick of one group: read, query, commit, deliver, acknowledge. Every entry point evaluates through this.

mod commit;
mod deliver;
mod evaluate;
mod readable;
mod remotes;
mod report;
mod run;
mod slot;

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use nightbell_engine::codec::CodecError;
use nightbell_engine::{Fate, Group, GroupState, Role};
use nightbell_remote::Aws;
use nightbell_series::Timestamp;
use nightbell_store::Store;
pub use remotes::Remotes;
pub use report::TickReport;
use run::{Ending, Run};
use slot::Deadlines;
pub use slot::Slot;
use tokio::sync::Semaphore;

use crate::reconcile::settle::settle_one;
use crate::records::{self, Loaded};
use crate::{Clock, Config, Error, GroupId};

/// How often a tick starts over because the rules changed under it.
const RESTARTS: usize = 5;

/// What to tick.
#[derive(Clone, Copy, Debug)]
pub struct TickRequest {
    /// Which evaluation time.
    pub slot: Slot,
    /// When the caller will be stopped, by the wall clock. The configured `tick_timeout` applies too.
    pub deadline: Option<Timestamp>,
}

impl From<Slot> for TickRequest {
    fn from(slot: Slot) -> Self {
        Self { slot, deadline: None }
    }
}

/// Runs ticks. It holds no alert state: only connections, and rules that are already parsed.
pub struct Ruler {
    config: Config,
    store: Arc<dyn Store>,
    remotes: Remotes,
    clock: Clock,
    query_permits: Semaphore,
    compiled: Mutex<HashMap<GroupId, (u64, Arc<Group>)>>,
}

impl Ruler {
    /// A ruler that talks to the configured servers.
    pub fn new(config: &Config, store: Arc<dyn Store>, aws: &Aws) -> Result<Self, Error> {
        Ok(Self::with_remotes(config, store, Remotes::new(config, aws)?, Clock::system()))
    }

    /// A ruler that talks to `remotes`, whatever servers the configuration names.
    pub fn with_remotes(config: &Config, store: Arc<dyn Store>, remotes: Remotes, clock: Clock) -> Self {
        let query_permits = Semaphore::new(config.query_concurrency.max(1));
        Self { config: config.clone(), store, remotes, clock, query_permits, compiled: Mutex::default() }
    }

    /// The configuration that it runs under.
    pub fn config(&self) -> &Config {
        &self.config
    }

    /// The servers that it talks to.
    pub fn remotes(&self) -> &Remotes {
        &self.remotes
    }

    /// Evaluates one slot of one group or, if that is done, delivers what the group still owes.
    ///
    /// Ticks may repeat, overlap and be dropped at any point. An error means that the store failed.
    pub async fn tick(&self, id: &GroupId, request: TickRequest) -> Result<TickReport, Error> {
        let deadlines = Deadlines::new(self.clock.now(), request.deadline, self.config.tick_timeout);
        let attempts = async {
            let mut missing = None;
            for _ in 0..RESTARTS {
                let Some(state) = self.open(id).await? else {
                    self.compiled.lock().unwrap_or_else(PoisonError::into_inner).remove(id);
                    return Ok(TickReport::default());
                };
                let Some(group) = self.rules(id, &state.value).await? else {
                    // The rules have just changed, unless the state still names the same definition.
                    match state.value.definition.filter(|&named| missing.replace(named) == Some(named)) {
                        Some(named) => return Err(records::missing(&records::definition_key(id, named))),
                        None => continue,
                    }
                };
                match Run::new(self, *id, &group, state, request.slot, deadlines).finish().await? {
                    Ending::Done(report) => return Ok(*report),
                    Ending::RulesChanged => {}
                }
            }
            Err(Error::Contended(format!("the state of group {id}")))
        };
        tokio::time::timeout_at(deadlines.end, Box::pin(attempts)).await.map_err(|_| Error::Deadline)?
    }

    /// Reads a group's state, first finishing any handover or deletion that is overdue.
    async fn open(&self, id: &GroupId) -> Result<Option<Loaded<GroupState>>, Error> {
        let now = self.clock.now();
        let is_overdue = |state: &GroupState| {
            state.rules.iter().any(|rule| rule.role == Role::Awaiting)
                || state.departed.iter().any(|departed| matches!(departed.fate, Fate::Held { until } if until <= now))
        };
        let mut state = records::read_state(&*self.store, id).await?;
        if state.as_ref().is_none_or(|state| is_overdue(&state.value)) {
            match settle_one(&*self.store, id, now).await {
                Ok(()) => state = records::read_state(&*self.store, id).await?,
                Err(error) if state.is_none() => return Err(error),
                // The group's other rules still run, and held alerts stay held.
                Err(error) => tracing::warn!(group = %id, %error, "cannot finish a change of rules yet"),
            }
        }
        Ok(state.filter(|state| !state.value.is_finished()))
    }

    async fn rules(&self, id: &GroupId, state: &GroupState) -> Result<Option<Arc<Group>>, Error> {
        let Some(definition) = state.definition else { return Ok(Some(Arc::default())) };
        let cached = self.compiled.lock().unwrap_or_else(PoisonError::into_inner).get(id).cloned();
        if let Some((_, group)) = cached.filter(|(known, _)| *known == definition) {
            return Ok(Some(group));
        }
        let Some(spec) = records::read_definition(&*self.store, id, definition).await? else { return Ok(None) };
        let damaged = |why| records::unusable(&records::definition_key(id, definition), CodecError::Damaged(why));
        let group = Arc::new(Group::compile(spec).map_err(|error| damaged(error.to_string()))?);
        if group.rules.len() != state.rules.len() {
            return Err(damaged("its rules do not line up with the group's state".into()));
        }
        self.compiled.lock().unwrap_or_else(PoisonError::into_inner).insert(*id, (definition, group.clone()));
        Ok(Some(group))
    }
}
