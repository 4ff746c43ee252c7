//! Lets a folder that was left for another, and is run again, carry on from that other one, as after a rollback.

use std::collections::{BTreeSet, HashMap, HashSet};

use nightbell_engine::{Likeness, RuleId};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Store;

use super::succession::supersede;
use crate::catalog::{Catalog, Place, Removed};
use crate::{Error, GroupId, records};

/// A group has stood still if another has been evaluated this long after its next slot.
const SLACK: Duration = Duration::from_secs(10);

/// Takes back the superseded rules within the scope, and says whether there were any.
///
/// One that has stood still while its equal ran is replaced by a copy of that equal. The others were never left.
pub(super) async fn reclaim(
    store: &dyn Store,
    catalog: &mut Catalog,
    in_scope: &(dyn Fn(&str) -> bool + Sync),
    now: Timestamp,
) -> Result<bool, Error> {
    let rules = |inside: bool| {
        let groups = catalog.groups.iter().filter(move |(_, entry)| in_scope(&entry.file) == inside);
        groups.flat_map(|(id, entry)| entry.rules.iter().map(move |rule| (*id, rule)))
    };
    let (mut equals, mut groups) = (HashMap::<Likeness, Vec<Place>>::new(), BTreeSet::<GroupId>::new());
    for (group, rule) in rules(true).filter(|(_, rule)| rule.superseded.is_some()) {
        equals.insert(rule.likeness, Vec::new());
        groups.insert(group);
    }
    if groups.is_empty() {
        return Ok(false);
    }
    for (group, rule) in rules(false).filter(|(_, rule)| !rule.paused) {
        equals.entry(rule.likeness).and_modify(|places| places.push((group, rule.id)));
    }
    let wanted = groups.iter().copied().chain(equals.values().flatten().map(|(group, _)| *group)).collect();
    let states = records::read_states(store, Some(&wanted)).await?;
    let evaluated_at = |(group, id): Place| states.get(&group)?.rules.iter().find(|rule| rule.id == id)?.evaluated_at;

    let mut returned = HashSet::new();
    for (&group, entry) in catalog.groups.iter_mut().filter(|(group, _)| groups.contains(group)) {
        let missed = states.get(&group).and_then(|state| Some(state.slot? + state.grid.interval + SLACK));
        for rule in &mut entry.rules {
            let others = rule.superseded.take().map_or(&[][..], |_| &equals[&rule.likeness]);
            let latest = others.iter().copied().max_by_key(|place| evaluated_at(*place));
            let Some(latest) = latest.filter(|place| evaluated_at(*place) > missed) else { continue };
            catalog.last_rule += 1;
            let old = std::mem::replace(&mut rule.id, RuleId(catalog.last_rule));
            let (likeness, heir) = (rule.likeness, Some((group, rule.id)));
            catalog.removed.push(Removed { rule: old, group, likeness, until: Some(now), heir, has_twin: true });
            (rule.sources, entry.unsettled, entry.changed_at) = (vec![latest, (group, old)], true, now);
            returned.insert(likeness.identity);
        }
    }
    supersede(catalog, &returned, in_scope, now);
    Ok(true)
}
