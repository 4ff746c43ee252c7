//! A copy of a store that can be changed and thrown away.

use nightbell_engine::{GroupState, Phase, RuleState};
use nightbell_series::Timestamp;
use nightbell_store::{Expect, Key, SqliteStore, Store, Write};

use crate::group_id::SHARDS;
use crate::{Error, records, silences};

/// Copies all but the history into memory, with every group ready to evaluate `slot`, whatever it has evaluated.
pub async fn scratch_copy(store: &dyn Store, slot: Timestamp) -> Result<SqliteStore, Error> {
    let copy = SqliteStore::in_memory()?;
    let sharded = (0..SHARDS).flat_map(|shard| [records::state_partition(shard), records::definition_partition(shard)]);
    let single = [records::generation_key().partition, records::catalog_key().partition, silences::PARTITION.into()];
    for partition in sharded.chain(single) {
        for (name, record) in store.list(&partition, Default::default()).await? {
            let key = Key { partition: partition.clone(), name };
            let write = match (key.name.parse(), records::decode::<GroupState>(&key, &record)) {
                (Ok(group), Ok(mut state)) => {
                    state.value.rule_states_mut().for_each(|rule| forget_after(rule, slot));
                    state.value.rewind(slot);
                    state.expect = Expect::Absent;
                    records::state_write(&group, &state, record.version, slot)?
                }
                _ => Write { key, expect: Expect::Absent, record, expires: None },
            };
            _ = copy.commit(vec![write]).await?;
        }
    }
    Ok(copy)
}

/// An alert that has fired or ended since is pending again, and its `for` decides.
fn forget_after(rule: &mut RuleState, slot: Timestamp) {
    rule.alerts.retain(|alert| alert.active_at <= slot);
    for alert in &mut rule.alerts {
        if let Phase::Firing { fired_at: since, .. } | Phase::Resolved { resolved_at: since, .. } = alert.phase
            && slot < since
        {
            alert.phase = Phase::Pending;
        }
    }
}
