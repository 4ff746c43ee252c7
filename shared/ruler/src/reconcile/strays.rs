//! Finds stored files outside the given paths that no longer exist and that nobody ticks, as a replaced release leaves.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use nightbell_engine::GroupState;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Store;

use crate::catalog::{Catalog, GroupEntry};
use crate::{Error, RuleSource, records};

/// A group counts as not ticked once a slot is two intervals late, within these bounds.
const SHORTEST_WAIT: Duration = Duration::from_secs(5);
const LONGEST_WAIT: Duration = Duration::from_mins(5);

#[derive(Default)]
pub(super) struct Strays {
    /// Each with the first tick that it missed.
    pub(super) abandoned: BTreeMap<String, Timestamp>,
    /// Those that are gone, but have not missed a tick yet.
    pub(super) going: BTreeSet<String>,
    /// When a file that is gone, but may still be ticked from another machine, will have missed a tick.
    pub(super) look_again: Option<Timestamp>,
}

pub(super) async fn find(
    store: &dyn Store,
    sources: &[Arc<dyn RuleSource>],
    catalog: &Catalog,
    in_scope: &(dyn Fn(&str) -> bool + Sync),
    now: Timestamp,
) -> Result<Strays, Error> {
    let mut gone: BTreeMap<&str, Vec<_>> = BTreeMap::new();
    // A file that was deleted just before its folder was left behind has groups that are still winding down.
    let mut files: BTreeMap<&str, _> =
        catalog.groups.values().filter(|entry| !entry.stray).map(|entry| (&*entry.file, None)).collect();
    files.extend(catalog.files.iter().map(|(file, entry)| (&**file, entry.mount.as_deref())));
    for (file, mount) in files.into_iter().filter(|(file, _)| !in_scope(file)) {
        for source in sources {
            if source.is_gone(file, mount).await == Ok(true) {
                gone.entry(file).or_default();
                break;
            }
        }
    }
    for (id, entry) in catalog.groups.iter().filter(|(_, entry)| !entry.stray) {
        gone.entry(&entry.file).and_modify(|groups| groups.push((*id, entry)));
    }
    let ids: BTreeSet<_> = gone.values().flatten().map(|(id, _)| *id).collect();
    let states = records::read_states(store, Some(&ids)).await?;

    let mut strays = Strays::default();
    for (file, groups) in gone {
        let ticked = groups.iter().filter_map(|(id, _)| states.get(id)?.slot).max();
        // A slot that one group has missed counts only if no other has been evaluated since.
        let slots = groups.iter().map(|(id, entry)| next_slot(entry, states.get(id), now));
        match slots.filter(|(slot, _)| Some(*slot) > ticked).min_by_key(|(_, missed)| *missed) {
            Some((_, missed)) if now < missed => {
                strays.going.insert(file.to_owned());
                let then = missed.max(now + SHORTEST_WAIT);
                strays.look_again = Some(strays.look_again.map_or(then, |known| known.min(then)));
            }
            next => _ = strays.abandoned.insert(file.to_owned(), next.map_or(now, |(slot, _)| slot.min(now))),
        }
    }
    Ok(strays)
}

/// A group's next slot, and from when that counts as missed.
fn next_slot(entry: &GroupEntry, state: Option<&GroupState>, now: Timestamp) -> (Timestamp, Timestamp) {
    let interval = entry.grid.interval;
    let wait = (interval * 2).clamp(SHORTEST_WAIT, LONGEST_WAIT);
    match state.and_then(|state| Some((state, state.slot?))) {
        // Nothing ticks it on a schedule.
        Some((state, slot)) if !state.live => (slot + interval, now),
        Some((state, slot)) => {
            let usual_delay =
                state.lateness.min(LONGEST_WAIT) + Duration::from_millis((state.took_micros / 1000) as i64);
            (slot + interval, slot + interval + wait + usual_delay)
        }
        None => (entry.changed_at, entry.changed_at + LONGEST_WAIT),
    }
}
