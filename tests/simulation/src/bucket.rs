//! The rule files, under one root of several.

use std::hash::{DefaultHasher, Hash, Hasher};

use async_trait::async_trait;
use nightbell_ruler::{Error, ListedFile, RuleSource, SourceFile};
use nightbell_store::Commit;

use crate::world::{State, World};

pub(crate) struct Bucket {
    pub(crate) world: World,
    pub(crate) root: String,
}

impl Bucket {
    async fn call<T>(&self, effect: impl FnOnce(&mut State) -> T) -> Result<T, Error> {
        self.world
            .call(|weather| weather.source, effect)
            .await
            .ok_or_else(|| Error::Source("the bucket is down".into()))
    }
}

fn stamp(text: &str) -> String {
    let mut hasher = DefaultHasher::new();
    text.hash(&mut hasher);
    hasher.finish().to_string()
}

#[async_trait]
impl RuleSource for Bucket {
    fn root(&self) -> &str {
        &self.root
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        let (prefix, listed) = (format!("{}/", self.root), |(name, text): (&String, &String)| ListedFile {
            name: name.clone(),
            stamp: stamp(text),
        });
        let files: Vec<_> = self
            .call(|state| state.files.iter().filter(|(name, _)| name.starts_with(&prefix)).map(listed).collect())
            .await?;
        // A release folder that has been removed cannot be listed.
        let is_there = !files.is_empty() || self.world.state().root == self.root;
        if is_there { Ok(files) } else { Err(Error::Source(format!("{} is not there", self.root))) }
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        let file = |text: &String| SourceFile { stamp: stamp(text), bytes: text.clone().into_bytes() };
        self.call(|state| state.files.get(name).map(file)).await
    }

    async fn is_gone(&self, name: &str, _: Option<&str>) -> Result<bool, Error> {
        Ok(!self.world.state().files.contains_key(name))
    }

    async fn replace(&self, name: &str, _: Option<&str>, _: Option<&[u8]>) -> Result<Commit, Error> {
        Err(Error::Source(format!("{name}: the simulated bucket is read-only")))
    }
}
