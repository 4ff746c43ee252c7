//! Whether the recording rules of other groups that a rule reads have caught up, so that it can.

use std::collections::BTreeSet;

use nightbell_engine::Rule;
use nightbell_series::{Duration, Timestamp};
use tokio::time::sleep;

use super::gap::Gap;
use crate::tick::read::Tick;
use crate::tick::services::Services;
use crate::{Error, records};

/// Groups that start together catch up together, so a rule looks again after each of these pauses, in milliseconds.
const PAUSES: [u64; 4] = [50, 100, 250, 500];

/// How the recording rules of other groups that a rule reads stand.
pub(super) enum Upstream<'a> {
    /// It reads none, or the store cannot say.
    None,
    CaughtUp,
    /// The one that is furthest behind.
    Lagging(Lagging<'a>),
}

/// A rule of another group that fell behind when the reader did, and still is.
pub(super) struct Lagging<'a> {
    pub(super) name: &'a str,
    pub(super) whole_until: Timestamp,
    pub(super) is_ticked: bool,
}

/// Gives them a moment to catch up.
pub(super) async fn wait<'a>(services: &Services, tick: &Tick, rule: &'a Rule, gap: &Gap) -> Upstream<'a> {
    let mut pauses = PAUSES.into_iter();
    loop {
        let found = look(services, tick, rule, gap).await.unwrap_or(Upstream::None);
        let (Upstream::Lagging(_), Some(pause)) = (&found, pauses.next()) else { return found };
        sleep(std::time::Duration::from_millis(pause)).await;
    }
}

async fn look<'a>(services: &Services, tick: &Tick, rule: &'a Rule, gap: &Gap) -> Result<Upstream<'a>, Error> {
    let (Some(&first), Some(&last), false) = (gap.slots.front(), gap.slots.back(), rule.spec.reads.metrics.is_empty())
    else {
        return Ok(Upstream::None);
    };
    let Some(names) = services.directory.current(&*services.store).await? else { return Ok(Upstream::None) };
    let read = rule.spec.reads.metrics.iter().flat_map(|name| names.named(name).iter().map(move |place| (name, place)));
    let read: Vec<_> = read.filter(|(_, (group, _))| *group != tick.id).collect();
    if read.is_empty() {
        return Ok(Upstream::None);
    }
    let groups: BTreeSet<_> = read.iter().map(|(_, (group, _))| *group).collect();
    let states = records::read_states(&*services.store, Some(&groups)).await?;
    let fell_behind = first - gap.step * (gap.too_old as i64 + 1);
    let lagging = read.into_iter().filter_map(|(name, (group, id))| {
        let state = states.get(group)?;
        services.remotes.share_receiver(state.datasource.as_deref(), tick.site.datasource.as_deref()).then_some(())?;
        let whole_until = state.rules.iter().find(|rule| rule.id == *id)?.recorded_until? + state.grid.interval
            - Duration::from_millis(1);
        // One that stopped long before is broken, or is a copy that nobody ticks.
        let is_lagging = whole_until < last && fell_behind - state.grid.interval * 2 <= whole_until;
        let is_ticked = !state.grid.is_overdue(state.slot, state.grid.anchor, tick.timing.at);
        is_lagging.then_some(Lagging { name, whole_until, is_ticked })
    });
    Ok(lagging.min_by_key(|input| input.whole_until).map_or(Upstream::CaughtUp, Upstream::Lagging))
}
