//! One tick of one group. Every entry point evaluates through this.
//!
//! ```text
//! read -> query -> apply -> commit -> deliver -> acknowledge
//! ```
//!
//! Each stage takes values and returns values. [`round`] runs the last four, once for a tick unless some rules are slow.

mod activity;
mod apply;
mod clocks;
mod commit;
mod deliver;
mod directory;
mod evaluated;
mod fair_queue;
mod hush;
mod inquest;
mod query;
mod read;
mod recall;
mod remotes;
mod report;
mod round;
mod samples;
mod services;
mod site;
mod slot;

use std::pin::pin;
use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
pub(crate) use hush::silenced_until;
use nightbell_engine::GroupState;
use nightbell_remote::Aws;
use nightbell_series::Timestamp;
use nightbell_store::Store;
use query::Evaluation;
use read::{RuleCache, Tick};
pub use remotes::Remotes;
pub use report::TickReport;
use round::round;
use services::Services;
use slot::Deadlines;
pub use slot::Slot;
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until, timeout_at};

use crate::records::Loaded;
use crate::{Clock, Config, Error, GroupId, Watch, watchdog};

/// How often a tick starts over because the rules changed under it.
const RESTARTS: usize = 5;
/// How long a finished rule with alerts waits for slow ones before it is committed without them.
const PATIENCE: Duration = Duration::from_millis(1500);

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
    services: Services,
    rules: RuleCache,
    delivers: bool,
}

impl Ruler {
    /// A ruler that talks to the configured servers.
    pub fn new(config: &Config, store: Arc<dyn Store>, aws: &Aws) -> Result<Self, Error> {
        Ok(Self::with_remotes(config, store, Remotes::new(config, aws)?, Clock::system()))
    }

    /// A ruler that talks to `remotes`, whatever servers the configuration names.
    pub fn with_remotes(config: &Config, store: Arc<dyn Store>, remotes: Remotes, clock: Clock) -> Self {
        Self { services: Services::new(config, store, remotes, clock), rules: RuleCache::default(), delivers: true }
    }

    /// A ruler that queries and commits, and neither sends nor writes. Its store should be a [`crate::scratch_copy`].
    pub fn rehearsing(config: &Config, store: Arc<dyn Store>, remotes: Remotes, clock: Clock) -> Self {
        let none = nightbell_series::Duration::ZERO;
        let config = Config { wait_until_readable: none, catch_up: none, ..config.clone() };
        Self { delivers: false, ..Self::with_remotes(&config, store, remotes.discarding_samples(), clock) }
    }

    /// The configuration that it runs under.
    pub fn config(&self) -> &Config {
        &self.services.config
    }

    /// The servers that it talks to.
    pub fn remotes(&self) -> &Remotes {
        &self.services.remotes
    }

    /// Evaluates the rules of one group that have not finished one slot, and delivers what the group owes.
    ///
    /// Ticks may repeat, overlap and be dropped at any point. An error means that the store failed.
    pub async fn tick(&self, id: &GroupId, request: TickRequest) -> Result<TickReport, Error> {
        self.run(*id, request, None).await
    }

    /// The first tick by a scheduler that has watched the group only `since` this time.
    ///
    /// A slot from before then is evaluated at that time, so groups that start together write their samples in order.
    pub async fn resume(&self, id: &GroupId, since: Timestamp) -> Result<TickReport, Error> {
        self.run(*id, Slot::Due.into(), Some(since)).await
    }

    /// Owes channels a reminder of what they were told before a silence that has lately ended. Call it every few minutes.
    pub async fn recall_silenced(&self, now: Timestamp) -> Result<(), Error> {
        recall::recall(&self.services, now).await
    }

    /// One look by the watchdog, if there is one. Call it at least every five minutes.
    pub async fn watch(&self, watch: Watch<'_>) -> Result<(), Error> {
        match self.delivers {
            true => watchdog::watch(&self.services.config, &self.services.remotes, watch).await,
            false => Ok(()),
        }
    }

    async fn run(&self, id: GroupId, request: TickRequest, since: Option<Timestamp>) -> Result<TickReport, Error> {
        let deadlines = Deadlines::new(self.services.clock.now(), request.deadline, self.config().tick_timeout);
        let attempts = async {
            let mut report = TickReport::default();
            for _ in 0..RESTARTS {
                let opened = read::read(&self.services, &self.rules, id, (request.slot, since), deadlines).await?;
                let Some((tick, state)) = opened else { return Ok(TickReport::default()) };
                if self.attempt(&tick, state, &mut report).await? {
                    report.took = deadlines.start.elapsed();
                    return Ok(report);
                }
            }
            Err(Error::Contended(format!("the state of group {id}")))
        };
        timeout_at(deadlines.end, Box::pin(attempts)).await.map_err(|_| Error::Deadline)?
    }

    /// Commits all results at once, unless some are slow and the others have alerts that should not wait.
    ///
    /// Rounds run beside the queries and each other, so no rule waits for another's delivery. Returns `false` if the
    /// rules changed.
    async fn attempt(&self, tick: &Tick, state: Loaded<GroupState>, report: &mut TickReport) -> Result<bool, Error> {
        let has_alerts: Vec<bool> = state.value.rules.iter().map(|rule| !rule.alerts.is_empty()).collect();
        let (sender, mut finished) = mpsc::unbounded_channel();
        let mut queries = pin!(Evaluation::new(&self.services, tick, &state.value).run(sender));
        let (mut state, mut ready, mut rounds) = (Some(state), Vec::new(), FuturesUnordered::new());
        let (mut querying, mut commit_at, mut ending) = (true, None, Ok(true));
        loop {
            let commits = tokio::select! {
                biased;
                Some(round) = rounds.next() => {
                    match round {
                        Ok(Some(mut latest)) => {
                            TickReport::add_earlier(&mut latest, std::mem::take(report));
                            *report = latest;
                        }
                        Ok(None) => (querying, ending) = (false, ending.map(|_| false)),
                        Err(error) => ending = Err(error),
                    }
                    false
                }
                Some(done) = finished.recv(), if querying => {
                    if done.outcome.has_alerts() || has_alerts[done.position] {
                        commit_at.get_or_insert(Instant::now() + PATIENCE);
                    }
                    ready.push(done);
                    false
                }
                () = &mut queries, if querying => {
                    ready.extend(std::iter::from_fn(|| finished.try_recv().ok()));
                    querying = false;
                    state.is_some() || !ready.is_empty()
                }
                () = sleep_until(commit_at.unwrap_or(tick.deadlines.end)), if querying && commit_at.is_some() => true,
                else => return ending,
            };
            if commits {
                commit_at = None;
                rounds.push(round(&self.services, tick, state.take(), std::mem::take(&mut ready), self.delivers));
            }
        }
    }
}
