//! Takes some of a tick's results through the later stages: apply, commit, deliver, acknowledge.

use nightbell_engine::{Acknowledgement, GroupState};
use nightbell_store::Version;
use tokio::sync::mpsc;

use super::apply::{Applied, apply};
use super::commit::{self, CONFLICTS};
use super::deliver::deliver;
use super::evaluated::Evaluated;
use super::inquest;
use super::read::Tick;
use super::report::TickReport;
use super::services::{Run, Services};
use crate::Error;
use crate::records::{self, Loaded};

enum Commit<'a> {
    Made(Box<Applied>, Run<'a>),
    /// Another run has done it all.
    NotNeeded,
    RulesChanged,
}

/// `None` means that the rules have changed, so nothing was committed. Without `state` it reads the newest.
pub(super) async fn round(
    services: &Services,
    tick: &Tick,
    state: Option<Loaded<GroupState>>,
    mut results: Vec<Evaluated>,
    delivers: bool,
) -> Result<Option<TickReport>, Error> {
    let state = match state {
        Some(state) => Some(state),
        None => records::read_state(&*services.store, &tick.id).await?,
    };
    let Some(mut state) = state else { return Ok(None) };
    inquest::hold(services, tick, &state.value, &mut results).await;
    let mut report = match commit(services, tick, &mut state, results).await? {
        Commit::RulesChanged => return Ok(None),
        Commit::NotNeeded => TickReport::default(),
        Commit::Made(applied, _) if !delivers => applied.report,
        Commit::Made(applied, run) => {
            let (sender, early) = mpsc::unbounded_channel();
            let ((last, mut report), mut unrecorded) = futures::join!(
                deliver(services, tick, &state.value, &applied, sender),
                acknowledge_early(services, tick, early, run.id)
            );
            report.add_earlier(applied.report);
            unrecorded.extend(Some(last).filter(|last| !last.rules.is_empty() || !last.history.is_empty()));
            let acknowledge = |state: &mut GroupState| {
                let is_needed = !unrecorded.is_empty() || state.leases.iter().any(|lease| lease.run == run.id);
                unrecorded.iter().for_each(|part| state.acknowledge_part(part, run.id));
                state.leases.retain(|lease| lease.run != run.id);
                is_needed
            };
            commit::update(services, &tick.id, &mut state, acknowledge).await?;
            report
        }
    };
    report.describe(&state.value);
    Ok(Some(report))
}

/// Records each acknowledgement as it comes, and returns those that the store did not take.
async fn acknowledge_early(
    services: &Services,
    tick: &Tick,
    mut parts: mpsc::UnboundedReceiver<Acknowledgement>,
    run: u64,
) -> Vec<Acknowledgement> {
    let mut unrecorded = Vec::new();
    while let Some(part) = parts.recv().await {
        let acknowledge = |state: &mut GroupState| {
            state.acknowledge_part(&part, run);
            true
        };
        if commit::read_and_update(services, &tick.id, acknowledge).await.is_err() {
            unrecorded.push(part);
        }
    }
    unrecorded
}

/// After a conflict the same results are applied to the winner's state, as far as they are still news.
async fn commit<'a>(
    services: &'a Services,
    tick: &Tick,
    state: &mut Loaded<GroupState>,
    results: Vec<Evaluated>,
) -> Result<Commit<'a>, Error> {
    for _ in 0..CONFLICTS {
        if state.value.definition != tick.rules.definition {
            return Ok(Commit::RulesChanged);
        }
        let version = Version::fresh();
        let run = services.start_run(version.0);
        let Some(applied) = apply(services, tick, &mut state.value, &results, run.id).await else {
            return Ok(Commit::NotNeeded);
        };
        match commit::write(services, &tick.id, state, version).await? {
            Some(winner) => *state = winner,
            None => return Ok(Commit::Made(Box::new(applied), run)),
        }
    }
    Err(commit::contended(&state.value))
}
