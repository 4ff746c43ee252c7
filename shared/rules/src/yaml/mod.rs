//! YAML and JSON as Prometheus reads them, in a tree whose nodes know where they were written.
//!
//! Scalars stay text, so `1.10` is never `1.1`. Aliases and merge keys are already resolved.

mod decode;
pub(crate) mod emit;
mod events;
mod hints;
mod mend;
mod scalar;
mod settings;
mod strict;
mod text;
mod tree;

use std::sync::Arc;

pub use decode::MAX_FILE_BYTES;
pub(crate) use decode::decode;
pub use settings::Settings;
pub(crate) use text::{Rewriter, Text};

use crate::report::{Diagnostic, Place, Problem, Report, Severity};

/// Decodes and parses a file into one node for each of its documents.
pub fn parse(bytes: &[u8]) -> Result<Vec<Node>, Vec<Diagnostic>> {
    let mut report = Report::new(Severity::Error);
    let documents = read(bytes, &mut report);
    report.finish(documents)
}

/// Like [`parse`], but goes on past what leaves the tree usable, such as a repeated key.
pub(crate) fn read(bytes: &[u8], report: &mut Report) -> Vec<Node> {
    let documents = decode(bytes).and_then(|source| events::documents(&source, report));
    report.note(documents).unwrap_or_default()
}

/// A null, a scalar, a list or a mapping. Cloning is cheap.
#[derive(Clone, Debug)]
pub struct Node {
    pub(crate) place: Place,
    pub(crate) value: Value,
    /// What it counts for against the limit on expansion, its children included.
    weight: u32,
    height: u8,
}

#[derive(Clone, Debug)]
pub(crate) enum Value {
    Null,
    Scalar(Arc<str>, Style),
    List(Arc<[Node]>),
    Map(Arc<[(Node, Node)]>),
}

/// How a scalar was written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Style {
    Plain,
    SingleQuoted,
    DoubleQuoted,
    /// Text whatever it spells, with no quotes: a block, or a plain scalar tagged as text.
    Block,
}

impl Node {
    /// Whether it is empty, `~` or `null`.
    pub fn is_null(&self) -> bool {
        matches!(self.value, Value::Null)
    }

    /// A scalar's text. A null is not a scalar.
    pub fn text(&self) -> Option<&str> {
        if let Value::Scalar(text, _) = &self.value { Some(text) } else { None }
    }

    /// The number that an unquoted scalar spells: `10`, `1_000`, `0x1F`, `1.5e3`, `.inf`, `.nan`.
    pub fn number(&self) -> Option<f64> {
        if let Value::Scalar(text, Style::Plain) = &self.value { scalar::number(text) } else { None }
    }

    /// The truth that a scalar spells: `true`, `yes`, `on` and their opposites.
    pub fn flag(&self) -> Option<bool> {
        scalar::flag(self.text()?)
    }

    /// A list's items.
    pub fn items(&self) -> Option<&[Self]> {
        if let Value::List(items) = &self.value { Some(items) } else { None }
    }

    /// A mapping's keys and values: its own in file order, then the merged ones.
    pub fn entries(&self) -> Option<&[(Self, Self)]> {
        if let Value::Map(entries) = &self.value { Some(entries) } else { None }
    }

    /// The value of one key of a mapping, unless it is missing or null.
    pub fn get(&self, key: &str) -> Option<&Self> {
        self.entry(key).map(|(_, value)| value).filter(|value| !value.is_null())
    }

    /// The line it starts on, from 1.
    pub fn line(&self) -> usize {
        self.place.line().0
    }

    /// An error that points at this node.
    pub fn error(&self, name: &'static str, message: impl Into<String>) -> Diagnostic {
        Diagnostic::new(Severity::Error, self.problem(name, message))
    }

    pub(crate) fn entry(&self, key: &str) -> Option<&(Self, Self)> {
        self.entries()?.iter().find(|(candidate, _)| candidate.text() == Some(key))
    }

    pub(crate) fn problem(&self, name: &'static str, message: impl Into<String>) -> Problem {
        self.place.clone().problem(name, message)
    }

    /// The problem that this node is not the `expected` kind of thing.
    pub(crate) fn wrong_kind(&self, expected: &str) -> Problem {
        let found = match &self.value {
            Value::Null => "nothing".to_owned(),
            Value::Scalar(text, _) => format!("`{text}`"),
            Value::List(_) => "a list".to_owned(),
            Value::Map(_) => "a mapping".to_owned(),
        };
        self.problem("wrong-type", format!("expected {expected}, found {found}")).hint_if_any(hints::for_node(self))
    }
}

/// Nodes are equal when they hold the same text in the same order, wherever and however it was written.
impl PartialEq for Node {
    fn eq(&self, other: &Self) -> bool {
        self.text() == other.text() && self.items() == other.items() && self.entries() == other.entries()
    }
}
