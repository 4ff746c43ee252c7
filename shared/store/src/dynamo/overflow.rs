//! Large bodies, as immutable S3 objects. The item that points to one stays the only commit point.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::OnceLock;
use std::time::Duration;

use aws_config::SdkConfig;
use aws_sdk_s3::Client;
use aws_sdk_s3::types::{Delete, ObjectIdentifier};
use bytes::Bytes;
use nightbell_series::Timestamp;

use super::failure::describe;
use crate::{Key, StoreError};

const TRANSFER_TIMEOUT: Duration = Duration::from_secs(20);
const MOST_IN_A_DELETE: usize = 1000;

/// Where a body is. It is stored whole, so that a reader needs no settings and a renamed table still reads.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(super) struct Pointer {
    pub(super) bucket: String,
    pub(super) object: String,
}

impl Pointer {
    pub(super) fn parse(text: &str) -> Option<Self> {
        let (bucket, object) = text.split_once('/')?;
        Some(Self { bucket: bucket.into(), object: object.into() })
    }

    fn failure(&self, cause: impl fmt::Display) -> StoreError {
        StoreError(format!("state object s3://{self}: {cause}"))
    }
}

impl fmt::Display for Pointer {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}/{}", self.bucket, self.object)
    }
}

pub(super) struct Overflow {
    config: SdkConfig,
    /// Most ticks never need it.
    client: OnceLock<Client>,
    prefix: String,
}

impl Overflow {
    pub(super) fn new(config: &SdkConfig, table: &str) -> Self {
        // Tables in two regions can share a name and a bucket, and must not sweep each other's objects.
        let region = config.region().map_or("default", |region| region.as_ref());
        Self { config: config.clone(), client: OnceLock::new(), prefix: format!("nightbell-state/{region}/{table}/") }
    }

    fn client(&self) -> &Client {
        self.client.get_or_init(|| {
            let config = aws_sdk_s3::config::Builder::from(&self.config)
                .timeout_config(super::timeouts(TRANSFER_TIMEOUT))
                .force_path_style(self.config.endpoint_url().is_some());
            Client::from_conf(config.build())
        })
    }

    /// Every upload gets a new name, even a retry's, so an object is always young when an item first points to it.
    pub(super) async fn put(&self, bucket: &str, key: &Key, body: Bytes) -> Result<Pointer, StoreError> {
        let (partition, name) = (hex::encode(&key.partition), hex::encode(&key.name));
        let object = format!("{}{partition}/{name}/{:032x}", self.prefix, fastrand::u128(..));
        let pointer = Pointer { bucket: bucket.into(), object };
        let request = self.client().put_object().bucket(bucket).key(&pointer.object).body(body.into());
        request.send().await.map_err(|error| pointer.failure(describe(&error)))?;
        Ok(pointer)
    }

    pub(super) async fn get(&self, pointer: &Pointer) -> Result<Bytes, StoreError> {
        let request = self.client().get_object().bucket(&pointer.bucket).key(&pointer.object);
        let answer = request.send().await.map_err(|error| pointer.failure(describe(&error)))?;
        // The SDK's timeouts end with the headers.
        let body = tokio::time::timeout(TRANSFER_TIMEOUT, answer.body.collect()).await;
        let body = body.map_err(|_| pointer.failure("the download timed out"))?;
        Ok(body.map_err(|error| pointer.failure(error))?.into_bytes())
    }

    /// This table's objects from before `cutoff`, under the record that each was written for.
    pub(super) async fn older_than(
        &self,
        bucket: &str,
        cutoff: Timestamp,
    ) -> Result<BTreeMap<Key, Vec<String>>, StoreError> {
        let mut found = BTreeMap::<_, Vec<_>>::new();
        let mut pages = self.client().list_objects_v2().bucket(bucket).prefix(&self.prefix).into_paginator().send();
        while let Some(page) = pages.next().await {
            let page = page.map_err(|error| bucket_failure(bucket, describe(&error)))?;
            for object in page.contents.unwrap_or_default() {
                if let (Some(name), Some(written)) = (object.key, object.last_modified)
                    && Timestamp::from_secs(written.secs()) < cutoff
                    && let Some(owner) = self.owner(&name)
                {
                    found.entry(owner).or_default().push(name);
                }
            }
        }
        Ok(found)
    }

    /// `None` for a name that [`Self::put`] could not have made.
    fn owner(&self, object: &str) -> Option<Key> {
        let parts: Vec<_> = object.strip_prefix(&self.prefix)?.split('/').collect();
        let [partition, name, id] = parts[..] else { return None };
        let text = |part| String::from_utf8(hex::decode(part).ok()?).ok().filter(|text| !text.is_empty());
        u128::from_str_radix(id, 16).ok()?;
        Some(Key { partition: text(partition)?, name: text(name)? })
    }

    pub(super) async fn delete(&self, bucket: &str, objects: &[String]) -> Result<(), StoreError> {
        for batch in objects.chunks(MOST_IN_A_DELETE) {
            let names = batch.iter().map(|name| ObjectIdentifier::builder().key(name).build());
            let delete = names
                .collect::<Result<_, _>>()
                .and_then(|names| Delete::builder().set_objects(Some(names)).quiet(true).build())
                .map_err(|error| bucket_failure(bucket, error))?;
            let request = self.client().delete_objects().bucket(bucket).delete(delete);
            let answer = request.send().await.map_err(|error| bucket_failure(bucket, describe(&error)))?;
            // S3 answers 200 even when it could not delete some of them.
            if let Some(error) = answer.errors().first() {
                let (name, reason) = (error.key().unwrap_or_default(), error.message().unwrap_or_default());
                return Err(bucket_failure(bucket, format!("cannot delete {name}: {reason}")));
            }
        }
        Ok(())
    }
}

fn bucket_failure(bucket: &str, cause: impl fmt::Display) -> StoreError {
    StoreError(format!("state bucket {bucket}: {cause}"))
}
