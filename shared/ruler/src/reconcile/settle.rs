//! Brings groups' states into line with the catalog, one conditional write for each.
//!
//! A new rule's copy is made in the write that adds the rule. The rule that it replaces is held until that has happened.

use std::collections::btree_map::Entry;
use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use futures::{StreamExt, stream};
use nightbell_engine::{Departed, Fate, GroupState, Reason, RuleId, RuleState};
use nightbell_rules::{GroupSpec, RuleSpec};
use nightbell_series::Timestamp;
use nightbell_store::{Commit, Expect, Store, Version};

use super::CONCURRENCY;
use crate::catalog::{Catalog, GroupEntry, Place, Removed};
use crate::records::{self, Loaded};
use crate::{Error, GroupId};

const ATTEMPTS: usize = 64;

/// What settling found, for the catalog to record.
#[derive(Default)]
pub(super) struct Settled {
    groups: BTreeMap<GroupId, Standing>,
    pub(super) failures: Vec<Error>,
    /// Groups with a removed rule whose alerts are now to end.
    pub(super) released: BTreeSet<GroupId>,
}

struct Standing {
    departed: HashSet<RuleId>,
    finished: bool,
    released: bool,
}

impl Settled {
    /// Forgets what is done with, and says whether there was any.
    pub(super) fn record_in(&self, catalog: &mut Catalog) -> bool {
        let before = (catalog.removed.len(), catalog.groups.len());
        let mut changed = false;
        catalog
            .removed
            .retain(|removed| self.groups.get(&removed.group).is_none_or(|s| s.departed.contains(&removed.rule)));
        catalog.groups.retain(|id, entry| {
            let Some(standing) = self.groups.get(id) else { return true };
            changed |= std::mem::take(&mut entry.unsettled);
            entry.rules.iter_mut().for_each(|rule| (rule.sources, rule.revised) = Default::default());
            !standing.finished
        });
        changed || before != (catalog.removed.len(), catalog.groups.len())
    }
}

/// Settles every group that may be behind. `None` means that the catalog is outdated.
pub(super) async fn settle_all(store: &dyn Store, catalog: &Catalog, now: Timestamp) -> Option<Settled> {
    let settler = Settler::new(store, catalog, now);
    let behind = catalog.groups.iter().filter(|(_, entry)| entry.unsettled || entry.definition.is_none());
    let groups = behind.map(|(id, _)| *id).chain(catalog.removed.iter().map(|removed| removed.group));
    let mut results = settler.settle_each(groups.collect()).await;
    // Their heirs have their copies by now.
    let givers = catalog.removed.iter().filter(|removed| removed.heir.is_some()).map(|removed| removed.group);
    let mut settled = Settled::default();
    settled.released.extend(results.iter().filter(|(_, r)| matches!(r, Ok(Some(s)) if s.released)).map(|(id, _)| *id));
    results.extend(settler.settle_each(givers.collect()).await);
    for (id, result) in results {
        match result {
            Ok(standing) => {
                let standing = standing?;
                settled.released.extend(standing.released.then_some(id));
                settled.groups.insert(id, standing);
            }
            Err(error) => settled.failures.push(error),
        }
    }
    Some(settled)
}

/// Does for one group what a reconciliation has not: a tick calls this rather than wait for the next one.
pub(crate) async fn settle_one(store: &dyn Store, group: &GroupId, now: Timestamp) -> Result<(), Error> {
    let found = records::find_catalog(store).await?;
    match found.catalog.filter(|catalog| catalog.groups.contains_key(group)) {
        Some(catalog) => Settler::new(store, &catalog, now).settle(*group).await.map(drop),
        None => Ok(()),
    }
}

struct Settler<'a> {
    store: &'a dyn Store,
    catalog: &'a Catalog,
    removed: HashMap<RuleId, &'a Removed>,
    now: Timestamp,
}

/// Other groups' states, each read once. One that cannot be used is an error that never passes.
struct Others<'a> {
    store: &'a dyn Store,
    states: BTreeMap<GroupId, Result<Option<GroupState>, Error>>,
}

