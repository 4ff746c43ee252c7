//! Brings groups' states into line with the catalog. A rule's state leaves one group and enters the next in one write.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use futures::{StreamExt, stream};
use nightbell_engine::{Departed, Fate, GroupState, Role, RuleId, RuleState};
use nightbell_rules::{GroupSpec, RuleSpec};
use nightbell_series::Timestamp;
use nightbell_store::{Commit, Expect, Store, Version};

use super::CONCURRENCY;
use crate::catalog::{Catalog, Removed};
use crate::records::{self, Loaded};
use crate::{Error, GroupId};

const ATTEMPTS: usize = 64;
/// Keeps a transaction of the largest items under DynamoDB's 4 MB.
const HEIRS_AT_ONCE: usize = 8;

/// What settling found, for the catalog to record.
#[derive(Default)]
pub(super) struct Settled {
    groups: BTreeMap<GroupId, Standing>,
    pub(super) failures: Vec<Error>,
}

struct Standing {
    departed: HashSet<RuleId>,
    finished: bool,
    waiting: bool,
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
            let Some(standing) = self.groups.get(id).filter(|standing| !standing.waiting) else { return true };
            changed |= std::mem::take(&mut entry.unsettled);
            !standing.finished
        });
        changed || before != (catalog.removed.len(), catalog.groups.len())
    }
}

/// Settles every group that may be behind. `None` means that the catalog is outdated.
pub(super) async fn settle_all(store: &dyn Store, catalog: &Catalog, now: Timestamp) -> Option<Settled> {
    let settler = Settler::new(store, catalog, now);
    let mut settled = Settled::default();
    let givers: BTreeSet<GroupId> = catalog.removed.iter().filter(|r| r.heir.is_some()).map(|r| r.group).collect();
    settler.settle_each(givers, false, &mut settled).await?;
    // An heir stops waiting once its giver has given, or never can.
    let all_given = settled.failures.iter().all(|failure| matches!(failure, Error::Record { .. }));
    let behind = catalog.groups.iter().filter(|(_, entry)| entry.unsettled || entry.definition.is_none());
    let mut groups: BTreeSet<GroupId> = behind.map(|(id, _)| *id).collect();
    groups.extend(
        catalog.removed.iter().flat_map(|removed| [Some(removed.group), removed.heir.map(|heir| heir.0)]).flatten(),
    );
    settled.failures.retain(|failure| !matches!(failure, Error::Record { .. }));
    settler.settle_each(groups, all_given, &mut settled).await?;
    Some(settled)
}

/// Does for one group what a reconciliation has not: a tick calls this rather than wait for the next one.
pub(crate) async fn settle_one(store: &dyn Store, group: &GroupId, now: Timestamp) -> Result<(), Error> {
    let catalog = records::read_catalog(store).await?.value;
    if !catalog.groups.contains_key(group) {
        return Ok(());
    }
    let settler = Settler::new(store, &catalog, now);
    let givers = catalog.removed.iter().filter(|removed| removed.heir.is_some_and(|heir| heir.0 == *group));
    for giver in givers.map(|removed| removed.group).collect::<BTreeSet<_>>() {
        match settler.settle(giver, false).await {
            Ok(Some(_)) | Err(Error::Record { .. }) => {}
            Ok(None) => return Ok(()),
            Err(error) => return Err(error),
        }
    }
    settler.settle(*group, true).await.map(drop)
}

struct Settler<'a> {
    store: &'a dyn Store,
    catalog: &'a Catalog,
    removed: HashMap<RuleId, &'a Removed>,
    /// How many removed rules each heir takes over.
    heirs: HashMap<RuleId, usize>,
    now: Timestamp,
}

/// A group's state after following the catalog, not yet written.
struct Followed {
    id: GroupId,
    state: Loaded<GroupState>,
    changed: bool,
    replaced_definition: Option<u64>,
}

impl<'a> Settler<'a> {
    fn new(store: &'a dyn Store, catalog: &'a Catalog, now: Timestamp) -> Self {
        let removed = catalog.removed.iter().map(|removed| (removed.rule, removed)).collect();
        let mut heirs = HashMap::new();
        for (_, heir) in catalog.removed.iter().filter_map(|removed| removed.heir) {
            *heirs.entry(heir).or_default() += 1;
        }
        Self { store, catalog, removed, heirs, now }
    }

    async fn settle_each(&self, groups: BTreeSet<GroupId>, stop_waiting: bool, settled: &mut Settled) -> Option<()> {
        let results = stream::iter(groups).map(|id| async move { (id, self.settle(id, stop_waiting).await) });
        let results: Vec<_> = results.buffer_unordered(CONCURRENCY).collect().await;
        for (id, result) in results {
            match result {
                Ok(standing) => _ = settled.groups.insert(id, standing?),
                Err(error) => {
                    settled.groups.remove(&id);
                    settled.failures.push(error);
                }
            }
        }
        Some(())
    }

