//! Where rule files live: a file, a folder or a bucket.

mod absence;
mod bucket;
mod folder;

use std::sync::Arc;

use async_trait::async_trait;
pub use bucket::BucketSource;
pub use folder::FolderSource;
use nightbell_remote::Aws;
use nightbell_store::Commit;

use crate::Error;

/// One rule file in a listing.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ListedFile {
    /// Its absolute path or `s3://` URL.
    pub name: String,
    /// Changes whenever its content does.
    pub stamp: String,
}

/// The content of one rule file.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct SourceFile {
    /// The stamp of this content.
    pub stamp: String,
    /// Cut just past the size limit, so that the loader refuses a file that is too large.
    pub bytes: Vec<u8>,
}

/// A place that holds rule files.
#[async_trait]
pub trait RuleSource: Send + Sync {
    /// The name of the file, or what the names of the folder's or prefix's files start with, before a `/`.
    fn root(&self) -> &str;

    /// Every rule file, in order of name. A place that cannot be read whole is an error, never a shorter list.
    async fn list(&self) -> Result<Vec<ListedFile>, Error>;

    /// One file, or `None` if it is not there.
    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error>;

    /// Whether a stored file that no listing shows is truly gone, rather than out of reach.
    ///
    /// The name may lie outside the root. `mount` is what [`RuleSource::mount`] gave when the file was read.
    async fn is_gone(&self, name: &str, _mount: Option<&str>) -> Result<bool, Error> {
        Ok(covers(self.root(), name))
    }

    /// The mount point that a file lies below, if that is the root or under it.
    fn mount(&self, _name: &str) -> Option<String> {
        None
    }

    /// Writes a file, or removes it if `bytes` is `None`, provided that it still has the stamp `expected` or, for
    /// `None`, is still absent. The name must lie under the root.
    async fn replace(&self, name: &str, expected: Option<&str>, bytes: Option<&[u8]>) -> Result<Commit, Error>;
}

/// Opens a file, a folder or `s3://bucket/prefix`.
pub async fn open_source(path: &str, aws: &Aws) -> Result<Arc<dyn RuleSource>, Error> {
    if path.starts_with("s3://") {
        Ok(Arc::new(BucketSource::new(aws.config().await, path)?))
    } else {
        Ok(Arc::new(FolderSource::new(path.as_ref())?))
    }
}

/// Whether the file `name` is `root` or lies under it.
pub(crate) fn covers(root: &str, name: &str) -> bool {
    name.strip_prefix(root).is_some_and(|rest| rest.is_empty() || rest.starts_with('/'))
}

/// Hidden names are editors' scratch files and Kubernetes's `..data` copies.
fn is_hidden(part: &str) -> bool {
    part.starts_with('.')
}

fn has_rule_extension(name: &str) -> bool {
    let extension = name.rsplit_once('.').map_or("", |(_, extension)| extension);
    ["yml", "yaml", "json", "rules", "alerts"].iter().any(|known| extension.eq_ignore_ascii_case(known))
}

/// Whether a listing of the root would show a file at this path below it.
fn is_rule_path(relative: &str) -> bool {
    has_rule_extension(relative) && !relative.split('/').any(is_hidden)
}

fn ensure_writable(root: &str, name: &str) -> Result<(), Error> {
    let relative = name.strip_prefix(root).and_then(|rest| rest.strip_prefix('/'));
    if name == root || relative.is_some_and(is_rule_path) {
        Ok(())
    } else {
        Err(Error::Source(format!("{name:?} is not a rule file under {root}")))
    }
}
