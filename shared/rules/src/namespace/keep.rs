//! Puts back into a posted group what a typed client has dropped from it.
//!
//! Grafana, Terraform and mimirtool read a group into their own types and post it whole. The lists here are their
//! fields; any other field is an extension, so a new one is kept without being named.

use std::collections::HashSet;

use super::name_of;
use super::pairing::{Outline, forerunners};
use crate::report::Problem;
use crate::yaml::{Node, Value};

/// Every client has these, so one that is missing from a post was removed.
const GROUP_FIELDS: [&str; 3] = ["name", "interval", "rules"];
const RULE_FIELDS: [&str; 7] = ["alert", "record", "expr", "for", "keep_firing_for", "labels", "annotations"];
/// Some clients have these. One in a post is no sign that its sender knows the others, and a missing one is kept.
const PARTLY_KNOWN: [&str; 7] = [
    "labels",
    "limit",
    "query_offset",
    "evaluation_delay",
    "source_tenants",
    "align_evaluation_time_on_interval",
    "partial_response_strategy",
];
/// Three rulers' names for one setting.
const DELAYS: [&str; 3] = ["query_offset", "evaluation_delay", "eval_delay"];

const AS_IT_STANDS: &str = "edit the file, or post the group with an extension, such as `paused: false`, to have it \
    taken as it stands";

type Entry = (Node, Node);

/// `posted` with what it lacks of its namesake among `groups`, unless it has an extension itself.
pub(super) fn completed(posted: &Node, groups: &[&Node]) -> Result<Node, Problem> {
    let (Some(entries), None) = (posted.entries(), extensions(posted).next()) else { return Ok(posted.clone()) };
    let Some(stored) = groups.iter().find(|group| name_of(group) == name_of(posted)) else {
        return refuse_renaming(posted, groups).map(|()| posted.clone());
    };
    let has_new_delay = DELAYS.iter().any(|name| posted.entry(name).is_some() && stored.entry(name).is_none());
    let kept = other_than(stored, &GROUP_FIELDS)
        .filter(|entry| posted.entry(field(entry)).is_none() && !(has_new_delay && DELAYS.contains(&field(entry))));
    let rules = completed_rules(stored, posted)?;
    let mut entries = entries.to_vec();
    let at = entries.iter().position(|entry| field(entry) == "rules");
    // Anything but a list is left for the loader to refuse.
    if let Some((_, list)) = at.map(|at| &mut entries[at]).filter(|(_, list)| list.items().is_some()) {
        *list = Node::new(list.place.clone(), Value::List(rules.into()));
    }
    let at = at.unwrap_or(entries.len());
    entries.splice(at..at, kept.cloned());
    Ok(Node::new(posted.place.clone(), Value::Map(entries.into())))
}

fn completed_rules(stored_group: &Node, posted_group: &Node) -> Result<Vec<Node>, Problem> {
    let (stored, posted) = (rules_of(stored_group), rules_of(posted_group));
    let found = forerunners(&stored, &posted);
    let taken: HashSet<usize> = found.iter().flatten().copied().collect();
    let arrivals = unpaired(&posted, |index| found[index].is_some());
    for (place, old, gone) in unpaired(&stored, |index| taken.contains(&index)) {
        if let Some(template) = gone.get("template") {
            let [template, name] =
                [Some(template), gone.get("name")].map(|node| node.and_then(Node::text).unwrap_or(""));
            let message = format!("this would lose the rule `{name}`, which uses the template `{template}`");
            return Err(at_name(posted_group, message).hint(AS_IT_STANDS));
        }
        let Some(extension) = rule_extensions(gone).max_by_key(|entry| matters(entry)) else { continue };
        let may_be_it = |(its_place, new, _): &&(usize, Outline<'_>, &Node)| {
            new.is_recording == old.is_recording
                && (new.name == old.name || (matters(extension) && (new.expr == old.expr || *its_place == place)))
        };
        if let Some((_, _, rule)) = arrivals.iter().find(may_be_it) {
            let (name, field) = (old.name, field(extension));
            let message = format!("it is unclear whether this is the rule `{name}` that has `{field}`");
            let hint = format!("rename, change, add and delete rules in separate steps; or {AS_IT_STANDS}");
            return Err(rule.problem("conflicting-fields", message).hint(hint));
        }
    }
    let complete = |(rule, index): (&&Node, Option<usize>)| match index {
        Some(index) => completed_rule(stored[index], rule),
        None => Ok((*rule).clone()),
    };
    posted.iter().zip(found).map(complete).collect()
}

