//! The catalog as format 1 stored it, and what that becomes. Postcard reads by position: never edit these types.

use std::collections::BTreeMap;

use nightbell_engine::{Grid, RuleId};
use nightbell_series::Timestamp;
use serde::Deserialize;

use super::{Definition, Place, Rejection};
use crate::GroupId;

#[derive(Deserialize)]
pub(super) struct Catalog {
    generation: u64,
    last_rule: u64,
    files: BTreeMap<String, FileEntry>,
    groups: BTreeMap<GroupId, GroupEntry>,
    removed: Vec<Removed>,
}

#[derive(Deserialize)]
struct FileEntry {
    stamp: String,
    rejection: Option<Rejection>,
}

#[derive(Deserialize)]
struct GroupEntry {
    file: String,
    name: String,
    position: u32,
    definition: Option<Definition>,
    grid: Grid,
    changed_at: Timestamp,
    rules: Vec<RuleEntry>,
    unsettled: bool,
}

#[derive(Clone, Copy, PartialEq, Deserialize)]
struct Likeness {
    identity: [u8; 8],
    expr: [u8; 8],
}

#[derive(Deserialize)]
struct RuleEntry {
    id: RuleId,
    likeness: Likeness,
    _whole: Option<[u8; 8]>,
    /// It left the work to an equal rule, and has no state.
    standby: Option<Standby>,
}

#[derive(Deserialize)]
enum Standby {
    Twin,
    Until(#[expect(dead_code, reason = "it is read to get past it")] Timestamp),
}

#[derive(Deserialize)]
struct Removed {
    rule: RuleId,
    group: GroupId,
    likeness: Likeness,
    until: Option<Timestamp>,
    heir: Option<Place>,
}

impl From<Likeness> for nightbell_engine::Likeness {
    fn from(Likeness { identity, expr }: Likeness) -> Self {
        Self { identity, expr, ..Self::default() }
    }
}

impl Catalog {
    /// The rules whose state one was waiting for, or standing by for.
    fn sources(&self, group: GroupId, rule: &RuleEntry) -> Vec<Place> {
        let givers = self.removed.iter().filter(|removed| removed.heir == Some((group, rule.id)));
        let mut sources: Vec<Place> = givers.map(|removed| (removed.group, removed.rule)).collect();
        for (id, entry) in self.groups.iter().filter(|_| rule.standby.is_some()) {
            let owners = entry.rules.iter().filter(|other| other.standby.is_none() && other.likeness == rule.likeness);
            sources.extend(owners.map(|owner| (*id, owner.id)));
        }
        sources
    }
}

impl From<Catalog> for super::Catalog {
    fn from(old: Catalog) -> Self {
        let groups = old.groups.iter().map(|(id, entry)| {
            let rules: Vec<_> = (entry.rules.iter())
                .map(|rule| super::RuleEntry {
                    id: rule.id,
                    likeness: rule.likeness.into(),

                    sources: old.sources(*id, rule),
                    ..Default::default()
                })
                .collect();
            let unsettled = entry.unsettled || rules.iter().any(|rule| !rule.sources.is_empty());
            let (file, name) = (entry.file.clone(), entry.name.clone());
            let GroupEntry { position, definition, grid, changed_at, .. } = *entry;
            (
                *id,
                super::GroupEntry {
                    file,
                    name,
                    position,
                    definition,
                    grid,
                    changed_at,
                    rules,
                    unsettled,
                    stray: false,
                },
            )
        });
        let removed = old.removed.iter().map(|&Removed { rule, group, likeness, until, heir }| super::Removed {
            rule,
            group,
            likeness: likeness.into(),
            until,
            heir,
            has_twin: false,
        });
        Self {
            generation: old.generation,
            last_rule: old.last_rule,
            groups: groups.collect(),
            removed: removed.collect(),
            files: (old.files.into_iter())
                .map(|(name, FileEntry { stamp, rejection })| {
                    // With no stamp a file is read again, which notes its mount point.
                    let stamp = if rejection.is_some() { stamp } else { String::new() };
                    (name, super::FileEntry { stamp, rejection, mount: None })
                })
                .collect(),
        }
    }
}
