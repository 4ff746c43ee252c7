//! The one record that says which groups and rules exist. Its types are stored as postcard: a change is a new format.

mod format_1;

use std::collections::BTreeMap;

use nightbell_engine::codec::{self, CodecError, Format, Stored};
use nightbell_engine::{Grid, Likeness, RuleId};
use nightbell_rules::{GroupSpec, RuleSpec};
use nightbell_series::{Duration, Timestamp};
use serde::{Deserialize, Serialize};

use crate::GroupId;
use crate::group_id::digest;

/// A reconciliation decides everything in one write of this, and only then brings each group's state into line.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct Catalog {
    /// Rises with every write.
    pub(crate) generation: u64,
    pub(crate) last_rule: u64,
    pub(crate) files: BTreeMap<String, FileEntry>,
    pub(crate) groups: BTreeMap<GroupId, GroupEntry>,
    /// Rules that have left their group, for as long as that group may still hold their state.
    pub(crate) removed: Vec<Removed>,
}

impl Stored for Catalog {
    const FORMAT: Format = Format { kind: b'C', version: 2 };

    fn decode(body: &[u8]) -> Result<Self, CodecError> {
        match codec::version(body) {
            Some(1) => codec::decode_as::<format_1::Catalog>(Self::FORMAT, body).map(Self::from),
            _ => codec::decode_as(Self::FORMAT, body),
        }
    }
}

/// The catalog's generation, written with it as a small record of its own.
///
/// It shows up a catalog that was restored from a backup, and tells a reader whether its copy is still good.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub(crate) struct Generation(pub(crate) u64);

impl Stored for Generation {
    const FORMAT: Format = Format { kind: b'N', version: 1 };
}

/// A rule in its group.
pub(crate) type Place = (GroupId, RuleId);

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    /// Identifies the content that was last validated, and the options it was validated under.
    pub(crate) stamp: String,
    pub(crate) rejection: Option<Rejection>,
    /// The mount point that it lay below. Once unmounted, that looks like a folder that has been emptied.
    pub(crate) mount: Option<String>,
}

/// A file that did not load. Its last good version, if it had one, keeps running.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Rejection {
    /// The file.
    pub file: String,
    /// When this content was first refused.
    pub at: Timestamp,
    /// Its problems, a line each, as `FILE:LINE:COLUMN: error: cause`.
    pub problems: Vec<String>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct GroupEntry {
    pub(crate) file: String,
    pub(crate) name: String,
    /// Its place in its file.
    pub(crate) position: u32,
    /// `None` for a deleted group, which stays until it owes nothing.
    pub(crate) definition: Option<Definition>,
    pub(crate) grid: Grid,
    pub(crate) changed_at: Timestamp,
    pub(crate) rules: Vec<RuleEntry>,
    /// Its state may not have followed this entry yet.
    pub(crate) unsettled: bool,
    /// It was deleted from outside anybody's paths, so every ruler sees it to its end.
    pub(crate) stray: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Definition {
    /// The generation that it was made for, above a random half.
    pub(crate) id: u64,
    pub(crate) digest: [u8; 16],
}

impl Definition {
    pub(crate) fn new(generation: u64, digest: [u8; 16]) -> Self {
        Self { id: generation << 32 | u64::from(fastrand::u32(..)), digest }
    }

    pub(crate) fn generation(id: u64) -> u64 {
        id >> 32
    }
}

#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RuleEntry {
    pub(crate) id: RuleId,
    pub(crate) likeness: Likeness,
    pub(crate) paused: bool,
    /// A new rule starts from a copy of whichever of these was evaluated last. Empty once its group has followed.
    pub(crate) sources: Vec<Place>,
    /// It has been paused, resumed, given another expression or left by a twin since its group last followed.
    pub(crate) revised: bool,
    /// When a rule with its name and labels began under other paths, if no ruler has been given its own file since.
    pub(crate) superseded: Option<Timestamp>,
}

impl RuleEntry {
    pub(crate) fn new(id: RuleId, rule: &RuleSpec, group: &GroupSpec) -> Self {
        let queries = to_json(&rule.alerting.as_ref().map(|alerting| &alerting.queries));
        let mut expr = digest(&[rule.expr.as_bytes(), &queries]);
        // The same text asks another question of another tenant.
        if group.datasource.is_some() || !group.additions.is_empty() {
            let source = to_json(&(&group.datasource, &group.additions));
            expr = digest(&[&expr, &source]);
            expr[..5].copy_from_slice(&[&HAS_SOURCE[..], &digest::<2>(&[&source])].concat());
        }
        let likeness = Likeness { name: name_digest(&rule.name), identity: identity(rule), expr };
        Self { id, likeness, paused: rule.paused, ..Self::default() }
    }

    /// From when its state says nothing about the present. A ruler that still runs it has cleared the mark by then.
    pub(crate) fn left_behind_at(&self) -> Option<Timestamp> {
        self.superseded.map(|since| since + Duration::from_mins(5))
    }
}

/// Begins the digest of an expression that does not go to the plain querier. The next two bytes stand for its source.
const HAS_SOURCE: [u8; 3] = *b"src";

/// Equal for rules that ask the same store in the same way.
pub(crate) fn source_of(likeness: Likeness) -> Option<[u8; 2]> {
    likeness.expr.strip_prefix(&HAS_SOURCE)?.first_chunk().copied()
}

/// See [`Likeness::identity`].
pub(crate) type Identity = [u8; 8];

pub(crate) fn identity(rule: &RuleSpec) -> Identity {
    digest(&[&[u8::from(rule.alerting.is_some())], rule.name.as_bytes(), rule.labels.packed().as_bytes()])
}

pub(crate) fn name_digest(name: &str) -> [u8; 4] {
    digest(&[name.as_bytes()])
}

pub(crate) fn to_json(value: &impl Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("rules are plain data with string keys")
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Removed {
    pub(crate) rule: RuleId,
    pub(crate) group: GroupId,
    pub(crate) likeness: Likeness,
    /// Its alerts are held until a look at the files after this time finds no heir. `None` once one has.
    pub(crate) until: Option<Timestamp>,
    /// The new rule that starts from a copy of its state.
    pub(crate) heir: Option<Place>,
    /// A rule with its name, labels and expression runs on, so its alerts do not end because it was deleted.
    pub(crate) has_twin: bool,
}

impl GroupEntry {
    /// Whether a ruler whose paths have the files that `in_scope` accepts looks after it.
    pub(crate) fn is_within(&self, in_scope: &dyn Fn(&str) -> bool) -> bool {
        self.stray || in_scope(&self.file)
    }
}

impl Removed {
    /// Whether it has no heir, and left a group that is within the scope.
    pub(crate) fn is_orphan(&self, groups: &BTreeMap<GroupId, GroupEntry>, in_scope: &dyn Fn(&str) -> bool) -> bool {
        self.heir.is_none() && groups.get(&self.group).is_some_and(|entry| entry.is_within(in_scope))
    }
}

impl Catalog {
    /// Its counters start from the clock, so that one made after a loss is ahead even of states that cannot be read.
    pub(crate) fn first(now: Timestamp) -> Self {
        let minutes = now.millis().max(0).unsigned_abs() / 60_000;
        Self { generation: minutes << 4, last_rule: minutes << 16, ..Self::default() }
    }

    /// The groups by file, then in their file's order.
    pub(crate) fn in_order(&self) -> Vec<(&GroupId, &GroupEntry)> {
        let mut groups: Vec<_> = self.groups.iter().collect();
        groups.sort_by_key(|(_, entry)| (&entry.file, entry.position));
        groups
    }
}
