//! `nightbell eval`: one reconciliation and one tick of every group.

use futures::{StreamExt, stream};
use nightbell_ruler::{Clock, ReconcileOptions, Slot, reconcile, tidy};
use nightbell_series::Duration;

use crate::args::EvalArgs;
use crate::failure::Failure;
use crate::session::{Session, problems};
use crate::{logging, output};

pub(crate) async fn run(args: EvalArgs) -> Result<(), Failure> {
    let session = Session::open(&args.ruler).await?;
    let now = Clock::system().now();
    // It sees all of its files at once, so a removed rule is not the first half of a move.
    let options = ReconcileOptions { grace: Duration::ZERO, ..ReconcileOptions::new(&session.config) };
    let reconciled = reconcile(&*session.store, &session.sources, &options, args.at.unwrap_or(now)).await?;
    let problems = problems(&reconciled);
    problems.iter().for_each(|problem| tracing::error!("{problem}"));

    let (ruler, slot) = (&session.ruler, args.at.map_or(Slot::Due, Slot::Exactly));
    let ticks = stream::iter(&reconciled.groups).map(|group| ruler.tick(&group.id, slot.into()));
    let mut ticks = ticks.buffer_unordered(session.config.query_concurrency);
    let mut healthy = problems.is_empty();
    while let Some(result) = ticks.next().await {
        match &result {
            Ok(report) => logging::tick(report),
            Err(error) => tracing::error!("{error}"),
        }
        healthy &= result.is_ok_and(|report| report.errors.is_empty());
    }

    let snapshot = session.reader().snapshot(|_, _| true).await?;
    output::print(nightbell_api::rules_json(&snapshot))?;
    output::print("\n")?;
    if reconciled.groups.iter().any(|group| group.changed) {
        tidy(&*session.store).await?;
    }
    session.store.sweep(now).await.map_err(nightbell_ruler::Error::from)?;
    Failure::unless(healthy)
}
