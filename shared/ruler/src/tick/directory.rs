//! Which groups have a rule of which name, kept for as long as the catalog does not change.

use std::collections::{BTreeSet, HashMap, HashSet};
use std::sync::{Arc, Mutex, PoisonError};

use nightbell_engine::RuleId;
use nightbell_series::Timestamp;
use nightbell_store::{Expect, Store};

use crate::catalog::{Catalog, Identity, Place, name_digest};
use crate::{Error, GroupId, records};

#[derive(Default)]
pub(super) struct Directory(Mutex<Option<(Expect, Arc<Names>)>>);

pub(super) struct Names {
    pub(super) generation: u64,
    /// The rules of each name, removed ones included.
    rules: HashMap<[u8; 4], Vec<Place>>,
    pub(super) identities: HashMap<RuleId, Identity>,
    /// Removed rules and their heirs.
    pub(super) heirs: Vec<(RuleId, Place)>,
    /// The rules of folders that have been left for others, and from when that is certain.
    pub(super) left_behind: Vec<(RuleId, Timestamp)>,
    /// New rules that start from a copy of another's state, and whose groups may not have stored it yet.
    pub(super) copies: HashSet<RuleId>,
}

impl Directory {
    /// `None` while there is no good catalog. It costs one small read unless the catalog has changed.
    pub(super) async fn current(&self, store: &dyn Store) -> Result<Option<Arc<Names>>, Error> {
        let generation = records::read_generation(store).await?;
        let version = generation.expect;
        let known = self.0.lock().unwrap_or_else(PoisonError::into_inner).clone();
        if let Some((_, names)) = known.filter(|(known, _)| *known == version && version != Expect::Absent) {
            return Ok(Some(names));
        }
        let names =
            records::find_catalog_after(store, generation).await?.catalog.map(|catalog| Arc::new(Names::new(&catalog)));
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = names.clone().map(|names| (version, names));
        Ok(names)
    }
}

impl Names {
    fn new(catalog: &Catalog) -> Self {
        let live = catalog
            .groups
            .iter()
            .flat_map(|(id, entry)| entry.rules.iter().map(|rule| ((*id, rule.id), rule.likeness)));
        let (mut rules, mut identities) = (HashMap::<_, Vec<_>>::new(), HashMap::new());
        for (place, likeness) in live.chain(catalog.removed.iter().map(|gone| ((gone.group, gone.rule), gone.likeness)))
        {
            rules.entry(likeness.name).or_default().push(place);
            identities.insert(place.1, likeness.identity);
        }
        let heirs = catalog.removed.iter().filter_map(|removed| Some((removed.rule, removed.heir?))).collect();
        let entries = catalog.groups.values().flat_map(|entry| &entry.rules);
        let left_behind = entries.clone().filter_map(|rule| Some((rule.id, rule.left_behind_at()?))).collect();
        let copies = entries.filter(|rule| !rule.sources.is_empty()).map(|rule| rule.id).collect();
        Self { generation: catalog.generation, rules, identities, heirs, left_behind, copies }
    }

    /// The rules of this name.
    pub(super) fn named(&self, name: &str) -> &[Place] {
        self.rules.get(&name_digest(name)).map_or(&[], Vec::as_slice)
    }

    /// The groups of the rules that have these names, or whose name is not known, if any name has more than one rule.
    pub(super) fn sharing<'a>(&self, names: impl Iterator<Item = &'a str>) -> BTreeSet<GroupId> {
        let unknown = self.rules.get(&[0; 4]).into_iter().flatten();
        let named = names.map(|name| self.named(name)).filter(|rules| rules.len() > 1);
        named.flatten().chain(unknown).map(|(group, _)| *group).collect()
    }
}
