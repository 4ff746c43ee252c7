//! Decides which pages and reminders wait: for a higher severity, for their routes' hours, or for a silence.

use std::time::Duration;

use nightbell_engine::{Call, CallPlace, GroupState, Hush};
use nightbell_series::{Labels, Timestamp};
use tokio::time::timeout;

use super::read::Tick;
use super::services::Services;
use crate::Error;
use crate::routing::Router;
use crate::silences::{self, Silence};

/// How long a page waits for the silences to be read.
const PATIENCE: Duration = Duration::from_secs(2);

/// It reads the silences only if a channel would otherwise be told something, so a steady tick reads none.
pub(super) async fn verdicts(
    services: &Services,
    tick: &Tick,
    state: &GroupState,
    (router, now): (&Router<'_>, Timestamp),
) -> Vec<(CallPlace, Option<Hush>)> {
    let calls = state.calls(&tick.rules.group);
    let by_rules = |call: &Call<'_>| match call.is_outranked {
        true => Some(Hush::Outranked),
        false => (call.is_routed && router.mutes(call.labels, call.channel)).then_some(Hush::Muted),
    };
    let mut verdicts: Vec<_> = calls.iter().map(|call| (call.place, by_rules(call))).collect();
    if verdicts.iter().all(|(_, hush)| hush.is_some()) {
        return verdicts;
    }
    let read = timeout(PATIENCE, silences::active(&*services.store, now)).await.unwrap_or(Err(Error::Deadline));
    let silences = read
        .inspect_err(|error| tracing::warn!(%error, "cannot read the silences, so new pages go out in spite of them"));
    for (call, (_, hush)) in calls.iter().zip(&mut verdicts).filter(|(_, (_, hush))| hush.is_none()) {
        let until = match &silences {
            Ok(all) => silenced_until(all, call.labels, &services.config.external_labels),
            Err(_) => call.silenced_until.filter(|until| now < *until),
        };
        *hush = until.map(Hush::Silenced);
    }
    verdicts
}

/// The last end among the silences that match an alert.
pub(crate) fn silenced_until(silences: &[Silence], labels: &Labels, external: &Labels) -> Option<Timestamp> {
    let matching = silences.iter().filter(|silence| silence.matches(|name| labels.get(name).or(external.get(name))));
    matching.map(|silence| silence.ends_at).max()
}