impl Others<'_> {
    async fn read(&mut self, id: GroupId) -> &Result<Option<GroupState>, Error> {
        match self.states.entry(id) {
            Entry::Occupied(known) => known.into_mut(),
            Entry::Vacant(new) => {
                new.insert(records::read_state(self.store, &id).await.map(|state| state.map(|s| s.value)))
            }
        }
    }
}

impl<'a> Settler<'a> {
    fn new(store: &'a dyn Store, catalog: &'a Catalog, now: Timestamp) -> Self {
        Self { store, catalog, removed: catalog.removed.iter().map(|removed| (removed.rule, removed)).collect(), now }
    }

    async fn settle_each(&self, groups: BTreeSet<GroupId>) -> BTreeMap<GroupId, Result<Option<Standing>, Error>> {
        let results = stream::iter(groups).map(|id| async move { (id, self.settle(id).await) });
        results.buffer_unordered(CONCURRENCY).collect().await
    }

    /// `None` means that the catalog is outdated.
    async fn settle(&self, id: GroupId) -> Result<Option<Standing>, Error> {
        let entry = &self.catalog.groups[&id];
        for attempt in 0..ATTEMPTS {
            let mut loaded = records::read_state(self.store, &id).await?.unwrap_or_else(|| Loaded {
                expect: Expect::Absent,
                value: GroupState::new(entry.file.clone(), entry.name.clone(), entry.grid),
            });
            let state = &mut loaded.value;
            if state.generation > self.catalog.generation {
                return Ok(None);
            }
            let definition = entry.definition.map(|definition| definition.id);
            let replaced_definition = state.definition.filter(|old| Some(*old) != definition);
            // Raising the generation of an unsettled group fences off anyone who still works from an older catalog.
            let is_behind = state.generation == 0
                || state.definition != definition
                || (entry.unsettled && state.generation < self.catalog.generation);
            let mut others = Others { store: self.store, states: BTreeMap::new() };
            if is_behind {
                self.line_up(id, entry, state, &mut others).await?;
            }
            (state.generation, state.definition, state.grid) = (self.catalog.generation, definition, entry.grid);
            let fates: Vec<Fate> = state.departed.iter().map(|departed| departed.fate).collect();
            self.decide_fates(id, state, &mut others).await;
            let decided = state.departed.iter().map(|departed| departed.fate).ne(fates);
            let changed = is_behind | decided | state.forget_spent_rules();
            let standing = Standing {
                departed: state.departed.iter().map(|departed| departed.state.id).collect(),
                finished: state.is_finished(),
                released: decided && state.departed.iter().any(|departed| !matches!(departed.fate, Fate::Held { .. })),
            };
            if !changed || self.write(&id, &loaded, replaced_definition).await? {
                return Ok(Some(standing));
            }
            tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(..=attempt as u64 * 5))).await;
        }
        Err(Error::Contended(format!("the state of group {id}")))
    }

    async fn write(
        &self,
        id: &GroupId,
        state: &Loaded<GroupState>,
        replaced_definition: Option<u64>,
    ) -> Result<bool, Error> {
        if self.store.commit(vec![records::state_write(id, state, Version::fresh(), self.now)?]).await?
            == Commit::Conflict
        {
            return Ok(false);
        }
        if let Some(definition) = replaced_definition
            && let Err(error) = self.store.delete(&records::definition_key(id, definition)).await
        {
            tracing::debug!(%error, "leaving an outdated definition for the next tidy");
        }
        Ok(true)
    }

    /// Gives the state the catalog's rules, in its order. New ones get their copies, and those that have gone depart.
    async fn line_up(
        &self,
        id: GroupId,
        entry: &GroupEntry,
        state: &mut GroupState,
        others: &mut Others<'_>,
    ) -> Result<(), Error> {
        let has_run: HashSet<RuleId> =
            state.rules.iter().filter(|rule| rule.evaluated_at.is_some()).map(|rule| rule.id).collect();
        let mut copies = HashMap::new();
        for rule in entry.rules.iter().filter(|rule| !has_run.contains(&rule.id)) {
            copies.extend(copy(&rule.sources, (id, state), others).await?.map(|copy| (rule.id, copy)));
        }
        let mut old: BTreeMap<RuleId, (usize, RuleState)> =
            std::mem::take(&mut state.rules).into_iter().enumerate().map(|(at, rule)| (rule.id, (at, rule))).collect();
        for rule in &entry.rules {
            let mut kept = old.remove(&rule.id).map_or(RuleState::new(rule.id), |(_, state)| state);
            copies.remove(&rule.id).into_iter().for_each(|copy| kept.inherit(copy));
            kept.revisit_at = kept.evaluated_at.filter(|_| rule.revised).or(kept.revisit_at);
            state.rules.push(kept);
        }
        if !old.is_empty() {
            let (spec, unknown) = (self.former_rules(&id, state.definition).await?, RuleSpec::default());
            let held = Fate::Held { until: self.now };
            let depart = |(at, rule): (usize, _)| Departed::new(spec.rules.get(at).unwrap_or(&unknown), rule, held);
            state.departed.extend(old.into_values().map(depart));
        }
        Ok(())
    }

    async fn decide_fates(&self, id: GroupId, state: &mut GroupState, others: &mut Others<'_>) {
        for departed in state.departed.iter_mut().filter(|departed| matches!(departed.fate, Fate::Held { .. })) {
            let Some(removed) = self.removed.get(&departed.state.id) else {
                departed.fate = Fate::Deleted;
                continue;
            };
            departed.likeness = removed.likeness;
            let held = removed.until.map(|until| Fate::Held { until });
            let Some((group, heir)) = removed.heir else {
                departed.fate = held.unwrap_or(if removed.has_twin { Fate::Replaced } else { Fate::Deleted });
                continue;
            };
            let rules = match group == id {
                true => &state.rules[..],
                false => match others.read(group).await {
                    Ok(other) => {
                        other.as_ref().filter(|other| other.generation > 0).map_or(&[][..], |other| &other.rules)
                    }
                    // The heir will never run.
                    Err(Error::Record { .. }) if removed.until < Some(self.now) => {
                        departed.fate = Fate::Deleted;
                        continue;
                    }
                    Err(_) => &[],
                },
            };
            departed.fate = match rules.iter().find(|rule| rule.id == heir) {
                Some(heir) => {
                    departed.state.yield_to(heir);
                    Fate::Replaced
                }
                None => held.unwrap_or(Fate::Held { until: Timestamp::default() }),
            };
        }
    }

    /// A definition that is gone means that a rival has settled the group, so the write will fail anyway.
    async fn former_rules(&self, id: &GroupId, definition: Option<u64>) -> Result<GroupSpec, Error> {
        let Some(definition) = definition else { return Ok(GroupSpec::default()) };
        match records::read_definition(self.store, id, definition).await {
            Err(Error::Record { .. }) => Ok(GroupSpec::default()),
            spec => Ok(spec?.unwrap_or_default()),
        }
    }
}

