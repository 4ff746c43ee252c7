//! What the store holds, and under which keys.
//!
//! | Partition | Name | Body |
//! |---|---|---|
//! | `catalog` | `catalog` | the [`Catalog`] |
//! | `generation` | `catalog` | its [`Generation`] |
//! | `state/N` | group | a [`GroupState`] |
//! | `rules/N` | group`/`definition | a [`GroupSpec`] as JSON, never rewritten |
//! | `history/DAY` | time`/`batch | a [`HistoryBatch`], never rewritten |
//!
//! Silences and the watchdog keep their own records.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use futures::future::try_join_all;
use nightbell_engine::codec::{self, CodecError, Format, Stored};
use nightbell_engine::{GroupState, HistoryBatch};
use nightbell_rules::GroupSpec;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Commit, Expect, Key, Record, Span, Store, Version, Write};

use crate::catalog::{Catalog, Generation};
use crate::group_id::SHARDS;
use crate::{Error, GroupId};

/// Up to this many records are cheaper to get one by one than to list.
pub(crate) const FEW: usize = 4;
pub(crate) const DAY: Duration = Duration::from_mins(24 * 60);
const DEFINITION: Format = Format { kind: b'D', version: 1 };

pub(crate) fn catalog_key() -> Key {
    Key { partition: "catalog".into(), name: "catalog".into() }
}

pub(crate) fn generation_key() -> Key {
    Key { partition: "generation".into(), name: "catalog".into() }
}

pub(crate) fn state_partition(shard: u8) -> String {
    format!("state/{shard}")
}

pub(crate) fn state_key(group: &GroupId) -> Key {
    Key { partition: state_partition(group.shard()), name: group.to_string() }
}

pub(crate) fn definition_partition(shard: u8) -> String {
    format!("rules/{shard}")
}

pub(crate) fn definition_key(group: &GroupId, definition: u64) -> Key {
    Key { partition: definition_partition(group.shard()), name: format!("{group}/{definition:016x}") }
}

pub(crate) fn parse_definition_name(name: &str) -> Option<(GroupId, u64)> {
    let (group, definition) = name.split_once('/')?;
    Some((group.parse().ok()?, u64::from_str_radix(definition, 16).ok()?))
}

pub(crate) fn history_key(at: Timestamp, batch: u64) -> Key {
    let millis = at.millis().max(0);
    Key { partition: format!("history/{}", millis / DAY.millis()), name: format!("{millis:015}/{batch:016x}") }
}

pub(crate) fn unusable(key: &Key, cause: CodecError) -> Error {
    Error::Record { record: format!("{} {}", key.partition, key.name), cause }
}

/// A decoded record, with the condition under which it may be replaced.
#[derive(Clone, Debug)]
pub(crate) struct Loaded<T> {
    pub(crate) expect: Expect,
    pub(crate) value: T,
}

pub(crate) fn decode<T: Stored>(key: &Key, record: &Record) -> Result<Loaded<T>, Error> {
    let value = T::decode(&record.body).map_err(|cause| unusable(key, cause))?;
    Ok(Loaded { expect: Expect::Version(record.version), value })
}

async fn read<T: Stored>(store: &dyn Store, key: Key) -> Result<Option<Loaded<T>>, Error> {
    store.get(&key).await?.map(|record| decode(&key, &record)).transpose()
}

fn write<T: Stored>(key: Key, expect: Expect, version: Version, value: &T) -> Result<Write, Error> {
    let body = value.encode().map_err(|cause| unusable(&key, cause))?.into();
    Ok(Write { key, expect, record: Record { version, body }, expires: None })
}

pub(crate) async fn read_catalog(store: &dyn Store) -> Result<Loaded<Catalog>, Error> {
    Ok(read(store, catalog_key()).await?.unwrap_or(Loaded { expect: Expect::Absent, value: Catalog::default() }))
}

/// The catalog as a reconciliation finds it.
pub(crate) struct Found {
    /// `None` if it is missing, damaged, or older than the last that was written.
    pub(crate) catalog: Option<Catalog>,
    /// The highest generation that is known to have been written.
    pub(crate) generation: u64,
    pub(crate) conditions: Conditions,
}

/// Under which the catalog and its generation may be replaced.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Conditions {
    pub(crate) catalog: Expect,
    pub(crate) generation: Expect,
}

/// A damaged record counts as a missing one, and may be replaced. One from a newer release is an error.
async fn read_derived<T: Stored>(store: &dyn Store, key: Key) -> Result<Loaded<Option<T>>, Error> {
    let Some(record) = store.get(&key).await? else { return Ok(Loaded { expect: Expect::Absent, value: None }) };
    let value = match T::decode(&record.body) {
        Err(CodecError::Damaged(_)) => None,
        value => Some(value.map_err(|cause| unusable(&key, cause))?),
    };
    Ok(Loaded { expect: Expect::Version(record.version), value })
}

pub(crate) async fn read_generation(store: &dyn Store) -> Result<Loaded<Option<Generation>>, Error> {
    read_derived(store, generation_key()).await
}

pub(crate) async fn find_catalog(store: &dyn Store) -> Result<Found, Error> {
    find_catalog_after(store, read_generation(store).await?).await
}