/// The rules that have no pair, each with the number of paired rules before it.
fn unpaired<'a>(rules: &[&'a Node], is_paired: impl Fn(usize) -> bool) -> Vec<(usize, Outline<'a>, &'a Node)> {
    let alone = rules.iter().enumerate().filter(|(index, _)| !is_paired(*index));
    alone.enumerate().map(|(alone_before, (index, rule))| (index - alone_before, Outline::of(rule), *rule)).collect()
}

fn completed_rule(stored: &Node, posted: &Node) -> Result<Node, Problem> {
    let (Some(entries), Some(_)) = (posted.entries(), rule_extensions(stored).next()) else {
        return Ok(posted.clone());
    };
    let is_blank = |value: &Node| value.is_null() || value.text() == Some("");
    if let (Some(_), Some(expr)) = (stored.get("queries"), posted.get("expr").filter(|expr| !is_blank(expr))) {
        let problem = expr.problem("conflicting-fields", "this would replace the rule's `queries` and `condition`");
        return Err(problem.hint(format!("leave `expr` empty to keep them; or {AS_IT_STANDS}")));
    }
    // Clients fill in `expr`, and Terraform `alert`, for a rule that cannot have them.
    let given = entries.iter().filter(|(_, value)| !is_blank(value));
    // Under another name it may be a new rule, which must not start out paused.
    let is_renamed = Outline::of(stored).name != Outline::of(posted).name;
    let entries = given.chain(rule_extensions(stored).filter(|entry| !is_renamed || matters(entry))).cloned().collect();
    Ok(Node::new(posted.place.clone(), Value::Map(entries)))
}

/// Grafana renames a group by posting a copy and then deleting the original. A copy cannot be told from a new group.
fn refuse_renaming(posted: &Node, groups: &[&Node]) -> Result<(), Problem> {
    let outlines = |group| Vec::from_iter(rules_of(group).into_iter().map(Outline::of));
    let rules = outlines(posted);
    for original in groups.iter().filter(|group| !rules.is_empty() && outlines(group) == rules) {
        let dropped = other_than(original, &GROUP_FIELDS).filter(|entry| posted.entry(field(entry)).is_none());
        if let Some(extension) = extensions(original).chain(dropped).find(|entry| matters(entry)) {
            let (name, field) = (name_of(original).unwrap_or_default(), field(extension));
            let message = format!("this is a copy of the group `{name}` without its `{field}`");
            return Err(at_name(posted, message).hint(AS_IT_STANDS));
        }
    }
    Ok(())
}

/// Whether a rule that lost it could fail to page. One that loses `paused` or `limit` only runs.
fn matters(extension: &Entry) -> bool {
    !["paused", "limit", "partial_response_strategy"].contains(&field(extension))
}

/// Those of the group and of its rules.
fn extensions(group: &Node) -> impl Iterator<Item = &Entry> {
    let own = other_than(group, &GROUP_FIELDS).filter(|entry| !PARTLY_KNOWN.contains(&field(entry)));
    own.chain(rules_of(group).into_iter().flat_map(rule_extensions))
}

pub(super) fn rule_extensions(rule: &Node) -> impl Iterator<Item = &Entry> {
    other_than(rule, &RULE_FIELDS)
}

fn other_than<'a>(mapping: &'a Node, fields: &'static [&str]) -> impl Iterator<Item = &'a Entry> {
    mapping.entries().unwrap_or_default().iter().filter(|entry| !fields.contains(&field(entry)))
}

fn rules_of(group: &Node) -> Vec<&Node> {
    group.get("rules").and_then(Node::items).unwrap_or_default().iter().filter(|rule| !rule.is_null()).collect()
}

fn field((key, _): &Entry) -> &str {
    key.text().unwrap_or_default()
}

fn at_name(group: &Node, message: String) -> Problem {
    group.get("name").unwrap_or(group).problem("conflicting-fields", message)
}
