//! Reads, sets and deletes single groups of a rule file, for the ruler configuration API.
//!
//! An edit changes only the group's own lines where it can. Where it cannot (flow style, or an anchor that other
//! groups use), the whole file is written afresh from its tree: the same content, without comments.

mod keep;
mod pairing;
mod splice;

use std::sync::Arc;

use crate::LoadOptions;
use crate::load::fields::Fields;
use crate::load::{document, load_documents};
use crate::report::{Diagnostic, Problem, Report, Severity, Source};
use crate::yaml::emit::Out;
use crate::yaml::{self, Node, Style, Value};

/// Each group's name, and the group as a YAML document of its own: rule templates unexpanded, aliases resolved.
pub fn groups(file: &[u8]) -> Result<Vec<(String, String)>, Vec<Diagnostic>> {
    let file = File::parse(file)?;
    let groups = file.bodies.iter().flat_map(groups_of);
    Ok(groups.filter_map(|group| Some((name_of(group)?.to_owned(), Out::from(group).to_yaml()))).collect())
}

/// The file with `group_yaml` in place of the group of the same name, or else after the last group.
///
/// The result is valid. A diagnostic's position is in `group_yaml` where the fault lies there, else in the file.
pub fn set_group(file: Option<&[u8]>, group_yaml: &[u8], options: &LoadOptions) -> Result<Vec<u8>, Vec<Diagnostic>> {
    put(file, &one_document(group_yaml)?, options)
}

/// Like [`set_group`], for a group that may come from a client which drops the fields that it does not know.
///
/// A group with no extension keeps those that it and its rules had, and is refused where that would be a guess.
pub fn update_group(file: Option<&[u8]>, group_yaml: &[u8], options: &LoadOptions) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let posted = one_document(group_yaml)?;
    let stored = File::parse(file.unwrap_or_default())?;
    let mut report = Report::new(Severity::Error);
    report.enter_group(name_of(&posted));
    match report.note(keep::completed(&posted, &Vec::from_iter(stored.bodies.iter().flat_map(groups_of)))) {
        Some(group) => put(file, &group, options),
        None => Err(report.into_diagnostics()),
    }
}

fn put(file: Option<&[u8]>, group: &Node, options: &LoadOptions) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let bytes = file.unwrap_or_default();
    let mut file = File::parse(bytes)?;
    if file.bodies.is_empty() {
        // It has only comments and empty documents.
        let source = yaml::decode(bytes).map_err(Problem::alone)?;
        let text = source.text().trim_end();
        file = File::parse(format!("{text}{}groups:\n", if text.is_empty() { "" } else { "\n---\n" }).as_bytes())?;
    }
    let end = || file.bodies.last().map(|body| (body, groups_of(body).len()));
    let Some((body, index)) = name_of(group).and_then(|name| file.find(name)).or_else(end) else {
        return Err(group.problem("wrong-type", "the file has no place for a group").alone());
    };
    let documents = file.edited(body, index, Some(group));
    load_documents(&documents, options, Report::new(Severity::Error))?;
    let spellings = [group.place.source().text().to_owned(), Out::from(group).to_yaml()];
    write(&documents, spellings.iter().filter_map(|text| splice::set(body, index, text)))
}

/// The file without the group `name`, or `None` if it has no such group. The rest need not be valid rules.
pub fn delete_group(file: &[u8], name: &str) -> Result<Option<Vec<u8>>, Vec<Diagnostic>> {
    let file = File::parse(file)?;
    let edit = |(body, index)| write(&file.edited(body, index, None), splice::delete(body, index).into_iter());
    file.find(name).map(edit).transpose()
}

struct File {
    documents: Vec<Node>,
    bodies: Vec<Node>,
}

impl File {
    fn parse(bytes: &[u8]) -> Result<Self, Vec<Diagnostic>> {
        let mut report = Report::new(Severity::Error);
        let documents = yaml::read(bytes, &mut report);
        let bodies = document::bodies(&documents, &mut report);
        // An edit must not overwrite a `groups` that is not a list.
        bodies.iter().for_each(|body| _ = Fields::unchecked(body).list("groups", &mut report));
        report.finish(Self { documents, bodies })
    }

    fn find(&self, name: &str) -> Option<(&Node, usize)> {
        let position = |body| groups_of(body).iter().position(|group| name_of(group) == Some(name));
        self.bodies.iter().find_map(|body| Some((body, position(body)?)))
    }

    /// The documents with the group at `index` of `body` replaced, added or removed.
    fn edited(&self, body: &Node, index: usize, group: Option<&Node>) -> Vec<Node> {
        let mut groups = groups_of(body).to_vec();
        groups.splice(index..groups.len().min(index + 1), group.cloned());
        let made = |value| Node::new(body.place.clone(), value);
        let groups = made(if groups.is_empty() { Value::Null } else { Value::List(groups.into()) });
        let mut entries = body.entries().unwrap_or_default().to_vec();
        match entries.iter_mut().find(|(key, _)| key.text() == Some("groups")) {
            Some((_, value)) => *value = groups,
            None => entries.push((made(Value::Scalar("groups".into(), Style::Plain)), groups)),
        }
        let edited = made(Value::Map(entries.into()));
        self.documents.iter().map(|document| replaced(document, body, &edited)).collect()
    }
}

fn groups_of(body: &Node) -> &[Node] {
    body.get("groups").and_then(Node::items).unwrap_or_default()
}

fn name_of(group: &Node) -> Option<&str> {
    group.get("name")?.text()
}

fn one_document(bytes: &[u8]) -> Result<Node, Vec<Diagnostic>> {
    let mut documents = yaml::parse(bytes)?.into_iter().filter(|document| !document.is_null());
    match (documents.next(), documents.next()) {
        (Some(group), None) => Ok(group),
        (_, Some(second)) => Err(second.problem("wrong-type", "expected one group, found a second document").alone()),
        (None, _) => Err(Source::new(String::new())
            .place(0..0)
            .problem("missing-field", "expected a group, found nothing")
            .alone()),
    }
}

/// `node` with the mapping `old` inside it replaced by `new`.
fn replaced(node: &Node, old: &Node, new: &Node) -> Node {
    let value = match (&node.value, &old.value) {
        (Value::Map(entries), Value::Map(wanted)) if Arc::ptr_eq(entries, wanted) => return new.clone(),
        (Value::Map(entries), _) => {
            Value::Map(entries.iter().map(|(key, value)| (key.clone(), replaced(value, old, new))).collect())
        }
        (Value::List(items), _) => Value::List(items.iter().map(|item| replaced(item, old, new)).collect()),
        _ => return node.clone(),
    };
    Node::new(node.place.clone(), value)
}

/// The first of `attempts` that reads back as `documents`, or else `documents` written afresh.
fn write(documents: &[Node], mut attempts: impl Iterator<Item = String>) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let is_faithful = |text: &String| yaml::parse(text.as_bytes()).is_ok_and(|read| read == documents);
    if let Some(text) = attempts.find(is_faithful) {
        return Ok(text.into_bytes());
    }
    let text = Vec::from_iter(documents.iter().map(|document| Out::from(document).to_yaml())).join("---\n");
    // With its aliases written out it may no longer fit.
    yaml::parse(text.as_bytes()).map(|_| text.into_bytes())
}
