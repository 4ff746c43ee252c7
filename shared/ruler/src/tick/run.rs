//! One attempt at a tick, from the state as read to the last acknowledgement.

use std::pin::pin;
use std::time::Duration;

use futures::future::{Either, select};
use nightbell_engine::{AlertState, Group, GroupState, Moment, Outputs};
use nightbell_store::Version;
use tokio::sync::mpsc;
use tokio::time::{Instant, timeout_at};

use super::commit::Round;
use super::evaluate::{Evaluated, Evaluation};
use super::slot::{Deadlines, Timing};
use super::{Ruler, Slot, TickReport};
use crate::records::Loaded;
use crate::{Error, GroupId};

/// How long finished rules first wait for slow ones before they are committed on their own. It doubles each time.
const PATIENCE: Duration = Duration::from_secs(2);

pub(super) enum Ending {
    Done(Box<TickReport>),
    /// Nothing was committed, and the tick must query again.
    RulesChanged,
}

pub(super) struct Run<'a> {
    pub(super) ruler: &'a Ruler,
    pub(super) id: GroupId,
    pub(super) group: &'a Group,
    /// Which definition `group` is. Results apply only to a state that still names it.
    pub(super) definition: Option<u64>,
    /// The newest state known, and after a commit the state as committed.
    pub(super) state: Loaded<GroupState>,
    pub(super) timing: Timing,
    pub(super) deadlines: Deadlines,
    /// Identifies this run in a lease.
    pub(super) token: u64,
    /// Whether another writer has changed the state since the queries began.
    pub(super) rebased: bool,
    pub(super) report: TickReport,
}

impl<'a> Run<'a> {
    pub(super) fn new(
        ruler: &'a Ruler,
        id: GroupId,
        group: &'a Group,
        state: Loaded<GroupState>,
        slot: Slot,
        deadlines: Deadlines,
    ) -> Self {
        let now = ruler.clock.now();
        let timing = Timing::new(slot, &state.value, now);
        let GroupState { file, name, grid, .. } = &state.value;
        let lateness = if timing.evaluates { timing.lateness(now) } else { Default::default() };
        let mut report = TickReport {
            file: file.clone(),
            group: name.clone(),
            grid: Some(*grid),
            lateness,
            ..TickReport::default()
        };
        if let Some(ahead) = timing.slot_in_the_future(now) {
            report.note(format!(
                "nothing is evaluated until {ahead}, the group's last slot: check the clocks, and any `eval --at`"
            ));
        }
        let definition = state.value.definition;
        Self {
            ruler,
            id,
            group,
            definition,
            state,
            timing,
            deadlines,
            token: fastrand::u64(..),
            rebased: false,
            report,
        }
    }

    pub(super) fn moment(&self, commit: Version) -> Moment {
        let Ruler { config, remotes, clock, .. } = self.ruler;
        Moment {
            at: self.timing.at,
            valid_from: self.timing.valid_from(clock.now()),
            interval: self.state.value.grid.interval,
            resend_delay: config.resend_delay,
            commit: commit.0,
            outputs: Outputs {
                alertmanager: remotes.alertmanagers.is_some(),
                receiver: remotes.receiver.is_some(),
                history: !config.history_retention.is_zero(),
            },
        }
    }

    pub(super) async fn finish(mut self) -> Result<Ending, Error> {
        let last = if self.timing.evaluates { self.evaluate().await? } else { self.round(Vec::new()).await? };
        if last == Round::RulesChanged && self.report.evaluated.is_none() {
            return Ok(Ending::RulesChanged);
        }
        let (state, mut report) = (self.state.value, self.report);
        for alert in state.rule_states().flat_map(|rule| &rule.alerts) {
            report.pending += usize::from(alert.state() == AlertState::Pending);
            report.firing += usize::from(alert.state() == AlertState::Firing);
        }
        report.owes = state.owes();
        report.took = self.deadlines.start.elapsed();
        Ok(Ending::Done(Box::new(report)))
    }

    async fn evaluate(&mut self) -> Result<Round, Error> {
        let (sender, finished) = mpsc::unbounded_channel();
        let evaluation =
            Evaluation::new(self.ruler, self.group, &self.state.value, self.moment(Version(0)), self.deadlines);
        // Slow rules go on querying while the results of the others are committed and delivered.
        match select(pin!(evaluation.run(sender)), pin!(self.commit_as_ready(finished))).await {
            Either::Left(((), committing)) => committing.await,
            Either::Right((ending, _)) => ending,
        }
    }

    /// Commits all results at once, unless some are slow and the others have alerts that should not wait.
    async fn commit_as_ready(&mut self, mut finished: mpsc::UnboundedReceiver<Evaluated>) -> Result<Round, Error> {
        let mut ready = Vec::new();
        let mut patience = PATIENCE;
        let mut next_look = Instant::now() + patience;
        loop {
            match timeout_at(next_look, finished.recv()).await {
                Ok(Some(evaluated)) => ready.push(evaluated),
                Ok(None) => return self.round(ready).await,
                Err(_) => {
                    let rules = &self.state.value.rules;
                    let had_alerts = |position: usize| rules.get(position).is_some_and(|rule| !rule.alerts.is_empty());
                    if ready.iter().any(|done| done.outcome.has_alerts() || had_alerts(done.position)) {
                        match self.round(std::mem::take(&mut ready)).await? {
                            Round::Delivered => patience *= 2,
                            ending => return Ok(ending),
                        }
                    }
                    next_look = Instant::now() + patience;
                }
            }
        }
    }
}
