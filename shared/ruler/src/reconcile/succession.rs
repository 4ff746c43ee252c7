//! Decides which rule of an edited group is which, and whose state a new rule starts from.
//!
//! A rule is its name and labels. Among equals the same expression is matched first, then the same group, then order.
//! No state passes between the groups of different data sources.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet, VecDeque};

use nightbell_engine::{Likeness, RuleId};
use nightbell_series::{Duration, Timestamp};

use crate::GroupId;
use crate::catalog::{Catalog, Place, Removed, RuleEntry, source_of};

/// The most equal rules that are read to find the one that was evaluated last.
const CANDIDATES: usize = 4;

/// The rules that groups had before this change, and until when those that go are held.
#[derive(Default)]
pub(super) struct Succession {
    vacated: BTreeMap<GroupId, (Vec<RuleEntry>, Timestamp)>,
}

/// A rule that needs a successor.
struct Leaver {
    removed: Removed,
    /// Its entry, if it was live until this change. It then keeps its id when it stays in its group.
    entry: Option<RuleEntry>,
    stays: bool,
}

/// A position in a group's entry.
type Position = (GroupId, usize);

/// The same name, labels and expression.
type Sameness = ([u8; 8], [u8; 8]);

fn sameness(likeness: Likeness) -> Sameness {
    (likeness.identity, likeness.expr)
}

impl Succession {
    /// Notes that `group` had `rules` and that all of its present entries are new.
    pub(super) fn vacate(&mut self, group: GroupId, rules: Vec<RuleEntry>, until: Timestamp) {
        self.vacated.insert(group, (rules, until));
    }

    /// Gives the new entries their ids and sources, and the removed rules their heirs.
    ///
    /// `going` has the files outside the scope that no longer exist, and may yet be ticked.
    pub(super) fn resolve(
        self,
        catalog: &mut Catalog,
        in_scope: &dyn Fn(&str) -> bool,
        going: &BTreeSet<String>,
        now: Timestamp,
        grace: Duration,
    ) {
        if !self.vacated.is_empty() {
            let (leavers, new) = self.pair_off(catalog);
            catalog.removed = leavers.iter().filter(|leaver| !leaver.stays).map(|leaver| leaver.removed).collect();
            add_equals_as_sources(catalog, &new, in_scope, now);
            succeed_the_going(catalog, &new, going);
            let begun = new.iter().map(|&place| entry_at(catalog, place).likeness.identity).collect();
            supersede(catalog, &begun, in_scope, now);
            follow_heirs(catalog, now + grace);
        }
        note_twins(catalog, in_scope, now);
    }

    /// Matches old rules with new ones, one to one. Returns the old ones, and the positions of those that got a new id.
    fn pair_off(self, catalog: &mut Catalog) -> (Vec<Leaver>, Vec<Position>) {
        let mut unmatched: Vec<Option<Position>> = Vec::new();
        for (id, entry) in catalog.in_order().into_iter().filter(|(id, _)| self.vacated.contains_key(id)) {
            unmatched.extend((0..entry.rules.len()).map(|position| Some((*id, position))));
        }
        let mut leavers = Vec::new();
        for (group, (rules, until)) in self.vacated {
            leavers.extend(rules.into_iter().map(|rule| Leaver {
                removed: Removed {
                    rule: rule.id,
                    group,
                    likeness: rule.likeness,
                    until: Some(if rule.superseded.is_some() { Timestamp::default() } else { until }),
                    heir: None,
                    has_twin: rule.superseded.is_some(),
                },
                entry: Some(rule),
                stays: false,
            }));
        }
        let earlier = std::mem::take(&mut catalog.removed);
        leavers.extend(earlier.into_iter().map(|removed| Leaver { removed, entry: None, stays: false }));

        let mut new = Vec::new();
        for (same_group, same_expr) in [(true, true), (false, true), (true, false), (false, false)] {
            let key = |group: GroupId, likeness: Likeness| {
                let place = if same_group { Ok(group) } else { Err(source_of(likeness)) };
                (place, likeness.identity, same_expr.then_some(likeness.expr))
            };
            // The copy of a running rule starts from that one, and takes nothing from a mere namesake.
            let copied = if same_group || same_expr { HashSet::new() } else { running(catalog) };
            let mut waiting: HashMap<_, VecDeque<usize>> = HashMap::new();
            for (index, place) in unmatched.iter().enumerate().filter_map(|(index, place)| Some((index, (*place)?))) {
                let likeness = entry_at(catalog, place).likeness;
                if !copied.contains(&sameness(likeness)) {
                    waiting.entry(key(place.0, likeness)).or_default().push_back(index);
                }
            }
            for leaver in leavers.iter_mut().filter(|leaver| leaver.is_free()) {
                let queue = waiting.get_mut(&key(leaver.removed.group, leaver.removed.likeness));
                if let Some(place) = queue.and_then(|queue| unmatched[queue.pop_front()?].take()) {
                    leaver.pass_to(place, catalog);
                    new.extend((!leaver.stays).then_some(place));
                }
            }
        }
        for place in unmatched.into_iter().flatten() {
            christen(catalog, place);
            new.push(place);
        }
        (leavers, new)
    }
}

