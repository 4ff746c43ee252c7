//! Since when each thing has been wrong, and what each channel has heard. Its JSON form is a stored format.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_engine::codec::{self, CodecError, Format};
use nightbell_series::{Duration, Labels, Timestamp};
use nightbell_store::{Commit, Expect, Key, Record, Store, Version, Write};
use serde::{Deserialize, Serialize};

use super::findings::{Finding, Kind};
use crate::Error;
use crate::records::{self, Loaded};

const FORMAT: Format = Format { kind: b'W', version: 1 };
/// How long something must be wrong before anybody is woken.
const LASTING: Duration = Duration::from_mins(5);
/// An overdue group is five minutes late already. This lets a ruler that has just started catch up.
const STILL_OVERDUE: Duration = Duration::MINUTE;
/// How long what another ruler on the same store has found is believed.
const HEARSAY: Duration = Duration::from_mins(15);
/// How long a channel can still be told that a trouble is over.
const RETENTION: Duration = Duration::from_mins(24 * 60);
const EXAMPLES: usize = 3;
const EXAMPLE_CHARS: usize = 400;

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Memory {
    /// By kind, subject and file.
    faults: BTreeMap<Kind, BTreeMap<String, BTreeMap<String, Seen>>>,
    pub(super) troubles: BTreeMap<Kind, Trouble>,
    /// A run may be sending until then.
    pub(super) leased_until: Option<Timestamp>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
struct Seen {
    first: Timestamp,
    last: Timestamp,
}

/// One alert.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(super) struct Trouble {
    pub(super) since: Timestamp,
    pub(super) ended_at: Option<Timestamp>,
    /// How many things were wrong when it was last news.
    pub(super) count: usize,
    pub(super) examples: String,
    /// Those of its beginning, under which its end must be told.
    pub(super) external_labels: Labels,
    /// The channels that may have heard of it, and whether each is known to have taken the latest.
    pub(super) told: BTreeMap<String, bool>,
    /// Those that heard of it when it was smaller, and may have an incident to close before another can page.
    pub(super) outgrown: BTreeSet<String>,
}

fn key() -> Key {
    Key { partition: "watchdog".into(), name: "watchdog".into() }
}

impl Memory {
    /// A damaged record costs five minutes, and is replaced.
    pub(super) async fn read(store: &dyn Store) -> Result<Loaded<Self>, Error> {
        let Some(record) = store.get(&key()).await? else {
            return Ok(Loaded { expect: Expect::Absent, value: Self::default() });
        };
        let value = match codec::open(FORMAT, &record.body) {
            Ok(json) => serde_json::from_slice(&json).unwrap_or_default(),
            Err(CodecError::Damaged(_)) => Self::default(),
            Err(cause) => return Err(records::unusable(&key(), cause)),
        };
        Ok(Loaded { expect: Expect::Version(record.version), value })
    }

    /// Returns whether it was written. If not, another run was first.
    pub(super) async fn write(store: &dyn Store, memory: &mut Loaded<Self>) -> Result<bool, Error> {
        let json = crate::catalog::to_json(&memory.value);
        let body = codec::seal(FORMAT, &json).map_err(|cause| records::unusable(&key(), cause))?.into();
        let (version, expect) = (Version::fresh(), memory.expect);
        memory.expect = Expect::Version(version);
        let write = Write { key: key(), expect, record: Record { version, body }, expires: None };
        Ok(store.commit(vec![write]).await? == Commit::Written)
    }

    /// Takes in a look at the files that `covers` accepts.
    pub(super) fn note(&mut self, findings: &[Finding], covers: impl Fn(&str) -> bool, now: Timestamp) {
        for Finding { kind, file, subject, .. } in findings {
            let files = self.faults.entry(*kind).or_default().entry(subject.clone()).or_default();
            let first = files.values().map(|seen| seen.first).fold(now, Timestamp::min);
            files.insert(file.clone(), Seen { first, last: now });
        }
        let found: BTreeSet<_> = findings.iter().map(|one| (one.kind, &one.subject, &one.file)).collect();
        self.faults.retain(|kind, subjects| {
            subjects.retain(|subject, files| {
                files.retain(|file, seen| {
                    let is_hearsay = !file.is_empty() && !covers(file) && now - seen.last < HEARSAY;
                    is_hearsay || found.contains(&(*kind, subject, file))
                });
                !files.is_empty()
            });
            !subjects.is_empty()
        });
    }

    /// Begins and ends troubles. What is within `leeway` of having lasted counts as having done so.
    pub(super) fn judge(&mut self, findings: &[Finding], external: &Labels, now: Timestamp, leeway: Duration) {
        for (&kind, subjects) in &self.faults {
            let needed = if kind == Kind::GroupsOverdue { STILL_OVERDUE } else { LASTING };
            // Hearsay lasts only as long as somebody goes on seeing it.
            let has_lasted = |seen: &&Seen| seen.last - seen.first + leeway >= needed;
            let lasting =
                Vec::from_iter(subjects.values().filter_map(|files| Some(files.values().find(has_lasted)?.first)));
            let Some(&since) = lasting.iter().min() else { continue };
            let new = || Trouble { since, external_labels: external.clone(), ..Trouble::default() };
            let trouble = self.troubles.entry(kind).or_insert_with(new);
            // One rule that has been broken for weeks must not hide the night when they all are.
            if trouble.ended_at.take().is_some() || lasting.len() >= trouble.count * 2 {
                (trouble.count, trouble.examples) = (subjects.len(), examples(findings, kind));
                trouble.outgrown = trouble.told.keys().cloned().collect();
                trouble.told.values_mut().for_each(|has_taken| *has_taken = false);
            }
            trouble.count = trouble.count.min(subjects.len());
        }
        for (_, trouble) in self.troubles.iter_mut().filter(|(kind, _)| !self.faults.contains_key(kind)) {
            trouble.ended_at.get_or_insert(now);
        }
        self.forget_what_is_over(now);
    }

    pub(super) fn forget_what_is_over(&mut self, now: Timestamp) {
        self.troubles.retain(|_, it| it.ended_at.is_none_or(|end| !it.told.is_empty() && now - end < RETENTION));
    }
}

fn examples(findings: &[Finding], kind: Kind) -> String {
    let mut subjects = BTreeSet::new();
    let shown = findings.iter().filter(|one| one.kind == kind && subjects.insert(&one.subject)).take(EXAMPLES);
    let line = |one: &Finding| format!("{}: {}", one.subject, String::from_iter(one.why.chars().take(EXAMPLE_CHARS)));
    Vec::from_iter(shown.map(line)).join("\n")
}
