//! Looks up the values at which alerts have ended, where somebody will see them.

use std::time::Duration;

use futures::future::join_all;
use nightbell_engine::{GroupState, Inquest};
use tokio::time::{Instant, timeout_at};

use super::evaluated::Evaluated;
use super::fair_queue::Pace;
use super::read::Tick;
use super::services::Services;

/// The longest that a commit waits for it.
const MOMENT: Duration = Duration::from_secs(1);
/// `X` can have vastly more series than `X > N`, and a function that ran out of memory would never commit the end.
const ANSWER_BYTES: usize = 4 << 20;

/// Whatever goes wrong, the results stay as they are.
pub(super) async fn hold(services: &Services, tick: &Tick, state: &GroupState, results: &mut [Evaluated]) {
    let is_seen = !services.config.history_retention.is_zero() || !services.remotes.channels.is_empty();
    let Ok((querier, queue)) = services.source(&tick.site, None) else { return };
    if !is_seen || state.definition != tick.rules.definition {
        return;
    }
    let (group, until) = (&tick.rules.group, tick.deadlines.samples.min(Instant::now() + MOMENT));
    let quick = results.iter_mut().filter(|done| u128::from(done.outcome.took_micros) < MOMENT.as_micros());
    let inquests = quick.filter_map(|done| {
        Some((Inquest::of(&group.rules[done.position], &state.rules[done.position], &done.outcome)?, done))
    });
    let lookups = inquests.map(|(inquest, done)| async move {
        let slot = done.slot();
        let ask = async {
            let _ticket = queue.enter(tick.id, Pace::Unknown).await;
            querier.small_instant_reply(inquest.expr, slot - group.query_offset, ANSWER_BYTES).await
        };
        if let Ok(Ok(reply)) = timeout_at(until, ask).await
            && reply.doubt.is_none()
        {
            inquest.conclude(&reply.series, (&services.config.external_labels, slot), &mut done.outcome);
        }
    });
    join_all(Vec::from_iter(lookups)).await;
}
