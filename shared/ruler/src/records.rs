//! What the store holds, and under which keys.
//!
//! | Partition | Name | Body |
//! |---|---|---|
//! | `catalog` | `catalog` | the [`Catalog`] |
//! | `state/N` | group | a [`GroupState`] |
//! | `rules/N` | group`/`definition | a [`GroupSpec`] as JSON, never rewritten |
//! | `history/DAY` | time`/`batch | a [`HistoryBatch`], never rewritten |

use std::fmt;
use std::str::FromStr;

use nightbell_engine::codec::{self, CodecError, Format, Stored};
use nightbell_engine::{GroupState, HistoryBatch};
use nightbell_rules::GroupSpec;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Commit, Expect, Key, Record, Store, Version, Write};
use serde::{Deserialize, Serialize};
use sha2::{Digest, Sha256};

use crate::Error;
use crate::catalog::Catalog;

/// Spreads writes over DynamoDB partitions, while listing every group still takes few calls.
pub(crate) const SHARDS: u8 = 8;
pub(crate) const DAY: Duration = Duration::from_mins(24 * 60);
const DEFINITION: Format = Format { kind: b'D', version: 1 };

/// Identifies a group by its file and name. It prints as 32 hexadecimal digits.
#[derive(Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct GroupId([u8; 16]);

impl GroupId {
    /// The id of the group `name` in `file`.
    pub fn of(file: &str, name: &str) -> Self {
        Self(digest(&[file.as_bytes(), name.as_bytes()]))
    }

    /// A number that is stable for the group and evenly spread over groups.
    pub(crate) fn scatter(&self) -> u32 {
        u32::from_le_bytes([self.0[1], self.0[2], self.0[3], self.0[4]])
    }

    fn shard(&self) -> u8 {
        self.0[0] % SHARDS
    }
}

/// The start of a SHA-256 over the parts. Results are stored, so this must never change.
pub(crate) fn digest<const N: usize>(parts: &[&[u8]]) -> [u8; N] {
    let mut hasher = Sha256::new();
    for part in parts {
        hasher.update((part.len() as u64).to_le_bytes());
        hasher.update(part);
    }
    let hash = hasher.finalize();
    std::array::from_fn(|index| hash[index])
}

impl fmt::Display for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&hex::encode(self.0))
    }
}

impl fmt::Debug for GroupId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl FromStr for GroupId {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let mut bytes = [0; 16];
        hex::decode_to_slice(text, &mut bytes)
            .map_err(|_| format!("{text:?} is not a group id of 32 hexadecimal digits"))?;
        Ok(Self(bytes))
    }
}

impl Serialize for GroupId {
    fn serialize<S: serde::Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { self.0.serialize(serializer) }
    }
}

impl<'de> Deserialize<'de> for GroupId {
    fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if deserializer.is_human_readable() {
            String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
        } else {
            Deserialize::deserialize(deserializer).map(Self)
        }
    }
}

pub(crate) fn catalog_key() -> Key {
    Key { partition: "catalog".into(), name: "catalog".into() }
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

/// Raises the generation and writes the catalog, unless someone else has since it was read.
pub(crate) async fn write_catalog(store: &dyn Store, catalog: &mut Loaded<Catalog>) -> Result<Commit, Error> {
    catalog.value.generation += 1;
    let version = Version::fresh();
    let commit = store.commit(vec![write(catalog_key(), catalog.expect, version, &catalog.value)?]).await?;
    catalog.expect = Expect::Version(version);
    Ok(commit)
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
