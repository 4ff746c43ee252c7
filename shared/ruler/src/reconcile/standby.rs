//! Keeps one owner for a rule that stands in two groups, as it does while a move arrives with its addition first.

use std::collections::{BTreeSet, HashMap};

use nightbell_engine::RuleId;
use nightbell_series::{Duration, Timestamp};

use crate::GroupId;
use crate::catalog::{Catalog, Standby};

/// Only a new rule becomes a standby, and only to an owner in scope, since nobody may be running the others.
pub(super) fn assign_standbys(
    catalog: &mut Catalog,
    strangers: &BTreeSet<RuleId>,
    in_scope: &dyn Fn(&str) -> bool,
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
        let Some(rule) = catalog.groups.get_mut(&group).map(|entry| &mut entry.rules[position]) else { continue };
        let until = match rule.standby.take() {
            Some(Standby::Until(until)) => until,
            Some(Standby::Twin) => now,
            None => now + grace,
        };
        let Some(whole) = rule.whole else { continue };
        if twins.get(&whole).is_some_and(|owner| *owner != group) {
            rule.standby = Some(Standby::Twin);
        } else if now < until && alike.get(&rule.likeness).is_some_and(|owner| *owner != group) {
            rule.standby = Some(Standby::Until(until));
        } else {
            twins.insert(whole, group);
            alike.entry(rule.likeness).or_insert(group);
        }
    }
}
