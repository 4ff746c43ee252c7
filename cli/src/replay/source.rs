//! A rule file in memory.

use async_trait::async_trait;
use nightbell_ruler::{Error, ListedFile, RuleSource, SourceFile};
use nightbell_rules::GroupSpec;
use nightbell_store::Commit;

const NAME: &str = "rules";

/// A file that holds one group and never changes.
pub(super) struct OneGroup(String);

impl OneGroup {
    pub(super) fn new(group: &GroupSpec) -> Self {
        Self(nightbell_rules::render(std::slice::from_ref(group)))
    }
}

#[async_trait]
impl RuleSource for OneGroup {
    fn root(&self) -> &str {
        NAME
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        Ok(vec![ListedFile { name: NAME.into(), stamp: NAME.into() }])
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        Ok((name == NAME).then(|| SourceFile { stamp: NAME.into(), bytes: self.0.clone().into_bytes() }))
    }

    async fn replace(&self, _: &str, _: Option<&str>, _: Option<&[u8]>) -> Result<Commit, Error> {
        Err(Error::Source("rules that are being replayed cannot be changed".into()))
    }
}
