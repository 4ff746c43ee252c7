//! Finds and validates the rule files that differ from the catalog.

use std::collections::{BTreeMap, BTreeSet};
use std::sync::Arc;

use futures::{StreamExt, stream};
use nightbell_rules::{Diagnostic, FoundFile, GroupSpec, LoadOptions, OtherFile};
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

    let roots: BTreeSet<&str> = sources.iter().map(|source| source.root()).collect();
    // What becomes of a file of something else depends on how it was given, so its stamp says that too.
    let of_other =
        |name: &str, stamp: &str| format!("{stamp}/{}", if roots.contains(name) { "named" } else { "found" });
    let mut reads = Vec::new();
    for (name, (stamp, source)) in listed {
        if catalog.files.get(&name).is_none_or(|known| known.stamp != stamp && known.stamp != of_other(&name, &stamp)) {
            reads.push(async move { (source.read(&name).await, source.mount(&name), name) });
        }
    }
    let running = catalog.groups.values().filter(|group| group.definition.is_some());
    let running: BTreeSet<&str> = running.map(|group| &*group.file).collect();
    let (mut reads, mut skipped) = (stream::iter(reads).buffer_unordered(READS), 0);
    while let Some((file, mount, name)) = reads.next().await {
        let change = match file {
            Ok(Some(file)) => {
                let stamp = qualified(&file.stamp);
                match nightbell_rules::load_found(&file.bytes, options) {
                    Ok(FoundFile::Rules(loaded)) => {
                        loaded.unread_rules().iter().for_each(|unread| tracing::warn!("{}", unread.headline(&name)));
                        Change::Loaded { stamp, mount, groups: loaded.groups }
                    }
                    Ok(FoundFile::Other(_)) if roots.contains(&*name) => {
                        let problems = nightbell_rules::load(&file.bytes, options).err().unwrap_or_default();
                        Change::Rejected { stamp: of_other(&name, &stamp), problems: headlines(&name, &problems) }
                    }
                    // It may be half written or overwritten by mistake, and to skip it would resolve its alerts.
                    Ok(FoundFile::Other(other)) if running.contains(&*name) => Change::Rejected {
                        stamp: of_other(&name, &stamp),
                        problems: vec![lost_its_rules(&name, &other)],
                    },
                    // The catalog keeps it as a file with no groups, so that it is read once.
                    Ok(FoundFile::Other(other)) => {
                        tracing::debug!("skipping {name}: it holds {other}");
                        skipped += 1;
                        Change::Loaded { stamp: of_other(&name, &stamp), mount, groups: Vec::new() }
                    }
                    Err(problems) => Change::Rejected { stamp, problems: headlines(&name, &problems) },
                }
            }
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
    if skipped > 0 {
        tracing::info!(files = skipped, "skipped what is not a rule file; `nightbell check` says which and why");
    }
    scan
}

fn lost_its_rules(file: &str, other: &OtherFile) -> String {
    let advice = "its last good rules keep running; to remove them, delete or rename the file";
    format!("{file}:1:1: error: the file had rules, and now holds only {other}: {advice}")
}

fn headlines(file: &str, problems: &[Diagnostic]) -> Vec<String> {
    let kept = problems
        .iter()
        .take(PROBLEMS_KEPT)
        .map(|p| p.headline(file).chars().take(file.len() + PROBLEM_CHARS).collect());
    let more = (problems.len() > PROBLEMS_KEPT).then(|| format!("and {} more", problems.len() - PROBLEMS_KEPT));
    kept.chain(more).collect()
}
