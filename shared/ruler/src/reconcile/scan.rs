//! Finds and validates the rule files that differ from the catalog.

use std::collections::BTreeMap;
use std::sync::Arc;

use futures::{StreamExt, stream};
use nightbell_rules::{Diagnostic, GroupSpec, LoadOptions};
use nightbell_series::Timestamp;

use crate::catalog::{Catalog, FileEntry};
use crate::group_id::digest;
use crate::source::covers;
use crate::{Error, RuleSource};

/// The catalog keeps this many of a file's problems; `nightbell check` shows them all.
const PROBLEMS_KEPT: usize = 10;
const PROBLEM_CHARS: usize = 500;
/// Few, since each file is held in memory whole.
const READS: usize = 8;

pub(super) struct Scan {
    pub(super) changes: BTreeMap<String, Change>,
    pub(super) failures: Vec<Error>,
    pub(super) sight: Sight,
}

/// How far a scan can vouch for the files.
pub(super) struct Sight {
    began: Timestamp,
    /// Sources and files that could not be read.
    unseen: Vec<String>,
}

impl Sight {
    /// Whether the scan found every file as it was at `time` or later.
    pub(super) fn saw_all_since(&self, time: Timestamp) -> bool {
        time <= self.began && self.unseen.is_empty()
    }
}

pub(super) enum Change {
    Loaded { stamp: String, mount: Option<String>, groups: Vec<GroupSpec> },
    Rejected { stamp: String, problems: Vec<String> },
    Deleted,
}

pub(super) async fn scan(
    sources: &[Arc<dyn RuleSource>],
    catalog: &Catalog,
    options: &LoadOptions,
    now: Timestamp,
) -> Scan {
    // Other options, or another release, can give the same file another meaning.
    let context = hex::encode(digest::<4>(&[format!("{options:?}").as_bytes(), env!("CARGO_PKG_VERSION").as_bytes()]));
    let qualified = |stamp: &str| format!("{stamp}/{context}");
    let (changes, failures, unseen) = Default::default();
    let mut scan = Scan { changes, failures, sight: Sight { began: now, unseen } };
    let mut listed = BTreeMap::new();
    let mut readable = Vec::new();
    for source in sources {
        match source.list().await {
            Ok(files) => {
                listed.extend(files.into_iter().map(|file| (file.name, (qualified(&file.stamp), source))));
                readable.push(source);
            }
            Err(error) => {
                scan.failures.push(error);
                scan.sight.unseen.push(source.root().to_owned());
            }
        }
    }
    for (name, FileEntry { mount, .. }) in catalog.files.iter().filter(|(name, _)| !listed.contains_key(*name)) {
        let unseen = scan.sight.unseen.iter().any(|root| covers(root, name));
        let Some(source) = readable.iter().find(|source| !unseen && covers(source.root(), name)) else { continue };
        match source.is_gone(name, mount.as_deref()).await {
            Ok(gone) => scan.changes.extend(gone.then(|| (name.clone(), Change::Deleted))),
            Err(error) => {
                scan.failures.extend(Some(error).filter(|error| !scan.failures.contains(error)));
                scan.sight.unseen.push(name.clone());
            }
        }
    }

    let mut reads = Vec::new();
    for (name, (stamp, source)) in listed {
        if catalog.files.get(&name).is_none_or(|known| known.stamp != stamp) {
            reads.push(async move { (source.read(&name).await, source.mount(&name), name) });
        }
    }
    let mut reads = stream::iter(reads).buffer_unordered(READS);
    while let Some((file, mount, name)) = reads.next().await {
        let change = match file {
            Ok(Some(file)) => match nightbell_rules::load(&file.bytes, options) {
                Ok(loaded) => Change::Loaded { stamp: qualified(&file.stamp), mount, groups: loaded.groups },
                Err(problems) => {
                    Change::Rejected { stamp: qualified(&file.stamp), problems: headlines(&name, &problems) }
                }
            },
            // It went between the listing and the read; the next listing decides.
            Ok(None) => continue,
            Err(error) => {
                let problems = vec![error.to_string()];
                scan.failures.push(error);
                scan.sight.unseen.push(name.clone());
                Change::Rejected { stamp: String::new(), problems }
            }
        };
        scan.changes.insert(name, change);
    }
    scan
}

fn headlines(file: &str, problems: &[Diagnostic]) -> Vec<String> {
    let kept = problems
        .iter()
        .take(PROBLEMS_KEPT)
        .map(|p| p.headline(file).chars().take(file.len() + PROBLEM_CHARS).collect());
    let more = (problems.len() > PROBLEMS_KEPT).then(|| format!("and {} more", problems.len() - PROBLEMS_KEPT));
    kept.chain(more).collect()
}
