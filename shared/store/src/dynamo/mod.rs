//! The store in a DynamoDB table, with large bodies in an S3 bucket.

mod commit;
mod failure;
mod item;
mod overflow;
mod table;

use std::time::Duration;

use async_trait::async_trait;
use aws_config::SdkConfig;
use aws_config::timeout::TimeoutConfig;
use aws_sdk_dynamodb::Client;
use aws_sdk_dynamodb::types::AttributeValue;
use futures::{StreamExt, TryStreamExt, stream};
use nightbell_series::Timestamp;

use self::failure::describe;
use self::item::{Body, Item, NAME, PARTITION, key_attributes};
use self::overflow::Overflow;
use crate::{Commit, Key, Record, Span, Store, StoreError, Write, batch};

const ATTEMPT_TIMEOUT: Duration = Duration::from_secs(5);
const CONCURRENT_CALLS: usize = 8;
/// Far longer than any commit, so an object this old that no item points to will never be pointed to.
const SAFE_AGE: nightbell_series::Duration = nightbell_series::Duration::from_millis(3_600_000);
const OBJECT_READ_ATTEMPTS: usize = 3;

/// A [`Store`] in a DynamoDB table.
pub struct DynamoStore {
    client: Client,
    table: String,
    bucket: Option<String>,
    overflow: Overflow,
}

impl DynamoStore {
    /// Makes no call. With a bucket, bodies over 16 KB go there; without one, a body must fit a 400 KB item.
    pub fn new(config: &SdkConfig, table: &str, overflow_bucket: Option<&str>) -> Self {
        let settings = aws_sdk_dynamodb::config::Builder::from(config).timeout_config(timeouts(ATTEMPT_TIMEOUT));
        Self {
            client: Client::from_conf(settings.build()),
            table: table.into(),
            bucket: overflow_bucket.map(Into::into),
            overflow: Overflow::new(config, table),
        }
    }

    fn failure(&self, cause: impl std::fmt::Display) -> StoreError {
        StoreError(format!("DynamoDB table {}: {cause}", self.table))
    }

    async fn get_item(&self, key: &Key) -> Result<Option<Item>, StoreError> {
        let request = self.client.get_item().table_name(&self.table).set_key(Some(key_attributes(key)));
        let answer = request.consistent_read(true).send().await.map_err(|error| self.failure(describe(&error)))?;
        answer.item.map(Item::decode).transpose().map_err(|problem| self.failure(problem))
    }

    /// Fetches the item's body if it is an object. `None` if the record was deleted meanwhile.
    async fn resolve(&self, mut item: Item) -> Result<Option<(String, Record)>, StoreError> {
        let mut attempts = 0;
        let body = loop {
            let error = match &item.body {
                Body::Inline(body) => break body.clone(),
                Body::Object(pointer) => match self.overflow.get(pointer).await {
                    Ok(body) => break body,
                    Err(error) => error,
                },
            };
            attempts += 1;
            // The object may have been replaced and swept since the item was read. Any error counts, because S3
            // answers 403 for a missing object to a caller that may not list the bucket.
            match self.get_item(&item.key).await? {
                None => return Ok(None),
                Some(newer) if newer.body != item.body && attempts < OBJECT_READ_ATTEMPTS => item = newer,
                Some(_) => return Err(error),
            }
        };
        Ok(Some((item.key.name, Record { version: item.version, body })))
    }

    async fn query(&self, partition: &str, span: Span) -> Result<Vec<Item>, StoreError> {
        // DynamoDB refuses an empty bound and a reversed range, where SQL would simply match all or nothing.
        let from = span.from.filter(|from| !from.is_empty());
        if span.to.as_ref().is_some_and(|to| to.is_empty() || from.as_ref() > Some(to)) {
            return Ok(Vec::new());
        }
        let range = match (&from, &span.to) {
            (Some(_), Some(_)) => format!(" AND {NAME} BETWEEN :low AND :high"),
            (Some(_), None) => format!(" AND {NAME} >= :low"),
            (None, Some(_)) => format!(" AND {NAME} <= :high"),
            (None, None) => String::new(),
        };
        let values = [(":partition", Some(partition.to_owned())), (":low", from), (":high", span.to)];
        let values = values.into_iter().filter_map(|(name, text)| Some((name.to_owned(), AttributeValue::S(text?))));
        let request = self
            .client
            .query()
            .table_name(&self.table)
            .key_condition_expression(format!("{PARTITION} = :partition{range}"))
            .set_expression_attribute_values(Some(values.collect()))
            .scan_index_forward(!span.descending)
            .consistent_read(true);

        let wanted = span.limit.unwrap_or(usize::MAX);
        let (mut items, mut start) = (Vec::new(), None);
        while items.len() < wanted {
            let limit = i32::try_from(wanted - items.len()).ok();
            let page = request.clone().set_exclusive_start_key(start).set_limit(limit).send().await;
            let page = page.map_err(|error| self.failure(describe(&error)))?;
            for attributes in page.items.unwrap_or_default() {
                items.push(Item::decode(attributes).map_err(|problem| self.failure(problem))?);
            }
            start = page.last_evaluated_key.filter(|key| !key.is_empty());
            if start.is_none() {
                break;
            }
        }
        Ok(items)
    }

    /// Keeps those of a record's objects that its item does not point to. An unreadable item may need any of them.
    async fn unreferenced(&self, key: Key, mut objects: Vec<String>) -> Result<Vec<String>, StoreError> {
        if let Some(Item { body: Body::Object(current), .. }) = self.get_item(&key).await? {
            objects.retain(|object| *object != current.object);
        }
        Ok(objects)
    }
}

#[async_trait]
impl Store for DynamoStore {
    async fn get(&self, key: &Key) -> Result<Option<Record>, StoreError> {
        let Some(item) = self.get_item(key).await? else { return Ok(None) };
        Ok(self.resolve(item).await?.map(|(_, record)| record))
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, StoreError> {
        batch::check(&writes)?;
        self.write(writes).await
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        let request = self.client.delete_item().table_name(&self.table).set_key(Some(key_attributes(key)));
        request.send().await.map(drop).map_err(|error| self.failure(describe(&error)))
    }

    async fn list(&self, partition: &str, span: Span) -> Result<Vec<(String, Record)>, StoreError> {
        let items = stream::iter(self.query(partition, span).await?);
        let records: Vec<_> = items.map(|item| self.resolve(item)).buffered(CONCURRENT_CALLS).try_collect().await?;
        Ok(records.into_iter().flatten().collect())
    }

    /// Expired items are left to the table's TTL, which removes them for free.
    async fn sweep(&self, now: Timestamp) -> Result<(), StoreError> {
        let Some(bucket) = &self.bucket else { return Ok(()) };
        let old = stream::iter(self.overflow.older_than(bucket, now - SAFE_AGE).await?);
        let checks = old.map(|(key, objects)| self.unreferenced(key, objects)).buffer_unordered(CONCURRENT_CALLS);
        let checks: Vec<_> = checks.collect().await;
        // One unreadable item must not let every other record's garbage pile up.
        let garbage: Vec<_> = checks.iter().flatten().flatten().cloned().collect();
        self.overflow.delete(bucket, &garbage).await?;
        checks.into_iter().try_for_each(|check| check.map(drop))
    }
}

/// Room for the SDK's three attempts.
fn timeouts(attempt: Duration) -> TimeoutConfig {
    TimeoutConfig::builder()
        .connect_timeout(Duration::from_secs(3))
        .operation_attempt_timeout(attempt)
        .operation_timeout(attempt * 3)
        .build()
}
