//! The store's contract: opaque bodies under keys, changed only by conditional writes.

use async_trait::async_trait;
use bytes::Bytes;
use nightbell_series::Timestamp;

/// The most writes in one [`Store::commit`], as DynamoDB allows.
pub const MAX_WRITES: usize = 100;

/// Where a record lives. Both parts are short printable ASCII.
#[derive(Clone, Debug, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Key {
    /// Records of one partition can be listed together.
    pub partition: String,
    /// Orders records within their partition.
    pub name: String,
}

/// Identifies one write. It is random, so a writer knows its own and a re-created record never repeats one.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Version(pub u64);

impl Version {
    /// A version for a new write.
    pub fn fresh() -> Self {
        Self(fastrand::u64(..))
    }
}

/// A stored body.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Record {
    /// The write that stored it.
    pub version: Version,
    /// What was stored.
    pub body: Bytes,
}

/// What must hold for a write to happen.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expect {
    /// There is no record.
    Absent,
    /// The record has this version.
    Version(Version),
}

/// One conditional write.
#[derive(Clone, Debug)]
pub struct Write {
    /// The record to write.
    pub key: Key,
    /// The condition. It also holds if the record already has `record.version`, so a retry is harmless.
    pub expect: Expect,
    /// The new version and body.
    pub record: Record,
    /// After this time the store may remove the record. It stays readable until it does.
    pub expires: Option<Timestamp>,
}

/// How a commit ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[must_use]
pub enum Commit {
    /// Every write happened.
    Written,
    /// None did: a condition failed, or another writer was in the way.
    Conflict,
}

/// Which records of a partition to list.
#[derive(Clone, Debug, Default)]
pub struct Span {
    /// The lowest name, included.
    pub from: Option<String>,
    /// The highest name, included.
    pub to: Option<String>,
    /// Highest name first.
    pub descending: bool,
    /// The most records to return; all of them if `None`.
    pub limit: Option<usize>,
}

/// A store call failed. After a failed commit the writes may or may not have happened.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct StoreError(pub String);

/// Durable, strongly consistent storage. Every call has a timeout.
#[async_trait]
pub trait Store: Send + Sync {
    /// Reads one record.
    async fn get(&self, key: &Key) -> Result<Option<Record>, StoreError>;

    /// Makes all of the writes or none. They have distinct keys and number at most [`MAX_WRITES`].
    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, StoreError>;

    /// Removes a record that is never written twice. One that is already gone is no error.
    async fn delete(&self, key: &Key) -> Result<(), StoreError>;

    /// Lists a partition's records with their names, in order of name.
    async fn list(&self, partition: &str, span: Span) -> Result<Vec<(String, Record)>, StoreError>;

    /// Frees what nothing needs: expired records, and overflow objects that are unreferenced and older than any tick.
    async fn sweep(&self, now: Timestamp) -> Result<(), StoreError>;
}
