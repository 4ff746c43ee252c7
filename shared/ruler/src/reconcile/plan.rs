//! Decides what the catalog becomes. It does no I/O.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_engine::{ALERTS, ALERTS_FOR_STATE, Grid, RuleId};
use nightbell_rules::{GroupSpec, Reads, RuleSpec};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Write;

use super::ReconcileOptions;
use super::scan::{Change, Scan, Sight};
use super::standby::assign_standbys;
use super::succession::Succession;
use crate::catalog::{Catalog, Definition, FileEntry, GroupEntry, Likeness, RuleEntry};
use crate::records::{self, digest};
use crate::{Error, GroupId, Rejection};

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
    in_scope: &dyn Fn(&str) -> bool,
    options: &ReconcileOptions,
    now: Timestamp,
) -> Result<Plan, Error> {
    let before = catalog.clone();
    let mut planner = Planner { catalog, options, now, succession: Succession::default(), definitions: Vec::new() };
    let mut replaced: BTreeMap<String, BTreeSet<GroupId>> = BTreeMap::new();
    for (file, change) in scan.changes {
        match change {
            Change::Loaded { stamp, groups } => {
                let ids = groups.iter().zip(0..).map(|(spec, position)| planner.define(&file, position, spec));
                replaced.insert(file.clone(), ids.collect::<Result<_, _>>()?);
                planner.catalog.files.insert(file, FileEntry { stamp, rejection: None });
            }
            Change::Rejected { stamp, problems } => {
                let known = planner.catalog.files.get(&file).filter(|known| known.stamp == stamp);
                if known.is_none_or(|known| known.rejection.is_none()) {
                    let rejection = Some(Rejection { file: file.clone(), at: now, problems });
                    planner.catalog.files.insert(file, FileEntry { stamp, rejection });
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
            succession.vacate(*id, std::mem::take(&mut entry.rules));
            entry.grid.interval = entry.grid.interval.min(Duration::MINUTE);
        }
    }
    let strangers = succession.resolve(catalog, now + options.grace);
    assign_standbys(catalog, &strangers, in_scope, &scan.sight, options.grace, now);
    let released = end_holds(catalog, in_scope, &scan.sight, now);

    let known: BTreeSet<_> = before.removed.iter().map(|removed| (removed.rule, removed.heir)).collect();
    let news = catalog.removed.iter().filter(|removed| !known.contains(&(removed.rule, removed.heir)));
    let inheriting: BTreeSet<GroupId> = news.filter_map(|removed| Some(removed.heir?.0)).collect();
    for (id, entry) in &mut catalog.groups {
        let same =
            before.groups.get(id).is_some_and(|old| old.definition == entry.definition && old.rules == entry.rules);
        if !same || inheriting.contains(id) || released.contains(id) {
            (entry.unsettled, entry.changed_at) = (true, now);
        }
    }
    Ok(Plan { changed: *catalog != before, definitions })
}

/// Time alone ends no hold, since an event can be lost. Returns the groups whose removed rules are now gone for good.
fn end_holds(
    catalog: &mut Catalog,
    in_scope: &dyn Fn(&str) -> bool,
    sight: &Sight,
    now: Timestamp,
) -> BTreeSet<GroupId> {
    let mut released = BTreeSet::new();
    for removed in catalog.removed.iter_mut().filter(|removed| removed.is_orphan(&catalog.groups, in_scope)) {
        if removed.until.take_if(|until| sight.saw_all_since(*until) || now - *until > BLIND_HOLD).is_some() {
            released.insert(removed.group);
        }
    }
    released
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
        let grid = first_grid(&id, spec.interval, self.options.spread, self.now);
        let entry = self.catalog.groups.entry(id).or_insert_with(|| GroupEntry {
            file: file.to_owned(),
            name: spec.name.clone(),
            position,
            definition: None,
            grid,
            changed_at: self.now,
            rules: Vec::new(),
            unsettled: true,
        });
        entry.position = position;
        if entry.definition.is_none_or(|old| old.digest != definition.digest) {
            self.definitions.push(records::definition_write(&id, definition.id, &json)?);
            entry.definition = Some(definition);
            if entry.grid.interval != spec.interval {
                entry.grid = grid;
            }
            let alert_readers: Vec<&Reads> =
                spec.rules.iter().map(|rule| &rule.reads).filter(|r| reads_alerts(r)).collect();
            let rules = spec.rules.iter().map(|rule| rule_entry(spec, rule, &alert_readers)).collect();
            self.succession.vacate(id, std::mem::replace(&mut entry.rules, rules));
        }
        Ok(id)
    }
}

/// The first slot lies within the last minute, so even a daily group starts at once.
fn first_grid(id: &GroupId, interval: Duration, spread: bool, now: Timestamp) -> Grid {
    let on_the_minute = Grid { anchor: now.floor(Duration::MINUTE), interval };
    if !spread && on_the_minute.is_whole_minutes() {
        return on_the_minute;
    }
    // Whole seconds, as SQS delays and `ALERTS_FOR_STATE` have.
    let offset = Timestamp::from_secs(i64::from(id.scatter() % 60));
    Grid { anchor: Grid { anchor: offset, interval: Duration::MINUTE }.latest(now), interval }
}

fn to_json(value: &impl serde::Serialize) -> Vec<u8> {
    serde_json::to_vec(value).expect("rules are plain data with string keys")
}

/// The entry has no id until [`Succession::resolve`] gives it one.
fn rule_entry(group: &GroupSpec, rule: &RuleSpec, alert_readers: &[&Reads]) -> RuleEntry {
    let kind = [u8::from(rule.alerting.is_some())];
    let queries = to_json(&rule.alerting.as_ref().map(|alerting| &alerting.queries));
    let likeness = Likeness {
        identity: digest(&[&kind, rule.name.as_bytes(), rule.labels.packed().as_bytes()]),
        expr: digest(&[rule.expr.as_bytes(), &queries]),
    };
    // A rule whose alerts its group reads must be evaluated in that group's own cycle.
    let is_read = |reads: &&Reads| reads.alert_names.as_ref().is_none_or(|names| names.contains(&rule.name));
    let replaceable = rule.alerting.is_some() && !rule.paused && !alert_readers.iter().any(is_read);
    let whole = replaceable.then(|| digest(&[&to_json(&(rule, group.interval, group.query_offset, group.limit))]));
    RuleEntry { id: RuleId::default(), likeness, whole, standby: None }
}

fn reads_alerts(reads: &Reads) -> bool {
    reads.metrics.contains(ALERTS) || reads.metrics.contains(ALERTS_FOR_STATE)
}