impl Leaver {
    fn is_free(&self) -> bool {
        !self.stays && self.removed.heir.is_none() && self.removed.until.is_some()
    }

    fn pass_to(&mut self, place: Position, catalog: &mut Catalog) {
        // It may not have had its own copy yet.
        let mut sources = self.entry.as_ref().map(|entry| entry.sources.clone()).unwrap_or_default();
        self.stays = self.entry.is_some() && place.0 == self.removed.group;
        if self.stays {
            let (old, new) = (self.entry.take().unwrap_or_default(), entry_at(catalog, place));
            (new.id, new.revised) =
                (old.id, old.revised || (old.likeness.expr, old.paused) != (new.likeness.expr, new.paused));
        } else {
            self.removed.heir = Some((place.0, christen(catalog, place)));
            sources.truncate(CANDIDATES);
            sources.insert(0, (self.removed.group, self.removed.rule));
        }
        entry_at(catalog, place).sources = sources;
    }
}

/// The rules that have their ids, and have not been left for others.
fn running(catalog: &Catalog) -> HashSet<Sameness> {
    let rules = catalog.groups.values().flat_map(|entry| &entry.rules);
    let running = rules.filter(|rule| rule.id != RuleId::default() && rule.superseded.is_none() && !rule.paused);
    running.map(|rule| sameness(rule.likeness)).collect()
}

fn entry_at(catalog: &mut Catalog, (group, position): Position) -> &mut RuleEntry {
    &mut catalog.groups.get_mut(&group).expect("positions come from the catalog").rules[position]
}

fn christen(catalog: &mut Catalog, place: Position) -> RuleId {
    catalog.last_rule += 1;
    let id = RuleId(catalog.last_rule);
    entry_at(catalog, place).id = id;
    id
}

/// A new rule can start from any rule with its name, labels and expression: held, running, or under other paths.
fn add_equals_as_sources(catalog: &mut Catalog, new: &[Position], in_scope: &dyn Fn(&str) -> bool, now: Timestamp) {
    let mut equals: HashMap<Sameness, Vec<Place>> =
        new.iter().map(|&p| (sameness(entry_at(catalog, p).likeness), Vec::new())).collect();
    let first_new = new.iter().map(|&place| entry_at(catalog, place).id).min();
    let mut groups: Vec<_> = catalog.groups.iter().collect();
    groups.sort_by_key(|(_, entry)| (!in_scope(&entry.file), Reverse(entry.changed_at)));
    let live = groups.into_iter().flat_map(|(id, entry)| entry.rules.iter().map(move |rule| (*id, rule)));
    // An heir comes after the held rules, since by the time that one has let go of its state the heir has it.
    let live = live.filter(|(_, rule)| Some(rule.id) < first_new || !rule.sources.is_empty());
    let live = live.filter(|(_, rule)| rule.left_behind_at().is_none_or(|time| now < time));
    let held =
        catalog.removed.iter().filter(|removed| removed.until.is_some()).map(|r| ((r.group, r.rule), r.likeness));
    for (place, likeness) in held.chain(live.map(|(group, rule)| ((group, rule.id), rule.likeness))) {
        equals
            .get_mut(&sameness(likeness))
            .into_iter()
            .filter(|all| all.len() <= CANDIDATES)
            .for_each(|all| all.push(place));
    }
    for &place in new {
        let entry = entry_at(catalog, place);
        for &equal in &equals[&sameness(entry.likeness)] {
            if equal.1 != entry.id && !entry.sources.contains(&equal) {
                entry.sources.push(equal);
            }
        }
    }
}

