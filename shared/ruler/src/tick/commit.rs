//! Conditional writes of a group's state: the commit before anything is sent, and the acknowledgement after.

use nightbell_engine::GroupState;
use nightbell_store::{Commit, Expect, Version};

use super::services::Services;
use crate::records::{self, Loaded};
use crate::{Error, GroupId};

pub(super) const CONFLICTS: usize = 24;
/// How often a write with an unknown outcome is looked up and made again.
const WRITE_ATTEMPTS: usize = 3;

/// Changes the state and writes it, again on each rival's state, for as long as `change` says that there is a change.
pub(super) async fn update(
    services: &Services,
    id: &GroupId,
    state: &mut Loaded<GroupState>,
    mut change: impl FnMut(&mut GroupState) -> bool + Send,
) -> Result<(), Error> {
    for _ in 0..CONFLICTS {
        if !change(&mut state.value) {
            return Ok(());
        }
        match write(services, id, state, Version::fresh()).await? {
            Some(winner) => *state = winner,
            None => return Ok(()),
        }
    }
    Err(contended(&state.value))
}

/// The same, on the newest state, if there is one.
pub(super) async fn read_and_update(
    services: &Services,
    id: &GroupId,
    change: impl FnMut(&mut GroupState) -> bool + Send,
) -> Result<(), Error> {
    match records::read_state(&*services.store, id).await? {
        Some(mut state) => update(services, id, &mut state, change).await,
        None => Ok(()),
    }
}

/// Writes the state in hand. If another writer got there first, returns that writer's state.
pub(super) async fn write(
    services: &Services,
    id: &GroupId,
    state: &mut Loaded<GroupState>,
    version: Version,
) -> Result<Option<Loaded<GroupState>>, Error> {
    let store = &*services.store;
    let write = records::state_write(id, state, version, services.clock.now())?;
    for attempt in 1.. {
        let failure = match store.commit(vec![write.clone()]).await {
            Ok(Commit::Written) => break,
            Ok(Commit::Conflict) => contended(&state.value),
            Err(error) => error.into(),
        };
        // A write can succeed and still time out, or fail its condition when the SDK repeats it.
        match store.get(&write.key).await {
            Ok(Some(record)) if record.version == version => break,
            Ok(Some(record)) if Expect::Version(record.version) != write.expect => {
                let winner = records::decode::<GroupState>(&write.key, &record)?;
                // A lease of this write in the winner's state shows that it was built on this write.
                if winner.value.leases.iter().all(|lease| lease.run != version.0) {
                    return Ok(Some(winner));
                }
                break;
            }
            Ok(Some(_)) if attempt < WRITE_ATTEMPTS => {}
            _ => return Err(failure),
        }
        tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(20..100))).await;
    }
    state.expect = Expect::Version(version);
    Ok(None)
}

pub(super) fn contended(state: &GroupState) -> Error {
    Error::Contended(format!("the state of group {:?} in {}", state.name, state.file))
}
