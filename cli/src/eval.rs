//! `nightbell eval`: one reconciliation and one tick of every group.

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use nightbell_ruler::{Clock, ReconcileOptions, Slot, Watch, first_live_group, reconcile, tidy};
use nightbell_series::{Duration, Timestamp};

use crate::admission::Admission;
use crate::args::EvalArgs;
use crate::failure::Failure;
use crate::session::{Session, problems, unread};
use crate::{logging, output};

/// Ticks that are just starting. The rest queue before their time starts to count.
const TICKS: usize = 64;
/// A time this little ahead is the present, by another clock.
const SKEW: Duration = Duration::from_secs(5);
/// How much the start of a scheduled run varies.
const CRON_LEEWAY: Duration = Duration::from_secs(10);

pub(crate) async fn run(args: EvalArgs) -> Result<(), Failure> {
    let now = Clock::system().now();
    let rehearsal = args.dry_run.then(|| args.at.unwrap_or(now));
    let session = Session::open_for(&args.ruler, rehearsal).await?;
    if let Some(at) = args.at.filter(|at| *at - now > SKEW && !args.dry_run) {
        refuse_on_a_live_state(&session, at).await?;
    }
    // First, since it notices a catalog that was restored from a backup.
    tidy(&*session.store).await?;
    // It sees all of its files at once, so a removed rule is not the first half of a move.
    let options = ReconcileOptions { grace: Duration::ZERO, ..ReconcileOptions::new(&session.config) };
    let reconciled = reconcile(&*session.store, &session.sources, &options, args.at.unwrap_or(now)).await?;
    let problems = problems(&reconciled);
    problems.iter().for_each(|problem| tracing::error!("{problem}"));

    let (ruler, slot) = (&session.ruler, args.at.or(rehearsal).map_or(Slot::Due, Slot::Exactly));
    ruler
        .recall_silenced(args.at.unwrap_or(now))
        .await
        .unwrap_or_else(|error| tracing::warn!("cannot look for silences that have ended: {error}"));
    let admission = Admission::new(TICKS);
    let mut ticks: FuturesUnordered<_> =
        reconciled.groups.iter().map(|group| admission.run(ruler.tick(&group.id, slot.into()))).collect();
    let mut healthy = problems.is_empty();
    while let Some(Some(result)) = ticks.next().await {
        match &result {
            Ok(report) => logging::tick(report),
            Err(error) => tracing::error!("{error}"),
        }
        if let (Ok(report), Some(at)) = (&result, args.at)
            && let Some(done) = report.slot.filter(|_| report.evaluated.is_none())
        {
            let advice = "only unfinished rules ran; --dry-run evaluates any time";
            tracing::warn!(
                file = report.file,
                group = report.group,
                "{at} is already done, as the last slot is {done}: {advice}"
            );
        }
        healthy &= result.is_ok_and(|report| report.errors.is_empty());
    }

    let (reader, unread) = (&session.reader(), &unread(&reconciled));
    let watch = Watch { reader, now: args.at.unwrap_or(now), leeway: CRON_LEEWAY, unread };
    healthy &=
        ruler.watch(watch).await.inspect_err(|error| tracing::error!("the watchdog cannot look: {error}")).is_ok();

    let snapshot = reader.snapshot(|_, _| true).await?;
    output::print(nightbell_api::rules_json(&snapshot))?;
    output::print("\n")?;
    session.store.sweep(now).await.map_err(nightbell_ruler::Error::from)?;
    Failure::unless(healthy)
}

/// A store has nothing for the future, so evaluating it would resolve every alert.
async fn refuse_on_a_live_state(session: &Session, at: Timestamp) -> Result<(), Failure> {
    match first_live_group(&*session.store).await? {
        Some((file, group)) => Err(Failure::Usage(format!(
            "--at: {at} is in the future, and this state is in live use (group {group:?} of {file}); \
             check the time zone, or add --dry-run, or give another --state"
        ))),
        None => Ok(()),
    }
}
