//! The one record that says which groups and rules exist. Its types are stored as postcard: a change is a new format.

use std::collections::BTreeMap;

use nightbell_engine::codec::{Format, Stored};
use nightbell_engine::{Grid, RuleId};
use nightbell_series::Timestamp;
use serde::{Deserialize, Serialize};

use crate::GroupId;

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
    const FORMAT: Format = Format { kind: b'C', version: 1 };
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct FileEntry {
    /// Identifies the content that was last validated, and the options it was validated under.
    pub(crate) stamp: String,
    pub(crate) rejection: Option<Rejection>,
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

/// What makes two rules the same rule.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub(crate) struct Likeness {
    /// A digest of its kind, name and labels.
    pub(crate) identity: [u8; 8],
    /// A digest of its expression, which tells apart rules of one identity.
    pub(crate) expr: [u8; 8],
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct RuleEntry {
    pub(crate) id: RuleId,
    pub(crate) likeness: Likeness,
    /// A digest of all that shapes its alerts, if another group could run it in its stead.
    pub(crate) whole: Option<[u8; 8]>,
    pub(crate) standby: Option<Standby>,
}

/// Why a group leaves one of its rules to another group.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) enum Standby {
    /// The other group's rule gives exactly the same alerts.
    Twin,
    /// It may be the first half of a move.
    Until(Timestamp),
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub(crate) struct Removed {
    pub(crate) rule: RuleId,
    pub(crate) group: GroupId,
    pub(crate) likeness: Likeness,
    /// Its alerts are held until a look at the files after this time finds no heir. `None` once one has.
    pub(crate) until: Option<Timestamp>,
    /// The rule that takes over its state.
    pub(crate) heir: Option<(GroupId, RuleId)>,
}

impl Removed {
    /// Whether it has no heir, and left a file that `in_scope` accepts.
    pub(crate) fn is_orphan(&self, groups: &BTreeMap<GroupId, GroupEntry>, in_scope: &dyn Fn(&str) -> bool) -> bool {
        self.heir.is_none() && groups.get(&self.group).is_some_and(|entry| in_scope(&entry.file))
    }
}

impl Catalog {
    /// Its counters start from the clock, so that one made after a loss is ahead of the states that survived.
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
