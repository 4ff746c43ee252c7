//! The fifth stage: sends a committed state to every destination, the receiver and the history. None waits for another.

mod alertmanager;
mod channels;
mod errand;
mod namesakes;
mod samples;
mod standing;
mod tally;

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::join_all;
use futures::stream::FuturesUnordered;
use futures::{FutureExt, StreamExt};
use namesakes::Look;
use nightbell_engine::{Acknowledgement, GroupState};
use nightbell_store::Commit;
use standing::Standing;
use tally::{Part, Tally};
use tokio::sync::mpsc::UnboundedSender;
use tokio::time::{Instant, timeout_at};

use super::apply::Applied;
use super::read::Tick;
use super::report::TickReport;
use super::services::Services;
use crate::records;

/// How long what one destination has taken waits for the others, to be acknowledged in the same write.
const PATIENCE: Duration = Duration::from_secs(1);

/// Returns the last acknowledgement. If some destinations are slow, those of the others go to `early`.
pub(super) async fn deliver(
    services: &Services,
    tick: &Tick,
    state: &GroupState,
    applied: &Applied,
    early: UnboundedSender<Acknowledgement>,
) -> (Acknowledgement, TickReport) {
    let (origins, until) = (errand::origins(services, tick, state, applied), tick.deadlines.delivery);
    let (mut posts, news) = errand::all(state, applied, &origins);
    alertmanager::put_in_order(&mut posts);
    let mut by_channel: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    news.iter().for_each(|errand| by_channel.entry(errand.to.channel().unwrap_or_default()).or_default().push(*errand));
    let look = &Look::new(services, tick, state, applied);
    let sight = &look.before(posts.iter().chain(&news)).boxed().shared();

    let circumstances = (&Standing::within(tick, state, news.iter()), services.present(tick));

    let alertmanager = async {
        let verdicts = alertmanager::post(services, &posts, sight, until).await;
        look.after(sight, &verdicts.each).await;
        Part::Alerts(verdicts)
    };
    let channels = by_channel.iter().map(|(name, errands)| async move {
        let verdicts = channels::tell(services, name, errands, sight, circumstances, until).await;
        look.after(sight, &verdicts.each).await;
        Part::Alerts(verdicts)
    });
    let samples = samples::write(services, tick, state, applied).map(Part::Samples);
    let history = write_history(services, tick, state, applied).map(Part::History);
    let parts = [alertmanager.boxed()].into_iter().chain(channels.map(FutureExt::boxed));
    let mut parts: FuturesUnordered<_> = parts.chain([samples.boxed(), history.boxed()]).collect();

    let (mut tally, mut waits_until) = (Tally::new(state), None);
    loop {
        match timeout_at(waits_until.unwrap_or(tick.deadlines.end), parts.next()).await {
            Ok(Some(part)) => tally.add(part, services.present(tick)),
            Err(_) if waits_until.take().is_some() => _ = early.send(tally.take()),
            Ok(None) | Err(_) => return (tally.take(), tally.report),
        }
        waits_until = waits_until.or_else(|| tally.has_news().then(|| Instant::now() + PATIENCE));
    }
}

async fn write_history(
    services: &Services,
    tick: &Tick,
    state: &GroupState,
    applied: &Applied,
) -> Vec<Result<u64, String>> {
    let expires = services.clock.now() + services.config.history_retention;
    let writes = state.history.iter().filter(|_| applied.does_chores).map(|batch| async move {
        let write = records::history_write(batch, expires).map_err(|error| error.to_string())?;
        match timeout_at(tick.deadlines.delivery, services.store.commit(vec![write])).await {
            Ok(Ok(Commit::Written)) => Ok(batch.id),
            Ok(Ok(Commit::Conflict)) => Err("another writer was in the way".to_owned()),
            Ok(Err(error)) => Err(error.to_string()),
            Err(_) => Err("the tick ran out of time".to_owned()),
        }
    });
    join_all(writes).await
}
