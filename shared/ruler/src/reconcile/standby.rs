//! Keeps one owner for a rule that stands in two groups, as it does while a move arrives with its addition first.

use std::collections::{BTreeSet, HashMap};

use nightbell_engine::RuleId;
use nightbell_series::{Duration, Timestamp};

use super::scan::Sight;
use crate::GroupId;
use crate::catalog::{Catalog, Standby};

/// Only a new rule becomes a standby, and only to an owner in scope, since nobody may be running the others.
pub(super) fn assign_standbys(
    catalog: &mut Catalog,
    strangers: &BTreeSet<RuleId>,
    in_scope: &dyn Fn(&str) -> bool,
    sight: &Sight,
    grace: Duration,
    now: Timestamp,
) {
    let heirs: BTreeSet<RuleId> = catalog.removed.iter().filter_map(|removed| Some(removed.heir?.1)).collect();
    let order = catalog.in_order().into_iter().filter(|(_, entry)| in_scope(&entry.file));
    let order: Vec<GroupId> = order.map(|(id, _)| *id).collect();
    for rule in catalog.groups.values_mut().flat_map(|entry| &mut entry.rules) {
        rule.standby = rule.standby.filter(|_| !heirs.contains(&rule.id));
    }

    let (mut twins, mut alike, mut undecided) = (HashMap::new(), HashMap::new(), Vec::new());
    for group in order {
        for (position, rule) in catalog.groups[&group].rules.iter().enumerate() {
            if rule.standby.is_some() || (strangers.contains(&rule.id) && !heirs.contains(&rule.id)) {
                undecided.push((group, position));
            } else if let Some(whole) = rule.whole {
                twins.entry(whole).or_insert(group);
                alike.entry(rule.likeness).or_insert(group);
            }
        }
    }
    for (group, position) in undecided {
        let rule = catalog.groups[&group].rules[position];
        let until = match rule.standby {
            Some(Standby::Until(until)) => Some(until),
            Some(Standby::Twin) => None,
            None => (!grace.is_zero()).then_some(now + grace),
        };
        let standby = rule.whole.and_then(|whole| {
            if twins.get(&whole).is_some_and(|owner| *owner != group) {
                return Some(Standby::Twin);
            }
            // It is a lasting copy only once the owner has been seen to stay.
            let owner = alike.get(&rule.likeness).filter(|owner| **owner != group);
            let until =
                until.filter(|&until| owner.is_some_and(|owner| !sight.saw_since(&catalog.groups[owner].file, until)));
            if until.is_none() {
                twins.insert(whole, group);
                alike.entry(rule.likeness).or_insert(group);
            }
            until.map(Standby::Until)
        });
        catalog.groups.entry(group).and_modify(|entry| entry.rules[position].standby = standby);
    }
}
