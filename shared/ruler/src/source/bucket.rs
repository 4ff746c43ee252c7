//! Rule files in S3.

use std::time::Duration;

use async_trait::async_trait;
use aws_config::SdkConfig;
use aws_config::timeout::TimeoutConfig;
use aws_sdk_s3::Client;
use aws_sdk_s3::error::{ProvideErrorMetadata, SdkError};
use nightbell_rules::MAX_FILE_BYTES;
use nightbell_store::Commit;

use super::{ListedFile, RuleSource, SourceFile, covers, ensure_writable, is_rule_path};
use crate::Error;

const TIMEOUT: Duration = Duration::from_secs(20);

/// One object, or every rule file under a prefix.
pub struct BucketSource {
    client: Client,
    bucket: String,
    /// With no `/` at either end.
    prefix: String,
    root: String,
}

fn failed(name: &str, error: &dyn std::error::Error) -> Error {
    let causes: Vec<String> =
        std::iter::successors(Some(error), |error| error.source()).map(ToString::to_string).collect();
    Error::Source(format!("{name}: {}", causes.join(": ")))
}

impl BucketSource {
    /// Opens `s3://bucket` or `s3://bucket/prefix`.
    pub fn new(config: &SdkConfig, url: &str) -> Result<Self, Error> {
        let root = url.trim_end_matches('/');
        let location = root.strip_prefix("s3://").filter(|location| !location.starts_with('/'));
        let location = location.ok_or_else(|| Error::Source(format!("{url:?} is not s3://bucket/prefix")))?;
        let (bucket, prefix) = location.split_once('/').unwrap_or((location, ""));
        let config = aws_sdk_s3::config::Builder::from(config)
            // An emulator has no host name for each bucket.
            .force_path_style(config.endpoint_url().is_some())
            .timeout_config(TimeoutConfig::builder().operation_timeout(TIMEOUT).build());
        Ok(Self {
            client: Client::from_conf(config.build()),
            bucket: bucket.into(),
            prefix: prefix.into(),
            root: root.into(),
        })
    }

    fn key<'a>(&self, name: &'a str) -> &'a str {
        name.get("s3://".len() + self.bucket.len() + 1..).unwrap_or_default()
    }

    fn holds(&self, key: &str) -> bool {
        match key.strip_prefix(&self.prefix) {
            Some("") => true,
            Some(rest) => (self.prefix.is_empty() || rest.starts_with('/')) && is_rule_path(rest),
            None => false,
        }
    }
}

fn conditional<T, E>(name: &str, result: Result<T, SdkError<E>>) -> Result<Commit, Error>
where
    E: ProvideErrorMetadata + std::error::Error + 'static,
{
    match result {
        Ok(_) => Ok(Commit::Written),
        Err(error) => match error.code() {
            Some("PreconditionFailed" | "ConditionalRequestConflict" | "NoSuchKey") => Ok(Commit::Conflict),
            _ => Err(failed(name, &error)),
        },
    }
}

#[async_trait]
impl RuleSource for BucketSource {
    fn root(&self) -> &str {
        &self.root
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        let mut pages = self.client.list_objects_v2().bucket(&self.bucket).prefix(&self.prefix).into_paginator().send();
        let mut files = Vec::new();
        while let Some(page) = pages.try_next().await.map_err(|error| failed(&self.root, &error))? {
            for object in page.contents() {
                if let Some(key) = object.key().filter(|key| self.holds(key)) {
                    let stamp = object.e_tag().unwrap_or_default().to_owned();
                    files.push(ListedFile { name: format!("s3://{}/{key}", self.bucket), stamp });
                }
            }
        }
        Ok(files)
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        let mut object = match self.client.get_object().bucket(&self.bucket).key(self.key(name)).send().await {
            Err(error) if error.code() == Some("NoSuchKey") => return Ok(None),
            object => object.map_err(|error| failed(name, &error))?,
        };
        let mut bytes = Vec::new();
        let download = async {
            while bytes.len() <= MAX_FILE_BYTES
                && let Some(chunk) = object.body.try_next().await.map_err(|error| failed(name, &error))?
            {
                bytes.extend_from_slice(&chunk);
            }
            Ok::<_, Error>(())
        };
        tokio::time::timeout(TIMEOUT, download).await.map_err(|error| failed(name, &error))??;
        Ok(Some(SourceFile { stamp: object.e_tag.unwrap_or_default(), bytes }))
    }

    async fn is_gone(&self, name: &str, mount: Option<&str>) -> Result<bool, Error> {
        match name {
            _ if covers(&self.root, name) => Ok(true),
            _ if covers(&format!("s3://{}", self.bucket), name) => Ok(self.read(name).await?.is_none()),
            _ => super::absence::is_gone(name, mount),
        }
    }

    async fn replace(&self, name: &str, expected: Option<&str>, bytes: Option<&[u8]>) -> Result<Commit, Error> {
        ensure_writable(&self.root, name)?;
        let (bucket, key) = (&self.bucket, self.key(name));
        match (bytes, expected) {
            (Some(bytes), _) => {
                let put = self.client.put_object().bucket(bucket).key(key).body(bytes.to_vec().into());
                let put = match expected {
                    Some(stamp) => put.if_match(stamp),
                    None => put.if_none_match("*"),
                };
                conditional(name, put.send().await)
            }
            (None, Some(stamp)) => {
                conditional(name, self.client.delete_object().bucket(bucket).key(key).if_match(stamp).send().await)
            }
            (None, None) => Ok(Commit::Written),
        }
    }
}
