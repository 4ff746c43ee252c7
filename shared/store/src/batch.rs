//! The limits on one commit. They are DynamoDB's, and hold on SQLite too so that the two stores never differ.

use std::collections::HashSet;

use crate::{MAX_WRITES, StoreError, Write};

pub(crate) fn check(writes: &[Write]) -> Result<(), StoreError> {
    if writes.len() > MAX_WRITES {
        return Err(StoreError(format!("a commit has {} writes, and the most is {MAX_WRITES}", writes.len())));
    }
    let mut seen = HashSet::new();
    for Write { key, .. } in writes {
        if key.partition.is_empty() || key.name.is_empty() {
            return Err(StoreError(format!("the key {}/{} has an empty part", key.partition, key.name)));
        }
        if writes.len() > 1 && !seen.insert(key) {
            return Err(StoreError(format!("a commit writes {}/{} twice", key.partition, key.name)));
        }
    }
    Ok(())
}
