//! Asks again where an answer may only show that the store is slow.
//!
//! Such a store shows a rule's stale markers before the new series that replace those. Within a group, readers wait for
//! their inputs. A reader in another group can query in between, and find neither.

use nightbell_engine::Outcome;
use nightbell_series::Duration;
use tokio::time::{Instant, sleep_until, timeout_at};

use super::ask::Asker;
use super::lane::Lane;
use super::outcome::{Job, behind, outcome};
use super::supply::Supply;
use crate::tick::evaluated::Clocks;

/// Whatever was written for a slot this old has long been shown.
const SETTLED: Duration = Duration::from_mins(2);
/// With these, a series that is missing raises an alert.
const NEGATIONS: [&str; 3] = ["absent", "unless", "ifnot"];

pub(super) async fn confirmed(
    asker: &Asker<'_>,
    job: &Job<'_>,
    (position, lane): (usize, &Lane),
    inputs: &Supply,
) -> (Outcome, Clocks) {
    let (services, tick) = (asker.services, asker.tick);
    // What it has had may not be committed yet, so an answer that lacks it would not be doubted.
    let unconfirmed = tick.rules.group.dependencies[position].inputs.iter().filter(|_| inputs.unawaited);
    let unconfirmed = unconfirmed.filter_map(|input| tick.rules.activity[input.rule].unconfirmed()).max();
    match unconfirmed.map(|since| since + tick.site.manner().new_series_lag.to_std()) {
        Some(shown) if shown > tick.deadlines.extras.max(Instant::now()) => return (behind(), Clocks::Untested),
        Some(shown) => sleep_until(shown).await,
        None => {}
    }
    let first = outcome(asker, job).await;
    let may_hide = tick.site.lags()
        && !services.config.wait_until_readable.is_zero()
        && services.clock.now() - job.slot <= SETTLED;
    if !may_hide || !follows_from_absence(&first.0, job, lane) {
        return first;
    }
    let again = tick.deadlines.extras.min(Instant::now() + tick.site.manner().new_series_lag.to_std());
    if !inputs.unawaited && !Box::pin(reads_other_rules(asker, position)).await {
        return first;
    }
    tracing::debug!(rule = job.rule.spec.name, "asking again, since the store may be hiding new series");
    sleep_until(again).await;
    Box::pin(outcome(asker, job)).await
}

fn follows_from_absence(outcome: &Outcome, job: &Job<'_>, lane: &Lane) -> bool {
    let active = || lane.active_since.iter().map(|(labels, _)| labels);
    let mut had = active().chain(lane.previous.iter().flat_map(|state| &state.recorded));
    let negates = || NEGATIONS.iter().any(|word| job.rule.spec.expr.contains(word));
    had.any(|labels| outcome.lacks(labels)) || (outcome.alerts_found() > active().len() && negates())
}

/// Whether it can read a rule that it does not wait for.
async fn reads_other_rules(asker: &Asker<'_>, position: usize) -> bool {
    let (services, tick) = (asker.services, asker.tick);
    let rules = &tick.rules.group.rules;
    let reads = &rules[position].spec.reads;
    if reads.anything || (reads.names_alerts() && reads.alert_names.is_none()) {
        return true;
    }
    let directory = timeout_at(tick.deadlines.brief(), services.directory.current(&*services.store)).await;
    reads.metrics.iter().chain(reads.alert_names.iter().flatten()).any(|name| match &directory {
        Ok(Ok(Some(known))) if known.named(name).iter().all(|(group, _)| *group == tick.id) => {
            rules[position..].iter().any(|later| later.spec.name == *name)
        }
        _ => true,
    })
}