/// A release can come in a new folder and with a new expression at once, before the old folder has missed a tick.
fn succeed_the_going(catalog: &mut Catalog, new: &[Position], going: &BTreeSet<String>) {
    let taken: HashSet<Place> = new.iter().flat_map(|&place| entry_at(catalog, place).sources.clone()).collect();
    let mut free: HashMap<_, VecDeque<Position>> = HashMap::new();
    for (id, entry) in catalog.in_order().into_iter().filter(|(_, entry)| going.contains(&entry.file)) {
        for (position, rule) in entry
            .rules
            .iter()
            .enumerate()
            .filter(|(_, rule)| rule.superseded.is_none() && !taken.contains(&(*id, rule.id)))
        {
            free.entry((rule.likeness.identity, source_of(rule.likeness))).or_default().push_back((*id, position));
        }
    }
    for &place in new {
        let entry = entry_at(catalog, place);
        let candidates =
            free.get_mut(&(entry.likeness.identity, source_of(entry.likeness))).filter(|_| entry.sources.is_empty());
        let Some(old) = candidates.and_then(VecDeque::pop_front) else { continue };
        let source = (old.0, entry_at(catalog, old).id);
        entry_at(catalog, place).sources.push(source);
    }
}

/// Marks the rules outside the scope that have these identities. A ruler that still runs one soon takes it back.
pub(super) fn supersede(
    catalog: &mut Catalog,
    identities: &HashSet<[u8; 8]>,
    in_scope: &dyn Fn(&str) -> bool,
    now: Timestamp,
) {
    let outside = catalog.groups.values_mut().filter(|entry| !in_scope(&entry.file)).flat_map(|entry| &mut entry.rules);
    outside
        .filter(|rule| identities.contains(&rule.likeness.identity))
        .for_each(|rule| _ = rule.superseded.get_or_insert(now));
}

/// A rule whose heir has itself been removed goes to that one's heir, or else is held anew.
fn follow_heirs(catalog: &mut Catalog, until: Timestamp) {
    let onward: HashMap<RuleId, Option<Place>> =
        catalog.removed.iter().map(|removed| (removed.rule, removed.heir)).collect();
    for removed in &mut catalog.removed {
        if let Some(&next) = removed.heir.and_then(|(_, heir)| onward.get(&heir)) {
            (removed.heir, removed.until) = (next, Some(until));
        }
    }
}

/// A removed rule whose twin runs on is held only until the twin has surely seen what it saw.
fn note_twins(catalog: &mut Catalog, in_scope: &dyn Fn(&str) -> bool, now: Timestamp) {
    if catalog.removed.is_empty() {
        return;
    }
    let mut twins: HashMap<Sameness, Duration> = HashMap::new();
    for entry in catalog.groups.values().filter(|entry| in_scope(&entry.file)) {
        for rule in entry.rules.iter().filter(|rule| !rule.paused) {
            let interval = twins.entry(sameness(rule.likeness)).or_insert(entry.grid.interval);
            *interval = entry.grid.interval.min(*interval);
        }
    }
    let mut succeeded = HashSet::new();
    for removed in catalog.removed.iter_mut().filter(|removed| removed.is_orphan(&catalog.groups, in_scope)) {
        let Some(until) = &mut removed.until else { continue };
        let interval = twins.get(&sameness(removed.likeness));
        if let Some(&interval) = interval.filter(|_| !removed.has_twin) {
            succeeded.extend((now + interval > *until).then(|| sameness(removed.likeness)));
            // Nobody has ticked a stray for a while, so its twin has seen more than it has.
            *until = (*until).min(if catalog.groups[&removed.group].stray { now } else { now + interval * 2 });
        }
        removed.has_twin = interval.is_some() || (removed.has_twin && *until <= now);
    }
    // A twin whose next slot may come after the hold is evaluated before then.
    for entry in catalog.groups.values_mut().filter(|entry| in_scope(&entry.file)) {
        for rule in entry.rules.iter_mut().filter(|rule| succeeded.contains(&sameness(rule.likeness))) {
            (rule.revised, entry.unsettled, entry.changed_at) = (true, true, now);
        }
    }
}
