//! Decides what the catalog becomes. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_engine::{Grid, RuleId};
use nightbell_rules::{EVAL_OFFSET_ORIGIN, GroupSpec};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Write;

use super::scan::{Change, Scan, Sight};
use super::strays::Strays;
use super::succession::Succession;
use super::{MOVE_GRACE, ReconcileOptions};
use crate::catalog::{Catalog, Definition, FileEntry, GroupEntry, Removed, RuleEntry, to_json};
use crate::group_id::digest;
use crate::{Error, GroupId, Rejection, records};

/// How long after its last tick the rules of an abandoned file are held.
const STRAY_HOLD: Duration = Duration::from_mins(60);
/// How much longer a removed rule is held while some file cannot be read, in case it is there.
const BLIND_HOLD: Duration = Duration::from_mins(60);

pub(super) struct Plan {
    pub(super) changed: bool,
    /// To be written before the catalog that names them.
    pub(super) definitions: Vec<Write>,
}

pub(super) fn plan(
    catalog: &mut Catalog,
    scan: Scan,
    Strays { abandoned, going, .. }: &Strays,
    in_scope: &dyn Fn(&str) -> bool,
    options: &ReconcileOptions,
    now: Timestamp,
) -> Result<Plan, Error> {
    let before = catalog.clone();
    let mut planner = Planner { catalog, options, now, succession: Succession::default(), definitions: Vec::new() };
    let mut replaced: BTreeMap<String, BTreeSet<GroupId>> = BTreeMap::new();
    for (file, change) in scan.changes.into_iter().chain(abandoned.keys().map(|file| (file.clone(), Change::Deleted))) {
        match change {
            Change::Loaded { stamp, mount, groups } => {
                let ids = groups.iter().zip(0..).map(|(spec, position)| planner.define(&file, position, spec));
                replaced.insert(file.clone(), ids.collect::<Result<_, _>>()?);
                planner.catalog.files.insert(file, FileEntry { stamp, rejection: None, mount });
            }
            Change::Rejected { stamp, problems } => {
                let known = planner.catalog.files.get(&file).filter(|known| known.stamp == stamp);
                if known.is_none_or(|known| known.rejection.is_none()) {
                    let rejection = Some(Rejection { file: file.clone(), at: now, problems });
                    let entry = planner.catalog.files.entry(file).or_default();
                    (entry.stamp, entry.rejection) = (stamp, rejection);
                }
            }
            Change::Deleted => {
                planner.catalog.files.remove(&file);
                replaced.insert(file, BTreeSet::new());
            }
        }
    }
    let Planner { catalog, mut succession, definitions, .. } = planner;
    for (id, entry) in &mut catalog.groups {
        if replaced.get(&entry.file).is_some_and(|kept| !kept.contains(id)) && entry.definition.take().is_some() {
            let missed = abandoned.get(&entry.file);
            let until = missed.map_or(now + options.grace, |missed| now.max(*missed + STRAY_HOLD));
            succession.vacate(*id, std::mem::take(&mut entry.rules), until);
            entry.grid.interval = entry.grid.interval.min(Duration::MINUTE);
        }
        entry.stray |= abandoned.contains_key(&entry.file);
    }
    succession.resolve(catalog, in_scope, going, now, options.grace);
    end_holds(catalog, in_scope, &scan.sight, options.grace, now);

    let key = |removed: &Removed| (removed.rule, removed.until, removed.heir, removed.has_twin);
    let known: BTreeSet<_> = before.removed.iter().map(key).collect();
    let news = catalog.removed.iter().filter(|removed| !known.contains(&key(removed)));
    let concerned: BTreeSet<GroupId> = news.map(|removed| removed.group).collect();
    for (id, entry) in &mut catalog.groups {
        if before.groups.get(id).is_none_or(|old| old.definition != entry.definition) || concerned.contains(id) {
            (entry.unsettled, entry.changed_at) = (true, now);
        }
    }
    Ok(Plan { changed: *catalog != before, definitions })
}

/// Time alone ends no hold, since an event can be lost.
fn end_holds(catalog: &mut Catalog, in_scope: &dyn Fn(&str) -> bool, sight: &Sight, grace: Duration, now: Timestamp) {
    for removed in catalog.removed.iter_mut().filter(|removed| removed.is_orphan(&catalog.groups, in_scope)) {
        let longest = if catalog.groups[&removed.group].stray { STRAY_HOLD } else { grace.max(MOVE_GRACE) };
        // A clock that was ahead has set this. One that is a little behind that of a peer has not.
        if removed.until > Some(now + longest + Duration::MINUTE) {
            removed.until = Some(now + longest);
        }
        removed.until.take_if(|until| sight.saw_all_since(*until) || now - *until > BLIND_HOLD);
    }
}

struct Planner<'a> {
    catalog: &'a mut Catalog,
    options: &'a ReconcileOptions,
    now: Timestamp,
    succession: Succession,
    definitions: Vec<Write>,
}

impl Planner<'_> {
    fn define(&mut self, file: &str, position: u32, spec: &GroupSpec) -> Result<GroupId, Error> {
        let id = GroupId::of(file, &spec.name);
        let json = to_json(spec);
        let definition = Definition::new(self.catalog.generation + 1, digest(&[&json]));
        let grid = first_grid(&id, spec, self.options.spread, self.now);
        let entry = self.catalog.groups.entry(id).or_insert_with(|| GroupEntry {
            file: file.to_owned(),
            name: spec.name.clone(),
            position,
            definition: None,
            grid,
            changed_at: self.now,
            rules: Vec::new(),
            unsettled: true,
            stray: false,
        });
        (entry.position, entry.stray) = (position, false);
        if entry.definition.is_none_or(|old| old.digest != definition.digest) {
            self.definitions.push(records::definition_write(&id, definition.id, &json)?);
            entry.definition = Some(definition);
            let is_off_its_time = spec.eval_offset.is_some() && entry.grid.latest(grid.anchor) != grid.anchor;
            if entry.grid.interval != spec.interval || is_off_its_time {
                entry.grid = grid;
            }
            let rules = spec.rules.iter().map(|rule| RuleEntry::new(RuleId::default(), rule, spec)).collect();
            self.succession.vacate(id, std::mem::replace(&mut entry.rules, rules), self.now + self.options.grace);
        }
        Ok(id)
    }
}

/// The first slot lies within the last minute, so even a daily group starts at once, unless `eval_offset` fixes it.
fn first_grid(id: &GroupId, spec: &GroupSpec, spread: bool, now: Timestamp) -> Grid {
    let interval = spec.interval;
    if let Some(offset) = spec.eval_offset {
        return Grid { anchor: Grid { anchor: EVAL_OFFSET_ORIGIN + offset, interval }.latest(now), interval };
    }
    let on_the_minute = Grid { anchor: now.floor(Duration::MINUTE), interval };
    if !spread && on_the_minute.is_whole_minutes() {
        return on_the_minute;
    }
    // Whole seconds, as SQS delays and `ALERTS_FOR_STATE` have.
    let offset = Timestamp::from_secs(i64::from(id.scatter() % 60));
    Grid { anchor: Grid { anchor: offset, interval: Duration::MINUTE }.latest(now), interval }
}