/// The state of whichever source was evaluated last. `own` also gets the leases of the runs that are sending its news.
async fn copy(
    sources: &[Place],
    own: (GroupId, &mut GroupState),
    others: &mut Others<'_>,
) -> Result<Option<RuleState>, Error> {
    let (mut best, mut leases): (Option<RuleState>, _) = (None, Vec::new());
    for &(group, id) in sources {
        let state = match group == own.0 {
            true => &*own.1,
            false => match others.read(group).await {
                Ok(Some(state)) => state,
                Ok(None) | Err(Error::Record { .. }) => continue,
                Err(error) => return Err(error.clone()),
            },
        };
        let held = state.departed.iter().filter(|departed| matches!(departed.fate, Fate::Held { .. }));
        let source = state.rules.iter().chain(held.map(|departed| &departed.state)).find(|rule| rule.id == id);
        let latest = best.as_ref().and_then(|best| best.evaluated_at);
        if let Some(source) = source.filter(|rule| rule.evaluated_at > latest && rule.reason != Some(Reason::Paused)) {
            (best, leases) = (Some(source.clone()), if source.owes() { state.leases.clone() } else { Vec::new() });
        }
    }
    leases.retain(|lease| !own.1.leases.contains(lease));
    own.1.leases.extend(leases);
    Ok(best)
}
