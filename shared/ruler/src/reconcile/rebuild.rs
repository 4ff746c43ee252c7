//! Makes the catalog again from the groups' states and stored rules. The files are then read as after any change.

use std::collections::HashMap;

use nightbell_engine::{Fate, RuleId};
use nightbell_rules::GroupSpec;
use nightbell_series::Timestamp;
use nightbell_store::{Record, Store};

use crate::catalog::{Catalog, Definition, GroupEntry, Removed, RuleEntry, to_json};
use crate::group_id::digest;
use crate::{Error, GroupId, records};

/// The catalog that the states imply, with a generation above `written` and above theirs.
pub(super) async fn from_states(store: &dyn Store, written: u64, now: Timestamp) -> Result<Catalog, Error> {
    let mut catalog = Catalog::first(now);
    catalog.generation = catalog.generation.max(written);
    let states = records::read_states(store, None).await?;
    if states.is_empty() {
        return Ok(catalog);
    }
    tracing::warn!("the catalog is missing, damaged or old: making it again from the groups' states");
    let definitions = records::list_all(store, records::definition_partition).await?;
    for (id, state) in states {
        catalog.generation = catalog.generation.max(state.generation);
        catalog.last_rule = state.rule_states().map(|rule| rule.id.0).fold(catalog.last_rule, u64::max);
        if state.is_finished() {
            continue;
        }
        let spec = state.definition.and_then(|definition| stored(&definitions, &id, definition));
        // Rules that are lost too match nothing, so the file's are stored anew.
        let digest = spec.as_ref().map_or([0; 16], |spec| digest(&[&to_json(spec)]));
        catalog.removed.extend(state.departed.iter().map(|departed| Removed {
            rule: departed.state.id,
            group: id,
            likeness: departed.likeness,
            until: match departed.fate {
                Fate::Held { until } => Some(until),
                Fate::Deleted | Fate::Replaced => None,
            },
            heir: None,
            has_twin: departed.fate == Fate::Replaced,
        }));
        if state.definition.is_some() {
            catalog.files.entry(state.file.clone()).or_default();
        }
        let entry = GroupEntry {
            rules: entries(state.rules.iter().map(|rule| rule.id), spec.as_ref()).collect(),
            definition: state.definition.map(|id| Definition { id, digest }),
            file: state.file,
            name: state.name,
            position: 0,
            grid: state.grid,
            changed_at: now,
            unsettled: true,
            stray: state.definition.is_none(),
        };
        catalog.groups.insert(id, entry);
    }
    Ok(catalog)
}

/// Adds what a catalog of format 1 did not keep of its rules.
pub(super) async fn complete(store: &dyn Store, mut catalog: Catalog) -> Result<Catalog, Error> {
    let definitions = records::list_all(store, records::definition_partition).await?;
    for (id, entry) in &mut catalog.groups {
        let Some(group) = entry.definition.and_then(|definition| stored(&definitions, id, definition.id)) else {
            continue;
        };
        for (rule, spec) in entry.rules.iter_mut().zip(&group.rules) {
            *rule = RuleEntry { sources: std::mem::take(&mut rule.sources), ..RuleEntry::new(rule.id, spec, &group) };
        }
    }
    Ok(catalog)
}

fn stored(definitions: &HashMap<String, Record>, group: &GroupId, definition: u64) -> Option<GroupSpec> {
    let key = records::definition_key(group, definition);
    records::decode_definition(&key, definitions.get(&key.name)?).ok()
}

fn entries(ids: impl Iterator<Item = RuleId>, spec: Option<&GroupSpec>) -> impl Iterator<Item = RuleEntry> {
    ids.enumerate().map(move |(position, id)| match spec.and_then(|spec| Some((spec.rules.get(position)?, spec))) {
        Some((rule, group)) => RuleEntry::new(id, rule, group),
        None => RuleEntry { id, ..RuleEntry::default() },
    })
}
