//! Says when an answer that would end something is worth asking for again.
//!
//! A store that is slow to show new series shows a rule's stale markers before the series that replace those. Within
//! a group, readers wait for their inputs. A reader in another group can query in between, and find neither.

use nightbell_series::{Duration, Timestamp};
use tokio::time::{Instant, timeout_at};

use super::ask::Asker;

/// Whatever was written for a slot this old has long been shown.
const SETTLED: Duration = Duration::from_mins(2);

/// When to ask again, if the rule reads series that it has not waited for.
pub(super) async fn time(asker: &Asker<'_>, position: usize, slot: Timestamp) -> Option<Instant> {
    let (services, tick, lag) = (asker.services, asker.tick, asker.tick.site.manner().new_series_lag);
    if services.config.wait_until_readable.is_zero() || services.clock.now() - slot > SETTLED {
        return None;
    }
    let when = tick.deadlines.extras.min(Instant::now() + lag.to_std());
    let rules = &tick.rules.group.rules;
    let reads = &rules[position].spec.reads;
    let mut names = reads.metrics.iter().chain(reads.alert_names.iter().flatten());
    let directory = timeout_at(tick.deadlines.brief(), services.directory.current(&*services.store)).await;
    let is_not_awaited = |name: &String| match &directory {
        Ok(Ok(Some(known))) if known.named(name).iter().all(|(group, _)| *group == tick.id) => {
            rules[position..].iter().any(|later| later.spec.name == *name)
        }
        _ => true,
    };
    ((reads.names_alerts() && reads.alert_names.is_none()) || names.any(is_not_awaited)).then_some(when)
}
