//! A record as a DynamoDB item. Attribute names are one letter because DynamoDB bills for them on every write.

use std::collections::HashMap;

use aws_sdk_dynamodb::primitives::Blob;
use aws_sdk_dynamodb::types::AttributeValue;
use bytes::Bytes;
use nightbell_series::Timestamp;

use super::overflow::Pointer;
use crate::{Key, Version};

pub(super) const PARTITION: &str = "p";
pub(super) const NAME: &str = "n";
pub(super) const EXPIRES: &str = "e";
pub(super) const VERSION: &str = "v";
const FORMAT: &str = "f";
const BODY: &str = "b";
const OBJECT: &str = "o";

const CURRENT_FORMAT: u32 = 1;

pub(super) type Attributes = HashMap<String, AttributeValue>;

#[derive(Debug, PartialEq)]
pub(super) enum Body {
    Inline(Bytes),
    Object(Pointer),
}

#[derive(Debug)]
pub(super) struct Item {
    pub(super) key: Key,
    pub(super) version: Version,
    pub(super) body: Body,
}

impl Item {
    pub(super) fn encode(self, expires: Option<Timestamp>) -> Attributes {
        let mut attributes = key_attributes(&self.key);
        attributes.insert(FORMAT.into(), AttributeValue::N(CURRENT_FORMAT.to_string()));
        attributes.insert(VERSION.into(), version_attribute(self.version));
        match self.body {
            Body::Inline(body) => attributes.insert(BODY.into(), AttributeValue::B(Blob::new(body.to_vec()))),
            Body::Object(pointer) => attributes.insert(OBJECT.into(), AttributeValue::S(pointer.to_string())),
        };
        if let Some(time) = expires {
            // TTL counts whole seconds. Rounding up keeps the record at least as long as was asked.
            let seconds = time.millis().saturating_add(999).div_euclid(1000);
            attributes.insert(EXPIRES.into(), AttributeValue::N(seconds.to_string()));
        }
        attributes
    }

    pub(super) fn decode(mut attributes: Attributes) -> Result<Self, String> {
        let mut text = |name| match attributes.remove(name) {
            Some(AttributeValue::S(text) | AttributeValue::N(text)) => text,
            _ => String::new(),
        };
        let key = Key { partition: text(PARTITION), name: text(NAME) };
        let problem = |what: &str| format!("the item {}/{} {what}", key.partition, key.name);
        match text(FORMAT).parse::<u32>() {
            Ok(CURRENT_FORMAT) => {}
            Ok(format) if format > CURRENT_FORMAT => {
                let what = format!("has format {format}, and this Nightbell reads format {CURRENT_FORMAT}");
                return Err(problem(&what) + "; upgrade Nightbell");
            }
            _ => return Err(problem("was not written by Nightbell")),
        }
        let version = u64::from_str_radix(&text(VERSION), 16).map_err(|_| problem("is damaged: it has no version"))?;
        let pointer = Pointer::parse(&text(OBJECT));
        let body = match (attributes.remove(BODY), pointer) {
            (Some(AttributeValue::B(body)), None) => Body::Inline(body.into_inner().into()),
            (None, Some(pointer)) => Body::Object(pointer),
            _ => return Err(problem("is damaged: it needs either a body or an object")),
        };
        Ok(Self { key, version: Version(version), body })
    }
}

pub(super) fn key_attributes(key: &Key) -> Attributes {
    HashMap::from([
        (PARTITION.into(), AttributeValue::S(key.partition.clone())),
        (NAME.into(), AttributeValue::S(key.name.clone())),
    ])
}

pub(super) fn version_attribute(version: Version) -> AttributeValue {
    AttributeValue::S(format!("{:016x}", version.0))
}