    /// `None` means that the catalog is outdated.
    async fn settle(&self, id: GroupId, stop_waiting: bool) -> Result<Option<Standing>, Error> {
        for attempt in 0..ATTEMPTS {
            let Some(mut giver) = self.follow(id, stop_waiting).await? else { return Ok(None) };
            let mut takers: Vec<Followed> = Vec::new();
            let mut complete = true;
            for departed in std::mem::take(&mut giver.state.value.departed) {
                let Some((group, rule)) = self.removed.get(&departed.state.id).and_then(|removed| removed.heir) else {
                    giver.state.value.departed.push(departed);
                    continue;
                };
                if group != id && takers.len() < HEIRS_AT_ONCE && takers.iter().all(|taker| taker.id != group) {
                    let Some(taker) = self.follow(group, false).await? else { return Ok(None) };
                    takers.push(taker);
                }
                giver.changed = true;
                let taker = std::iter::once(&mut giver).chain(&mut takers).find(|taker| taker.id == group);
                match taker.and_then(|taker| taker.state.value.rules.iter_mut().find(|state| state.id == rule)) {
                    Some(heir) => {
                        heir.inherit(departed.state);
                        // After a chain of moves the alerts may still be with another giver.
                        if self.heirs[&rule] == 1 {
                            heir.role = Role::Owner;
                        }
                    }
                    None => {
                        giver.state.value.departed.push(departed);
                        complete = false;
                    }
                }
            }
            giver.changed |= giver.state.value.forget_spent_rules();
            let written = !giver.changed || self.write(std::iter::once(&giver).chain(&takers).collect()).await?;
            if written && complete {
                let state = &giver.state.value;
                return Ok(Some(Standing {
                    departed: state.departed.iter().map(|departed| departed.state.id).collect(),
                    finished: state.is_finished(),
                    waiting: state.rules.iter().any(|rule| rule.role == Role::Awaiting),
                }));
            }
            tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(..=attempt as u64 * 5))).await;
        }
        Err(Error::Contended(format!("the state of group {id}")))
    }

    async fn write(&self, groups: Vec<&Followed>) -> Result<bool, Error> {
        let writes =
            groups.iter().map(|group| records::state_write(&group.id, &group.state, Version::fresh(), self.now));
        if self.store.commit(writes.collect::<Result<_, _>>()?).await? == Commit::Conflict {
            return Ok(false);
        }
        for group in groups {
            if let Some(definition) = group.replaced_definition
                && let Err(error) = self.store.delete(&records::definition_key(&group.id, definition)).await
            {
                tracing::debug!(%error, "leaving an outdated definition for the next tidy");
            }
        }
        Ok(true)
    }

    /// Reads a group's state and lines its rules up with the catalog's. `None` means that the catalog is outdated.
    async fn follow(&self, id: GroupId, stop_waiting: bool) -> Result<Option<Followed>, Error> {
        let entry = &self.catalog.groups[&id];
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
        let mut changed = loaded.expect == Expect::Absent
            || state.definition != definition
            || (entry.unsettled && state.generation < self.catalog.generation);

        let mut old: BTreeMap<RuleId, (usize, RuleState)> =
            std::mem::take(&mut state.rules).into_iter().enumerate().map(|(at, rule)| (rule.id, (at, rule))).collect();
        for rule in &entry.rules {
            let (was, mut kept) =
                old.remove(&rule.id).map_or((None, RuleState::new(rule.id)), |(_, s)| (Some(s.role), s));
            kept.role = match rule.standby {
                Some(_) => Role::Standby,
                None if self.heirs.contains_key(&rule.id) && was != Some(Role::Owner) && !stop_waiting => {
                    Role::Awaiting
                }
                None => Role::Owner,
            };
            changed |= was != Some(kept.role);
            state.rules.push(kept);
        }
        if !old.is_empty() {
            let spec = self.former_rules(&id, state.definition).await?;
            let unknown = RuleSpec::default();
            let depart = |(at, rule)| Departed::new(spec.rules.get(at).unwrap_or(&unknown), rule, Fate::Deleted);
            state.departed.extend(old.into_values().map(|(at, rule): (usize, _)| depart((at, rule))));
        }
        for departed in &mut state.departed {
            let fate = match self.removed.get(&departed.state.id) {
                Some(removed) if removed.heir.is_some() || removed.until.is_some() => {
                    Fate::Held { until: removed.until.unwrap_or_default() }
                }
                _ => Fate::Deleted,
            };
            changed |= std::mem::replace(&mut departed.fate, fate) != fate;
        }
        (state.generation, state.definition, state.grid) = (self.catalog.generation, definition, entry.grid);
        Ok(Some(Followed { id, state: loaded, changed, replaced_definition }))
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
