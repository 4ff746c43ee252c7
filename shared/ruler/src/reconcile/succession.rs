//! Decides which new rule is which old one: same name and labels; among equals, the same expression first, then order.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use nightbell_engine::RuleId;
use nightbell_series::Timestamp;

use crate::GroupId;
use crate::catalog::{Catalog, Likeness, Removed, RuleEntry};

/// The rules that groups had before this change.
#[derive(Default)]
pub(super) struct Succession {
    vacated: BTreeMap<GroupId, Vec<RuleEntry>>,
}

/// A rule that needs a successor.
struct Leaver {
    removed: Removed,
    /// Its entry, if it was live until this change. It then keeps its id when it stays in its group.
    entry: Option<RuleEntry>,
    stays: bool,
}

impl Succession {
    /// Notes that `group` had `rules` and that all of its present entries are new.
    pub(super) fn vacate(&mut self, group: GroupId, rules: Vec<RuleEntry>) {
        self.vacated.insert(group, rules);
    }

    /// Gives the new entries their ids and the removed rules their heirs. Returns the rules that succeed nobody.
    pub(super) fn resolve(self, catalog: &mut Catalog, until: Timestamp) -> BTreeSet<RuleId> {
        if self.vacated.is_empty() {
            return BTreeSet::new();
        }
        let mut newcomers: Vec<Option<(GroupId, usize)>> = Vec::new();
        for (id, entry) in catalog.in_order().into_iter().filter(|(id, _)| self.vacated.contains_key(id)) {
            newcomers.extend((0..entry.rules.len()).map(|position| Some((*id, position))));
        }
        let mut leavers = Vec::new();
        for (&group, rules) in &self.vacated {
            leavers.extend(rules.iter().map(|rule| Leaver {
                removed: Removed { rule: rule.id, group, likeness: rule.likeness, until: Some(until), heir: None },
                entry: Some(*rule),
                stays: false,
            }));
        }
        let earlier = std::mem::take(&mut catalog.removed);
        leavers.extend(earlier.into_iter().map(|removed| Leaver { removed, entry: None, stays: false }));

        for (same_group, same_expr) in [(true, true), (false, true), (true, false), (false, false)] {
            let key = |group: GroupId, likeness: Likeness| {
                (same_group.then_some(group), likeness.identity, same_expr.then_some(likeness.expr))
            };
            let mut waiting: HashMap<_, VecDeque<usize>> = HashMap::new();
            for (index, newcomer) in newcomers.iter().enumerate() {
                if let Some((group, position)) = *newcomer {
                    waiting
                        .entry(key(group, catalog.groups[&group].rules[position].likeness))
                        .or_default()
                        .push_back(index);
                }
            }
            for leaver in leavers.iter_mut().filter(|leaver| !leaver.stays && leaver.removed.heir.is_none()) {
                let Removed { group, likeness, .. } = leaver.removed;
                let queue = waiting.get_mut(&key(group, likeness)).filter(|_| same_group || !leaver.is_standby());
                if let Some(place) = queue.and_then(|queue| newcomers[queue.pop_front()?].take()) {
                    leaver.pass_to(place, catalog);
                }
            }
        }
        let strangers = newcomers.into_iter().flatten().map(|place| christen(catalog, place)).collect();
        catalog.removed = leavers.iter().filter(|l| !l.stays && !l.is_standby()).map(|l| l.removed).collect();
        fall_back_on_survivors(catalog, until);
        strangers
    }
}

impl Leaver {
    /// A standby has no state to hand over.
    fn is_standby(&self) -> bool {
        self.entry.is_some_and(|entry| entry.standby.is_some())
    }

    fn pass_to(&mut self, place: (GroupId, usize), catalog: &mut Catalog) {
        match self.entry.filter(|_| place.0 == self.removed.group) {
            Some(old) => {
                let entry = entry_at(catalog, place);
                (entry.id, entry.standby, self.stays) = (old.id, old.standby, true);
            }
            None => self.removed.heir = Some((place.0, christen(catalog, place))),
        }
    }
}

fn entry_at(catalog: &mut Catalog, (group, position): (GroupId, usize)) -> &mut RuleEntry {
    &mut catalog.groups.get_mut(&group).expect("places come from the catalog").rules[position]
}

fn christen(catalog: &mut Catalog, place: (GroupId, usize)) -> RuleId {
    catalog.last_rule += 1;
    let id = RuleId(catalog.last_rule);
    entry_at(catalog, place).id = id;
    id
}

/// A removed rule with no living heir goes to any rule of its identity, which keeps the alerts that it gives too.
fn fall_back_on_survivors(catalog: &mut Catalog, until: Timestamp) {
    let wanted: HashSet<[u8; 8]> = catalog.removed.iter().map(|removed| removed.likeness.identity).collect();
    let mut survivors: HashMap<[u8; 8], Vec<(GroupId, RuleEntry)>> = HashMap::new();
    for (id, entry) in catalog.in_order() {
        for rule in entry.rules.iter().filter(|rule| wanted.contains(&rule.likeness.identity)) {
            survivors.entry(rule.likeness.identity).or_default().push((*id, *rule));
        }
    }
    for removed in &mut catalog.removed {
        let candidates = survivors.get(&removed.likeness.identity).map_or(&[][..], Vec::as_slice);
        let best = candidates.iter().min_by_key(|(group, rule)| {
            let chosen = removed.heir == Some((*group, rule.id));
            (!chosen, rule.likeness.expr != removed.likeness.expr, rule.standby.is_none(), *group != removed.group)
        });
        // Its heir has moved on before taking over, so this is a new removal with a hold of its own.
        if removed.heir.is_some() && best.is_none() {
            removed.until = Some(until);
        }
        removed.heir = best.map(|(group, rule)| (*group, rule.id));
    }
}