/// The generation must have been read first, or a write in between would make a good catalog look old.
pub(crate) async fn find_catalog_after(
    store: &dyn Store,
    generation: Loaded<Option<Generation>>,
) -> Result<Found, Error> {
    let catalog = read_derived::<Catalog>(store, catalog_key()).await?;
    let written = generation.value.map_or(0, |generation| generation.0);
    Ok(Found {
        generation: written.max(catalog.value.as_ref().map_or(0, |catalog| catalog.generation)),
        catalog: catalog.value.filter(|catalog| catalog.generation >= written),
        conditions: Conditions { catalog: catalog.expect, generation: generation.expect },
    })
}

/// Raises the generation and writes the catalog, unless someone else has since it was read.
pub(crate) async fn write_catalog(
    store: &dyn Store,
    catalog: &mut Catalog,
    conditions: &mut Conditions,
) -> Result<Commit, Error> {
    catalog.generation += 1;
    let version = Version::fresh();
    let writes = vec![
        write(catalog_key(), conditions.catalog, version, catalog)?,
        write(generation_key(), conditions.generation, version, &Generation(catalog.generation))?,
    ];
    *conditions = Conditions { catalog: Expect::Version(version), generation: Expect::Version(version) };
    Ok(store.commit(writes).await?)
}

/// Marks the catalog of this generation as an old one, unless it has been replaced since it was read.
pub(crate) async fn outdate_catalog(store: &dyn Store, generation: u64, conditions: Conditions) -> Result<(), Error> {
    let write = write(generation_key(), conditions.generation, Version::fresh(), &Generation(generation + 1))?;
    Ok(store.commit(vec![write]).await.map(drop)?)
}

/// Every record of the partitions that `partition` names, by name.
pub(crate) async fn list_all(store: &dyn Store, partition: fn(u8) -> String) -> Result<HashMap<String, Record>, Error> {
    let shards = (0..SHARDS).map(|shard| async move { store.list(&partition(shard), Span::default()).await });
    Ok(try_join_all(shards).await?.into_iter().flatten().collect())
}

/// The states of these groups, or of all, in a few calls. Those that are missing or cannot be used are left out.
pub(crate) async fn read_states(
    store: &dyn Store,
    groups: Option<&BTreeSet<GroupId>>,
) -> Result<BTreeMap<GroupId, GroupState>, Error> {
    let records: Vec<(GroupId, Record)> = match groups {
        Some(groups) if groups.len() <= FEW => {
            let gets = groups
                .iter()
                .map(|id| async move { Ok::<_, Error>(store.get(&state_key(id)).await?.map(|record| (*id, record))) });
            try_join_all(gets).await?.into_iter().flatten().collect()
        }
        _ => {
            let all = list_all(store, state_partition).await?.into_iter();
            let all = all.filter_map(|(name, record)| Some((name.parse().ok()?, record)));
            all.filter(|(id, _)| groups.is_none_or(|groups| groups.contains(id))).collect()
        }
    };
    Ok(records.into_iter().filter_map(|(id, record)| Some((id, GroupState::decode(&record.body).ok()?))).collect())
}

pub(crate) async fn read_state(store: &dyn Store, group: &GroupId) -> Result<Option<Loaded<GroupState>>, Error> {
    read(store, state_key(group)).await
}

/// A finished group lingers for a day, so that a slow reconciliation cannot bring it back.
pub(crate) fn state_write(
    group: &GroupId,
    state: &Loaded<GroupState>,
    version: Version,
    now: Timestamp,
) -> Result<Write, Error> {
    let expires = state.value.is_finished().then_some(now + DAY);
    Ok(Write { expires, ..write(state_key(group), state.expect, version, &state.value)? })
}

/// The batch's id is the version, so writing it again is a retry rather than a conflict.
pub(crate) fn history_write(batch: &HistoryBatch, expires: Timestamp) -> Result<Write, Error> {
    let write = write(history_key(batch.at, batch.id), Expect::Absent, Version(batch.id), batch)?;
    Ok(Write { expires: Some(expires), ..write })
}

pub(crate) fn definition_write(group: &GroupId, definition: u64, json: &[u8]) -> Result<Write, Error> {
    let key = definition_key(group, definition);
    let body = codec::seal(DEFINITION, json).map_err(|cause| unusable(&key, cause))?.into();
    Ok(Write { key, expect: Expect::Absent, record: Record { version: Version(definition), body }, expires: None })
}

pub(crate) fn decode_definition(key: &Key, record: &Record) -> Result<GroupSpec, Error> {
    let json = codec::open(DEFINITION, &record.body).map_err(|cause| unusable(key, cause))?;
    serde_json::from_slice(&json).map_err(|error| unusable(key, CodecError::Damaged(error.to_string())))
}

pub(crate) async fn read_definition(store: &dyn Store, group: &GroupId, id: u64) -> Result<Option<GroupSpec>, Error> {
    let key = definition_key(group, id);
    store.get(&key).await?.map(|record| decode_definition(&key, &record)).transpose()
}

pub(crate) fn missing(key: &Key) -> Error {
    unusable(key, CodecError::Damaged("it is missing".into()))
}
