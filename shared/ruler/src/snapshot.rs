//! Reads every group with its rules and state, in a few calls, for the API.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use nightbell_engine::GroupState;
use nightbell_rules::GroupSpec;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Record, Store};

use crate::records::{self, FEW};
use crate::source::covers;
use crate::{Error, GroupId, Rejection};

/// A last slot that is further ahead than this keeps a group from being evaluated.
const FAR_AHEAD: Duration = Duration::from_mins(5);

/// The store at about one moment.
#[derive(Clone, Debug, Default)]
pub struct Snapshot {
    /// By file, then in file order. Deleted groups that still hold or owe something have no `spec`.
    pub groups: Vec<GroupView>,
    /// Groups whose records cannot be used.
    pub broken: Vec<BrokenGroup>,
    /// Files whose present content is refused.
    pub rejected: Vec<Rejection>,
}

/// One group.
#[derive(Clone, Debug)]
pub struct GroupView {
    /// Its id.
    pub id: GroupId,
    /// Its rules, which line up with `state.rules`; `None` once it is deleted.
    pub spec: Option<Arc<GroupSpec>>,
    /// Its state.
    pub state: GroupState,
    /// When its rules last changed. The catalog does not keep when each of them began.
    pub changed_at: Timestamp,
}

/// A group whose records cannot be used.
#[derive(Clone, Debug)]
pub struct BrokenGroup {
    /// Its file.
    pub file: String,
    /// Its name.
    pub name: String,
    /// What is wrong.
    pub error: Error,
}

type Definitions = HashMap<GroupId, (u64, Arc<GroupSpec>)>;

/// Reads snapshots. It keeps definitions, which never change, from one to the next.
pub struct Reader {
    store: Arc<dyn Store>,
    roots: Option<Vec<String>>,
    definitions: Mutex<Definitions>,
}

impl Reader {
    /// Reads the files under `roots`, as [`crate::RuleSource::root`] gives them, or all files for `None`.
    pub fn new(store: Arc<dyn Store>, roots: Option<Vec<String>>) -> Self {
        Self { store, roots, definitions: Mutex::default() }
    }

    /// The store that it reads.
    pub fn store(&self) -> &Arc<dyn Store> {
        &self.store
    }

    /// Whether it reads this file.
    pub fn covers(&self, file: &str) -> bool {
        self.roots.as_ref().is_none_or(|roots| roots.iter().any(|root| covers(root, file)))
    }

    /// Reads the groups whose file and name `wanted` accepts. It is asked about them in order.
    pub async fn snapshot(&self, mut wanted: impl FnMut(&str, &str) -> bool + Send) -> Result<Snapshot, Error> {
        let store = &*self.store;
        let catalog = records::read_catalog(store).await?.value;
        let mut entries = catalog.in_order();
        entries.retain(|(_, entry)| entry.is_within(&|file| self.covers(file)) && wanted(&entry.file, &entry.name));
        let mut cached = self.definitions.lock().unwrap_or_else(PoisonError::into_inner).clone();
        cached.retain(|id, _| catalog.groups.contains_key(id));
        let uncached =
            entries.iter().filter(|(id, entry)| entry.definition.map(|d| d.id) != cached.get(id).map(|c| c.0));
        let (mut states, definitions) = futures::try_join!(
            list_if(entries.len() > FEW, store, records::state_partition),
            list_if(uncached.count() > FEW, store, records::definition_partition),
        )?;

        let rejected = catalog.files.values().filter_map(|file| file.rejection.clone());
        let mut snapshot =
            Snapshot { rejected: rejected.filter(|r| self.covers(&r.file)).collect(), ..Snapshot::default() };
        for (id, entry) in entries {
            match self.view(id, entry.changed_at, states.remove(&id.to_string()), &definitions, &mut cached).await {
                Ok(view) => snapshot.groups.extend(view),
                Err(error @ Error::Record { .. }) => {
                    snapshot.broken.push(BrokenGroup { file: entry.file.clone(), name: entry.name.clone(), error });
                }
                Err(error) => return Err(error),
            }
        }
        *self.definitions.lock().unwrap_or_else(PoisonError::into_inner) = cached;
        Ok(snapshot)
    }

    async fn view(
        &self,
        id: &GroupId,
        changed_at: Timestamp,
        mut listed: Option<Record>,
        definitions: &HashMap<String, Record>,
        cached: &mut Definitions,
    ) -> Result<Option<GroupView>, Error> {
        let mut missing = None;
        loop {
            let state = match listed.take() {
                Some(record) => Some(records::decode::<GroupState>(&records::state_key(id), &record)?),
                None => records::read_state(&*self.store, id).await?,
            };
            let Some(state) = state.map(|state| state.value).filter(|state| !state.is_finished()) else {
                return Ok(None);
            };
            let Some(definition) = state.definition else {
                return Ok(Some(GroupView { id: *id, spec: None, state, changed_at }));
            };
            if cached.get(id).is_none_or(|(known, _)| *known != definition) {
                let key = records::definition_key(id, definition);
                let spec = match definitions.get(&key.name) {
                    Some(record) => Some(records::decode_definition(&key, record)?),
                    None => records::read_definition(&*self.store, id, definition).await?,
                };
                match spec {
                    Some(spec) => _ = cached.insert(*id, (definition, Arc::new(spec))),
                    None if missing.replace(definition) == Some(definition) => return Err(records::missing(&key)),
                    // The rules have just changed, so the state has too.
                    None => continue,
                }
            }
            return Ok(Some(GroupView {
                id: *id,
                spec: cached.get(id).map(|(_, spec)| spec.clone()),
                state,
                changed_at,
            }));
        }
    }
}

async fn list_if(
    worthwhile: bool,
    store: &dyn Store,
    partition: fn(u8) -> String,
) -> Result<HashMap<String, Record>, Error> {
    if worthwhile { records::list_all(store, partition).await } else { Ok(HashMap::new()) }
}

/// The groups that should have been evaluated by now and have not, each as its file and name.
pub async fn overdue_groups(store: &dyn Store, now: Timestamp) -> Result<Vec<(String, String)>, Error> {
    let catalog = records::read_catalog(store).await?.value;
    let states = records::list_all(store, records::state_partition).await?;
    let overdue = catalog.in_order().into_iter().filter(|(id, entry)| {
        let key = records::state_key(id);
        let slot =
            states.get(&key.name).and_then(|record| records::decode::<GroupState>(&key, record).ok()?.value.slot);
        let slot = slot.filter(|slot| *slot - now < FAR_AHEAD);
        entry.definition.is_some() && entry.grid.is_overdue(slot, entry.changed_at, now)
    });
    Ok(overdue.map(|(_, entry)| (entry.file.clone(), entry.name.clone())).collect())
}

/// The file and name of a group that is ticked by the clock, rather than only at given times, if there is one.
pub async fn first_live_group(store: &dyn Store) -> Result<Option<(String, String)>, Error> {
    let states = records::read_states(store, None).await?;
    Ok(states.into_values().find(|state| state.live && !state.is_finished()).map(|state| (state.file, state.name)))
}
