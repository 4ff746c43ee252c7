//! Silences, each a record of its own in the partition `silences`. Its JSON form is a stored format.

mod edit;
mod listing;
#[cfg(test)]
mod tests;

pub use edit::{Draft, EditError, expire, set};
pub use listing::{Listed, State, Status, find, search};
use nightbell_engine::codec::{self, CodecError, Format};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Commit, Expect, Key, Record, Span, Store, Version, Write};
use serde::{Deserialize, Serialize};

use crate::{Error, Matcher, records};

/// The only partition that the API writes to.
pub const PARTITION: &str = "silences";
/// How long a silence is still listed after its end, as in Alertmanager.
const RETENTION: Duration = Duration::from_mins(5 * 24 * 60);
const FORMAT: Format = Format { kind: b'S', version: 1 };

/// Keeps the pages of matching alerts from channels for a while.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Silence {
    /// A UUID.
    pub id: String,
    /// All must match.
    pub matchers: Vec<Matcher>,
    /// When it begins.
    pub starts_at: Timestamp,
    /// When it is over.
    pub ends_at: Timestamp,
    /// When it was made or last changed.
    pub updated_at: Timestamp,
    /// Who made it.
    pub created_by: String,
    /// Why.
    pub comment: String,
}

impl Silence {
    /// Whether it is in force.
    pub fn is_active(&self, now: Timestamp) -> bool {
        (self.starts_at..self.ends_at).contains(&now)
    }

    /// Whether it is about an alert. `label` gives the value of each of its labels, external ones included.
    pub fn matches<'a>(&self, label: impl Fn(&str) -> Option<&'a str>) -> bool {
        self.matchers.iter().all(|matcher| matcher.accepts(label(matcher.name()).unwrap_or_default()))
    }
}

fn key(id: &str) -> Key {
    Key { partition: PARTITION.into(), name: id.into() }
}

fn decode(id: &str, record: &Record) -> Result<Silence, Error> {
    let read = |json: Vec<u8>| serde_json::from_slice(&json).map_err(|error| CodecError::Damaged(error.to_string()));
    codec::open(FORMAT, &record.body).and_then(read).map_err(|cause| records::unusable(&key(id), cause))
}

/// Every silence that has not been over for long. One that cannot be read silences nothing, and is logged.
pub async fn list(store: &dyn Store, now: Timestamp) -> Result<Vec<Silence>, Error> {
    let records = store.list(PARTITION, Span::default()).await?;
    let read = records
        .iter()
        .filter_map(|(id, record)| decode(id, record).inspect_err(|error| tracing::warn!("{error}")).ok());
    Ok(read.filter(|silence| now - silence.ends_at < RETENTION).collect())
}

/// Those that are in force.
pub(crate) async fn active(store: &dyn Store, now: Timestamp) -> Result<Vec<Silence>, Error> {
    let mut all = list(store, now).await?;
    all.retain(|silence| silence.is_active(now));
    Ok(all)
}

/// One silence, with the condition under which it can be replaced.
pub async fn get(store: &dyn Store, id: &str) -> Result<Option<(Silence, Expect)>, Error> {
    // The id comes from a caller, and a store takes only short, printable names.
    if !(1..=64).contains(&id.len()) || !id.bytes().all(|byte| byte.is_ascii_graphic()) {
        return Ok(None);
    }
    let record = store.get(&key(id)).await?;
    record.map(|record| Ok((decode(id, &record)?, Expect::Version(record.version)))).transpose()
}

/// Adds or replaces a silence.
pub async fn put(store: &dyn Store, silence: &Silence, expect: Expect) -> Result<Commit, Error> {
    Ok(store.commit(vec![write(silence, expect)?]).await?)
}

fn write(silence: &Silence, expect: Expect) -> Result<Write, Error> {
    let key = key(&silence.id);
    let body =
        codec::seal(FORMAT, &crate::catalog::to_json(silence)).map_err(|cause| records::unusable(&key, cause))?;
    let record = Record { version: Version::fresh(), body: body.into() };
    Ok(Write { key, expect, record, expires: Some(silence.ends_at + RETENTION) })
}
