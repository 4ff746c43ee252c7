//! Builds nodes from the parser's events, within limits on nesting and on what aliases expand to.

use std::collections::{HashMap, HashSet};
use std::sync::Arc;

use serde_saphyr::granit_parser::{self, ErrorKind, Event, Marker, Parser, ScalarStyle, ScanError, Tag};

use super::{Node, Style, Value, hints, scalar};
use crate::report::{Place, Problem, Report, Source};

const MAX_DEPTH: u8 = 64;
/// Bounds the text of all scalars plus [`NODE_WEIGHT`] for each node, with every alias written out.
const MAX_WEIGHT: u32 = 64 << 20;
const NODE_WEIGHT: u32 = 32;

pub(super) fn build(source: &Arc<Source>, report: &mut Report) -> Result<Vec<Node>, Problem> {
    // These bring the parser in line with libyaml, from which Go's library descends.
    let options = granit_parser::options! {
        bom_inside_document_as_content: true,
        block_scalar_eof_without_line_feed: true,
        block_scalar_indent_at_least_one: true,
        emit_comments: false,
    };
    let mut builder = Builder { report, open: Vec::new(), anchors: HashMap::new(), documents: Vec::new(), weight: 0 };
    for event in Parser::new_from_str_with_options(source.text(), options) {
        let (event, span) = event.map_err(|error| syntax_error(source, &error))?;
        builder.take(event, source.place(offset(source, &span.start)..offset(source, &span.end)))?;
    }
    Ok(builder.documents)
}

fn offset(source: &Source, marker: &Marker) -> usize {
    let text = source.text();
    marker.byte_offset().unwrap_or_else(|| text.char_indices().nth(marker.index()).map_or(text.len(), |(at, _)| at))
}

fn syntax_error(source: &Arc<Source>, error: &ScanError) -> Problem {
    let at = offset(source, error.marker()).min(source.text().trim_end().len());
    let place = source.place(at..at);
    if matches!(error.kind(), ErrorKind::RecursionLimitExceeded) {
        return too_deep(place);
    }
    let hint = hints::for_syntax_error(&place);
    place.problem("yaml-syntax", format!("invalid YAML: {}", error.info())).hint_if_any(hint)
}

fn too_deep(place: Place) -> Problem {
    place.problem("limit", format!("the YAML is nested more than {MAX_DEPTH} deep"))
}

/// A list or mapping whose end has not come yet.
struct Open {
    place: Place,
    anchor: usize,
    children: Vec<Node>,
}

struct Builder<'a> {
    report: &'a mut Report,
    open: Vec<Open>,
    anchors: HashMap<usize, Node>,
    documents: Vec<Node>,
    weight: u32,
}

impl Builder<'_> {
    fn take(&mut self, event: Event<'_>, place: Place) -> Result<(), Problem> {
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
                (node, 0)
            }
            Event::SequenceStart { anchor_id, .. } | Event::MappingStart { anchor_id, .. } => {
                self.spend(NODE_WEIGHT, &place)?;
                self.open.push(Open { place, anchor: anchor_id, children: Vec::new() });
                return Ok(());
            }
            Event::SequenceEnd { .. } | Event::MappingEnd { .. } => {
                let Some(Open { place, anchor, children }) = self.open.pop() else { return Ok(()) };
                let is_list = matches!(event, Event::SequenceEnd { .. });
                let value = if is_list { Value::List(children.into()) } else { self.mapping(&children) };
                (Node::new(place, value), anchor)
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
        let tag = tag.map(|tag| format!("{}{}", tag.handle(), tag.suffix())).filter(|tag| tag != "!");
        let core_tag = tag.as_deref().map(|tag| tag.strip_prefix("tag:yaml.org,2002:").unwrap_or(""));
        // The parser spells a missing value `~`, which under a tag would be taken for text.
        let text = if style == Style::Plain && text == "~" && place.text() != "~" { "" } else { text };
        let value = scalar::resolve(text, style, core_tag).unwrap_or_else(|message| {
            self.report.add(place.clone().problem("yaml-syntax", message));
            Value::Scalar(text.into(), style)
        });
        Node::new(place, value)
    }

    fn mapping(&mut self, children: &[Node]) -> Value {
        let (mut entries, mut merged, mut seen) = (Vec::new(), Vec::new(), HashMap::new());
        for [key, value] in children.as_chunks().0 {
            if let Some(name) = key.text()
                && let Some(first) = seen.insert(name, key)
            {
                let message = format!("the key `{name}` is already set on line {}", first.line());
                self.report.add(key.problem("duplicate-key", message));
            } else if matches!(&key.value, Value::Scalar(name, Style::Plain) if &**name == "<<") {
                merged.extend(value.items().unwrap_or(std::slice::from_ref(value)));
            } else if !key.is_null() {
                entries.push((key.clone(), value.clone()));
            }
        }
        let mut taken = HashSet::new();
        for mapping in merged {
            let offered = mapping.entries().ok_or_else(|| mapping.wrong_kind("a mapping to merge"));
            let mut is_new = |name| !seen.contains_key(name) && taken.insert(name);
            let offered = self.report.note(offered).unwrap_or_default();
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
