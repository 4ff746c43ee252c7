//! A store that can fail before and after a write, and shows every commit to the ledger.

use async_trait::async_trait;
use nightbell_series::Timestamp;
use nightbell_store::{Commit, Expect, Key, Record, Span, Store, StoreError, Write};

use crate::world::{State, World};

impl World {
    async fn store_call<T>(
        &self,
        name: &'static str,
        size: usize,
        effect: impl FnOnce(&mut State) -> T,
    ) -> Result<T, StoreError> {
        self.state().store_calls.push((name, size));
        self.call(|weather| weather.store, effect).await.ok_or_else(timed_out)
    }
}

fn timed_out() -> StoreError {
    StoreError("the store timed out".into())
}

#[async_trait]
impl Store for World {
    async fn get(&self, key: &Key) -> Result<Option<Record>, StoreError> {
        self.store_call("get", 0, |state| state.records.get(key).cloned()).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, StoreError> {
        let slow = self.state().slow_write.clone();
        if let Some((_, seconds)) = slow.filter(|(name, _)| writes.iter().any(|write| write.key.name == *name)) {
            tokio::time::sleep(std::time::Duration::from_secs(seconds)).await;
        }
        let size = writes.iter().map(|write| write.record.body.len()).sum();
        let effect = |state: &mut State| {
            let version = |write: &Write| state.records.get(&write.key).map(|record| record.version);
            if writes.iter().all(|write| version(write) == Some(write.record.version)) {
                return Ok(Commit::Written);
            }
            if writes.iter().any(|write| version(write).map_or(Expect::Absent, Expect::Version) != write.expect) {
                return Ok(Commit::Conflict);
            }
            state.observe(&writes, self.clock.now());
            state.records.extend(writes.into_iter().map(|write| (write.key, write.record)));
            match state.lost_replies.checked_sub(1) {
                Some(left) => state.lost_replies = left,
                None => return Ok(Commit::Written),
            }
            Err(timed_out())
        };
        self.store_call("commit", size, effect).await?
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        self.store_call("delete", 0, |state| drop(state.records.remove(key))).await
    }

    async fn list(&self, partition: &str, span: Span) -> Result<Vec<(String, Record)>, StoreError> {
        if self.state().unlistable == Some(partition) {
            return Err(timed_out());
        }
        let within = |name: &String| {
            span.from.as_ref().is_none_or(|from| from <= name) && span.to.as_ref().is_none_or(|to| name <= to)
        };
        let effect = |state: &mut State| {
            let records = state.records.iter().filter(|(key, _)| key.partition == partition && within(&key.name));
            let mut found: Vec<_> = records.map(|(key, record)| (key.name.clone(), record.clone())).collect();
            if span.descending {
                found.reverse();
            }
            found.truncate(span.limit.unwrap_or(usize::MAX));
            found
        };
        self.store_call("list", 0, effect).await
    }

    async fn sweep(&self, _now: Timestamp) -> Result<(), StoreError> {
        Ok(())
    }
}
