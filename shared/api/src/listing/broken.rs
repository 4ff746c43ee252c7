//! Groups whose records cannot be used, which a listing names so that nobody takes it for complete.

use nightbell_ruler::Snapshot;
use serde::Serialize;

use crate::namespace::Namespaces;

#[derive(Serialize)]
pub(super) struct BrokenJson<'a> {
    file: &'a str,
    name: &'a str,
    error: String,
}

impl<'a> BrokenJson<'a> {
    pub(super) fn all(snapshot: &'a Snapshot, namespaces: &Namespaces) -> Vec<Self> {
        let broken = snapshot.broken.iter();
        broken
            .map(|group| Self {
                file: namespaces.shown(&group.file),
                name: &group.name,
                error: group.error.to_string(),
            })
            .collect()
    }
}
