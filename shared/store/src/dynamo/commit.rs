//! Conditional writes: PutItem for one, TransactWriteItems (at twice the price) for several.

use std::time::Duration;

use aws_sdk_dynamodb::operation::put_item::PutItemError;
use aws_sdk_dynamodb::operation::transact_write_items::TransactWriteItemsError;
use aws_sdk_dynamodb::types::{Put, TransactWriteItem};
use futures::{StreamExt, TryStreamExt, stream};

use super::failure::describe;
use super::item::{Body, Item, PARTITION, VERSION, version_attribute};
use super::{CONCURRENT_CALLS, DynamoStore};
use crate::{Commit, Expect, StoreError, Write};

/// Above this, one S3 PUT is cheaper than DynamoDB's write units. A hundred such bodies also fit one transaction.
const LARGEST_INLINE_WITH_A_BUCKET: usize = 16 * 1024;
const LARGEST_ITEM: usize = 400 * 1024;
const LARGEST_TRANSACTION: usize = 4_000_000;
/// Covers the attribute names, the version, the expiry and the condition.
const ITEM_OVERHEAD: usize = 256;
const ATTEMPTS: u32 = 4;

/// The SDK retries neither `Contended` nor `Throttled`.
enum Attempt {
    Decided(Commit),
    /// A transaction on the same item was under way.
    Contended,
    Throttled,
}

impl DynamoStore {
    pub(super) async fn write(&self, writes: Vec<Write>) -> Result<Commit, StoreError> {
        if self.bucket.is_none() {
            self.check_inline_sizes(&writes)?;
        }
        let puts = stream::iter(writes).map(|write| self.prepare(write)).buffered(CONCURRENT_CALLS);
        let puts: Vec<Put> = puts.try_collect().await?;
        let mut attempts = 0;
        loop {
            attempts += 1;
            let attempt = match &puts[..] {
                [] => Attempt::Decided(Commit::Written),
                [put] => self.put(put.clone()).await?,
                _ => self.transact(&puts).await?,
            };
            match attempt {
                Attempt::Decided(commit) => return Ok(commit),
                _ if attempts < ATTEMPTS => {
                    tokio::time::sleep(Duration::from_millis(fastrand::u64(10..25 << attempts))).await;
                }
                Attempt::Contended => return Ok(Commit::Conflict),
                Attempt::Throttled => return Err(self.failure("DynamoDB is throttling writes")),
            }
        }
    }

    fn check_inline_sizes(&self, writes: &[Write]) -> Result<(), StoreError> {
        let size = |Write { key, record, .. }: &Write| {
            key.partition.len() + key.name.len() + record.body.len() + ITEM_OVERHEAD
        };
        let total: usize = writes.iter().map(size).sum();
        let excess = match writes.iter().find(|write| size(write) > LARGEST_ITEM) {
            Some(write @ Write { key, .. }) => {
                format!("{}/{} takes {} KB, and an item holds 400 KB", key.partition, key.name, size(write) / 1024)
            }
            None if total > LARGEST_TRANSACTION => {
                format!("a commit takes {} KB, and a transaction holds 4 MB", total / 1024)
            }
            None => return Ok(()),
        };
        Err(self.failure(format!("{excess}; name an S3 bucket for large state with --state-bucket")))
    }

    async fn prepare(&self, Write { key, expect, record, expires }: Write) -> Result<Put, StoreError> {
        let body = match &self.bucket {
            Some(bucket) if record.body.len() > LARGEST_INLINE_WITH_A_BUCKET => {
                Body::Object(self.overflow.put(bucket, &key, record.body).await?)
            }
            _ => Body::Inline(record.body),
        };
        let put = Put::builder()
            .table_name(&self.table)
            .set_item(Some(Item { key, version: record.version, body }.encode(expires)))
            .expression_attribute_values(":own", version_attribute(record.version));
        // Accepting our own version makes a retry of a write that had succeeded succeed again.
        let put = match expect {
            Expect::Absent => {
                put.condition_expression(format!("attribute_not_exists({PARTITION}) OR {VERSION} = :own"))
            }
            Expect::Version(read) => put
                .condition_expression(format!("{VERSION} = :read OR {VERSION} = :own"))
                .expression_attribute_values(":read", version_attribute(read)),
        };
        put.build().map_err(|error| self.failure(error))
    }

    async fn put(&self, put: Put) -> Result<Attempt, StoreError> {
        let request = self
            .client
            .put_item()
            .table_name(put.table_name)
            .set_item(Some(put.item))
            .set_condition_expression(put.condition_expression)
            .set_expression_attribute_values(put.expression_attribute_values);
        let Err(error) = request.send().await else { return Ok(Attempt::Decided(Commit::Written)) };
        match error.as_service_error() {
            Some(PutItemError::ConditionalCheckFailedException(_)) => Ok(Attempt::Decided(Commit::Conflict)),
            Some(PutItemError::TransactionConflictException(_)) => Ok(Attempt::Contended),
            _ => Err(self.failure(describe(&error))),
        }
    }

    async fn transact(&self, puts: &[Put]) -> Result<Attempt, StoreError> {
        let items = puts.iter().map(|put| TransactWriteItem::builder().put(put.clone()).build()).collect();
        let request = self.client.transact_write_items().set_transact_items(Some(items));
        let Err(error) = request.send().await else { return Ok(Attempt::Decided(Commit::Written)) };
        let attempt = match error.as_service_error() {
            Some(TransactWriteItemsError::TransactionCanceledException(cancelled)) => {
                cancellation(&cancelled.cancellation_reasons().iter().filter_map(|why| why.code()).collect::<Vec<_>>())
            }
            // An attempt that timed out is still running, and may yet succeed, so this is never called a conflict.
            Some(TransactWriteItemsError::TransactionInProgressException(_)) => Some(Attempt::Throttled),
            _ => None,
        };
        attempt.ok_or_else(|| self.failure(describe(&error)))
    }
}

/// Reads a cancelled transaction's reasons, one for each write.
fn cancellation(codes: &[&str]) -> Option<Attempt> {
    if codes.contains(&"ConditionalCheckFailed") {
        Some(Attempt::Decided(Commit::Conflict))
    } else if codes.contains(&"TransactionConflict") {
        Some(Attempt::Contended)
    } else if codes.contains(&"ThrottlingError") || codes.contains(&"ProvisionedThroughputExceeded") {
        Some(Attempt::Throttled)
    } else {
        None
    }
}
