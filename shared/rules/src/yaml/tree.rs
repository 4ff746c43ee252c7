//! Builds nodes from the parser's events, within limits on nesting and on what aliases expand to.

use std::collections::{HashMap, HashSet};

use serde_saphyr::granit_parser::{Event, ScalarStyle, StructureStyle, Tag};

use super::{Node, Style, Value, scalar, strict};
use crate::report::{MAX_DIAGNOSTICS, Place, Problem};

const MAX_DEPTH: u8 = 64;
/// Bounds the text of all scalars plus [`NODE_WEIGHT`] for each node, with every alias written out.
const MAX_WEIGHT: u32 = 64 << 20;
const NODE_WEIGHT: u32 = 32;

pub(super) fn too_deep(place: Place) -> Problem {
    place.problem("limit", format!("the YAML is nested more than {MAX_DEPTH} deep"))
}

/// A list or mapping whose end has not come yet.
struct Open {
    place: Place,
    anchor: usize,
    children: Vec<Node>,
}

#[derive(Default)]
pub(super) struct Builder {
    pub(super) documents: Vec<Node>,
    /// Those that leave the tree usable.
    pub(super) problems: Vec<Problem>,
    open: Vec<Open>,
    anchors: HashMap<usize, Node>,
    weight: u32,
    /// How many of the open collections are in brackets.
    brackets: usize,
    /// Where the last value ended, and whether it was a plain scalar.
    last_value: (usize, bool),
    /// Settings need not load in Prometheus, and their problems must not quote them.
    is_settings: bool,
}

impl Builder {
    pub(super) fn for_settings() -> Self {
        Self { is_settings: true, ..Self::default() }
    }

    pub(super) fn in_flow(&self) -> bool {
        self.brackets > 0
    }

    fn note(&mut self, result: Result<(), Problem>) {
        self.problems.extend(result.err().filter(|_| self.problems.len() <= MAX_DIAGNOSTICS));
    }

    /// Notes what only Go's library refuses.
    fn note_strictly(&mut self, result: Result<(), Problem>) {
        if !self.is_settings {
            self.note(result);
        }
    }

    /// Checks what lies between the last value and the one at `place`.
    fn arrive(&mut self, place: &Place, is_plain: bool) {
        let (end, after_plain) = self.last_value;
        if !self.in_flow() {
            self.note_strictly(strict::gap(&place.source().place(end..place.start()), after_plain));
        }
        self.last_value = (end.max(place.start() + place.len()), is_plain);
    }

    pub(super) fn take(&mut self, event: Event<'_>, place: Place) -> Result<(), Problem> {
        let (node, anchor) = match event {
            Event::Scalar { value, style, anchor_id, tag, .. } => {
                let node = self.scalar(&value, style, tag.as_deref(), place);
                self.spend(node.weight, &node.place)?;
                (node, anchor_id)
            }
            Event::Alias { anchor_id, .. } => {
                let node = self.anchors.get(&anchor_id).cloned();
                let node =
                    node.ok_or_else(|| place.clone().problem("yaml-syntax", "this alias lies in its own anchor"))?;
                self.spend(node.weight, &place)?;
                self.arrive(&place, false);
                (node, 0)
            }
            Event::SequenceStart { anchor_id, style, .. } | Event::MappingStart { anchor_id, style, .. } => {
                if self.in_flow() || matches!(style, StructureStyle::Flow) {
                    self.arrive(&place, false);
                    self.brackets += 1;
                }
                self.spend(NODE_WEIGHT, &place)?;
                self.open.push(Open { place, anchor: anchor_id, children: Vec::new() });
                return Ok(());
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                if self.in_flow() {
                    self.arrive(&place, false);
                    self.brackets -= 1;
                }
                let Some(Open { place, anchor, children }) = self.open.pop() else { return Ok(()) };
                let is_list = matches!(event, Event::SequenceEnd { .. });
                let value = if is_list { Value::List(children.into()) } else { self.mapping(&children) };
                (Node::new(place, value), anchor)
            }
            Event::Anchor { name, .. } => {
                self.note_strictly(strict::anchor(&place, &name));
                return Ok(());
            }
            Event::DocumentStart { version, .. } => {
                self.note_strictly(strict::version(&place, version));
                return Ok(());
            }
            Event::StreamEnd { .. } => {
                self.arrive(&place, false);
                return Ok(());
            }
            _ => return Ok(()),
        };
        if node.height > MAX_DEPTH {
            return Err(too_deep(node.place));
        }
        if anchor != 0 {
            self.anchors.insert(anchor, node.clone());
        }
        self.open.last_mut().map_or(&mut self.documents, |open| &mut open.children).push(node);
        Ok(())
    }

