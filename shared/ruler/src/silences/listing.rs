//! Silences as Alertmanager's API shows them.

use nightbell_series::Timestamp;
use nightbell_store::Store;
use serde::{Deserialize, Serialize};

use super::{RETENTION, Silence, get, list};
use crate::{Error, Matcher};

/// Where a silence is in its life, in the order of a list.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum State {
    /// It is in force.
    Active,
    /// It has not begun.
    Pending,
    /// It is over.
    Expired,
}

/// A silence with its state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Listed {
    /// The silence.
    #[serde(flatten)]
    pub silence: Silence,
    /// Its state when it was read.
    pub status: Status,
}

/// What Alertmanager wraps a state in.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Status {
    /// The state.
    pub state: State,
}

impl Silence {
    /// Where it is in its life.
    pub fn state(&self, now: Timestamp) -> State {
        match () {
            () if now >= self.ends_at => State::Expired,
            () if now < self.starts_at => State::Pending,
            () => State::Active,
        }
    }

    fn listed(self, now: Timestamp) -> Listed {
        Listed { status: Status { state: self.state(now) }, silence: self }
    }
}

/// The silences that have each of these very matchers: those that end next, that begin next, and that ended last.
pub async fn search(store: &dyn Store, filter: &[Matcher], now: Timestamp) -> Result<Vec<Listed>, Error> {
    let passes = |silence: &Silence| filter.iter().all(|wanted| silence.matchers.contains(wanted));
    let mut found = Vec::from_iter(list(store, now).await?.into_iter().filter(passes).map(|one| one.listed(now)));
    found.sort_by_key(|Listed { silence, status }| match status.state {
        State::Active => (status.state, silence.ends_at - now),
        State::Pending => (status.state, silence.starts_at - now),
        State::Expired => (status.state, now - silence.ends_at),
    });
    Ok(found)
}

/// One silence, unless it has been over for too long to be listed.
pub async fn find(store: &dyn Store, id: &str, now: Timestamp) -> Result<Option<Listed>, Error> {
    let found = get(store, id).await?.filter(|(silence, _)| now - silence.ends_at < RETENTION);
    Ok(found.map(|(silence, _)| silence.listed(now)))
}
