//! Making, changing and ending silences, by Alertmanager's rules.

use nightbell_series::Timestamp;
use nightbell_store::{Commit, Expect, Store};
use serde::{Deserialize, Serialize};

use super::{Silence, State, get, key, list, put, write};
use crate::{Error, Matcher};

/// A tick that has a page reads every silence, so their number is bounded. This many may be active or pending.
pub(super) const MOST_LIVE: usize = 500;
/// Beyond this, those that ended first make room.
pub(super) const MOST_KEPT: usize = 1000;
/// As JSON. It keeps a record inside its DynamoDB item, since the API may not write to the state bucket.
const MOST_BYTES: usize = 8 * 1024;
/// The end of the year 9999. A later time could be stored, but not read back.
const LATEST_END: Timestamp = Timestamp::from_millis(253_402_300_799_999);
const ATTEMPTS: usize = 3;

/// A silence as it is asked for. Its JSON form is Alertmanager's.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Draft {
    /// The silence to change. None, or an empty one, makes a new silence.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// All must match.
    pub matchers: Vec<Matcher>,
    /// A time in the past stands for the present.
    pub starts_at: Timestamp,
    /// When it is over.
    pub ends_at: Timestamp,
    /// Who asks.
    pub created_by: String,
    /// Why.
    pub comment: String,
}

/// Why a silence was not made, changed or ended.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum EditError {
    /// The draft is wrong, or over a limit.
    #[error("{0}")]
    Refused(String),
    /// No silence has the id.
    #[error("silence not found")]
    NotFound,
    /// The store failed, so the change may or may not have been made.
    #[error(transparent)]
    Failed(#[from] Error),
}

/// Stores a draft. A change that would rewrite what a silence has already done ends it, and makes one with a new id.
pub async fn set(store: &dyn Store, draft: Draft, now: Timestamp) -> Result<Silence, EditError> {
    let Draft { id, matchers, starts_at, ends_at, created_by, comment } = draft;
    let asked = Silence { id: fresh_id(), matchers, starts_at, ends_at, updated_at: now, created_by, comment };
    if let Some(fault) = fault(&asked, now) {
        return Err(EditError::Refused(fault));
    }
    let new = Silence { starts_at: starts_at.max(now), ..asked.clone() };
    for _ in 0..ATTEMPTS {
        let old = match id.as_deref().filter(|id| !id.is_empty()) {
            Some(id) => Some(get(store, id).await?.ok_or(EditError::NotFound)?),
            None => None,
        };
        let (stored, writes) = match old.filter(|(old, _)| old.state(now) != State::Expired) {
            Some((old, expect)) => match amended(&old, &asked, now) {
                Some(amended) => (amended.clone(), vec![write(&amended, expect)?]),
                // In one commit, so that no tick sees neither.
                None => (new.clone(), vec![write(&new, Expect::Absent)?, write(&ended(old, now), expect)?]),
            },
            None => (new.clone(), vec![write(&new, Expect::Absent)?]),
        };
        if stored.id == new.id {
            make_room(store, id.as_deref(), now).await?;
        }
        if store.commit(writes).await.map_err(Error::from)? == Commit::Written {
            return Ok(stored);
        }
    }
    Err(Error::Contended("the silence".into()).into())
}

/// Ends a silence now. One that is already over stays as it is.
pub async fn expire(store: &dyn Store, id: &str, now: Timestamp) -> Result<(), EditError> {
    for _ in 0..ATTEMPTS {
        let (silence, expect) = get(store, id).await?.ok_or(EditError::NotFound)?;
        if silence.state(now) == State::Expired || put(store, &ended(silence, now), expect).await? == Commit::Written {
            return Ok(());
        }
    }
    Err(Error::Contended("the silence".into()).into())
}

fn fault(silence: &Silence, now: Timestamp) -> Option<String> {
    let bytes = crate::catalog::to_json(silence).len();
    Some(match () {
        () if silence.matchers.is_empty() => "a silence needs at least one matcher".into(),
        () if silence.matchers.iter().all(|matcher| !matcher.is_negative() && matcher.accepts("")) => {
            "at least one matcher must not match the empty string, or the silence could cover every alert".into()
        }
        () if silence.ends_at <= silence.starts_at => "the start must be before the end".into(),
        () if silence.ends_at <= now => format!("the end is in the past: it is now {now}"),
        () if silence.ends_at > LATEST_END => "the end must be before the year 10000".into(),
        () if bytes > MOST_BYTES => format!("the silence takes {bytes} bytes, and the limit is {MOST_BYTES}"),
        () => return None,
    })
}

/// `old` with the changes, if it can keep its id.
fn amended(old: &Silence, asked: &Silence, now: Timestamp) -> Option<Silence> {
    // Some clients send the start back without its milliseconds.
    let second = |time: Timestamp| time.millis().div_euclid(1000);
    let starts_at = match old.state(now) {
        State::Active if second(asked.starts_at) == second(old.starts_at) => old.starts_at,
        State::Pending if asked.starts_at >= now => asked.starts_at,
        _ => return None,
    };
    (old.matchers == asked.matchers).then(|| Silence { id: old.id.clone(), starts_at, ..asked.clone() })
}

fn ended(silence: Silence, now: Timestamp) -> Silence {
    Silence { starts_at: silence.starts_at.min(now), ends_at: now, updated_at: now, ..silence }
}

/// Keeps the limits, give or take the silences that are being made at the same moment.
async fn make_room(store: &dyn Store, replaced: Option<&str>, now: Timestamp) -> Result<(), EditError> {
    let mut all = list(store, now).await?;
    if all.iter().filter(|one| one.ends_at > now && Some(one.id.as_str()) != replaced).count() >= MOST_LIVE {
        return Err(EditError::Refused(format!("{MOST_LIVE} silences are active or pending: expire one first")));
    }
    all.sort_by_key(|one| one.ends_at);
    let excess = (all.len() + 1).saturating_sub(MOST_KEPT);
    for old in all.iter().take(excess).filter(|one| one.ends_at <= now) {
        store.delete(&key(&old.id)).await.map_err(Error::from)?;
    }
    Ok(())
}

/// A random UUID, which amtool requires of an id. It is no secret.
fn fresh_id() -> String {
    let bits = |count: u32| fastrand::u64(..1 << count);
    format!("{:08x}-{:04x}-4{:03x}-{:04x}-{:012x}", bits(32), bits(16), bits(12), 0x8000 | bits(14), bits(48))
}