    fn spend(&mut self, weight: u32, place: &Place) -> Result<(), Problem> {
        self.weight = self.weight.saturating_add(weight);
        if self.weight <= MAX_WEIGHT {
            return Ok(());
        }
        let message = format!("with its aliases written out, the file takes more than {} MiB", MAX_WEIGHT >> 20);
        Err(place.clone().problem("limit", message))
    }

    fn scalar(&mut self, text: &str, style: ScalarStyle, tag: Option<&Tag>, place: Place) -> Node {
        let style = match style {
            ScalarStyle::Plain { .. } => Style::Plain,
            ScalarStyle::SingleQuoted { .. } => Style::SingleQuoted,
            ScalarStyle::DoubleQuoted { .. } => Style::DoubleQuoted,
            _ => Style::Block,
        };
        self.arrive(&place, style == Style::Plain && place.len() > 0);
        self.note_strictly(strict::scalar(&place, style, self.in_flow()));
        let tag = tag.map(|tag| format!("{}{}", tag.handle(), tag.suffix())).filter(|tag| tag != "!");
        let core_tag = tag.as_deref().map(|tag| tag.strip_prefix("tag:yaml.org,2002:").unwrap_or(""));
        // A tag of the user's own changes no setting. With no value after it, it is a password that begins with `!`.
        if self.is_settings
            && core_tag.is_some_and(|tag| tag != "null" && tag != "str")
            && style == Style::Plain
            && place.len() == 0
        {
            let problem = place.clone().problem("yaml-syntax", "YAML reads a value that begins with `!` as a tag");
            self.note(Err(problem.hint("put it in quotes")));
        }
        let core_tag = core_tag.filter(|tag| !(self.is_settings && tag.is_empty()));
        // The parser spells a missing value `~`, which under a tag would be taken for text.
        let text = if style == Style::Plain && text == "~" && place.text() != "~" { "" } else { text };
        let has_separator = !self.is_settings && style != Style::Block && place.text().contains(strict::SEPARATORS);
        let folded = has_separator.then(|| scalar::folded(text, style));
        let value = scalar::resolve(folded.as_deref().unwrap_or(text), style, core_tag).unwrap_or_else(|message| {
            let message = if self.is_settings { "this value is not what its tag says".to_owned() } else { message };
            self.note(Err(place.clone().problem("yaml-syntax", message)));
            Value::Scalar(text.into(), style)
        });
        Node::new(place, value)
    }

    fn mapping(&mut self, children: &[Node]) -> Value {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        for [key, value] in children.as_chunks().0 {
            let is_merge = matches!(&key.value, Value::Scalar(name, Style::Plain) if &**name == "<<");
            if let Some(name) = key.text().filter(|_| !(is_merge && self.is_settings))
                && let Some(first) = seen.insert(name, key)
            {
                let named = if self.is_settings { "this key".to_owned() } else { format!("the key `{name}`") };
                let message = format!("{named} is already set on line {}", first.line());
                self.note(Err(key.problem("duplicate-key", message)));
                // Its value can be masked only if it is in the tree.
                entries.extend(self.is_settings.then(|| (key.clone(), value.clone())));
            } else if is_merge {
                merged.extend(value.items().unwrap_or(std::slice::from_ref(value)));
            } else if key.is_null() && !self.is_settings {
                self.note_strictly(strict::null_key(&key.place));
            } else {
                entries.push((key.clone(), value.clone()));
            }
        }
        let mut taken = HashSet::new();
        for mapping in merged {
            let Some(offered) = mapping.entries() else {
                self.note(match self.is_settings {
                    true if mapping.is_null() => Ok(()),
                    true => Err(mapping.problem("wrong-type", "expected a mapping to merge")),
                    false => Err(mapping.wrong_kind("a mapping to merge")),
                });
                continue;
            };
            let mut is_new = |name| !seen.contains_key(name) && taken.insert(name);
            entries.extend(offered.iter().filter(|(key, _)| key.text().is_none_or(&mut is_new)).cloned());
        }
        Value::Map(entries.into())
    }
}

impl Node {
    pub(crate) fn new(place: Place, value: Value) -> Self {
        let mut node = Self { place, value, weight: NODE_WEIGHT, height: 0 };
        let pairs = node.entries().unwrap_or_default().iter().flat_map(|(key, value)| [key, value]);
        let own = NODE_WEIGHT.saturating_add(node.text().map_or(0, str::len).try_into().unwrap_or(u32::MAX));
        (node.weight, node.height) =
            pairs.chain(node.items().unwrap_or_default()).fold((own, 0), |(weight, height), child| {
                (weight.saturating_add(child.weight), child.height.saturating_add(1).max(height))
            });
        node
    }
}
