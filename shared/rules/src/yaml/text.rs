//! Text that can say where in the file each of its characters was written.

use std::ops::{Deref, Range};
use std::sync::Arc;

use super::{Node, Style, Value};
use crate::report::{Place, Problem};

/// A scalar's text, or text made from it by a [`Rewriter`].
#[derive(Clone, Debug)]
pub(crate) struct Text {
    node: Node,
    value: Arc<str>,
    /// Empty where the value is the scalar's own.
    pieces: Vec<Piece>,
}

/// From `start` on, the value is a copy of, or stands in for, `origin` in the scalar.
#[derive(Clone, Debug)]
struct Piece {
    start: usize,
    origin: Range<usize>,
    copied: bool,
}

impl Text {
    /// A null is empty text.
    pub(crate) fn of(node: &Node) -> Result<Self, Problem> {
        match &node.value {
            Value::Null => Ok(Self::standing_for(node, "")),
            Value::Scalar(text, _) => Ok(Self { node: node.clone(), value: Arc::clone(text), pieces: Vec::new() }),
            _ => Err(node.wrong_kind("text")),
        }
    }

    /// Made-up text, all of which points at `node`.
    pub(crate) fn standing_for(node: &Node, value: &str) -> Self {
        let whole = Piece { start: 0, origin: 0..node.text().map_or(0, str::len), copied: false };
        Self { node: node.clone(), value: value.into(), pieces: vec![whole] }
    }

    pub(crate) fn node(&self) -> &Node {
        &self.node
    }

    /// Where `span` of this text was written.
    pub(crate) fn place(&self, span: Range<usize>) -> Place {
        let Value::Scalar(text, style) = &self.node.value else { return self.node.place.clone() };
        let span = match self.pieces.iter().rfind(|piece| piece.start <= span.start) {
            Some(piece) if piece.copied => {
                let start = piece.origin.start + (span.start - piece.start);
                start..(start + span.len()).min(piece.origin.end)
            }
            Some(piece) => piece.origin.clone(),
            None => span,
        };
        // Folding and indentation change only white space, so the other characters can be counted off.
        let inked = |end| text.char_indices().take_while(|(at, _)| *at < end).filter(|(_, c)| !is_blank(*c)).count();
        let (first, last) = (inked(span.start), inked(span.end));
        let place = &self.node.place;
        let (mut start, mut end) = (None, 0);
        for (index, written) in Ink::new(place.text(), *style).enumerate().take(last.max(first + 1)) {
            start = start.or((index == first).then_some(written.start));
            end = written.end;
        }
        place.source().place(place.start() + start.unwrap_or(end)..place.start() + end)
    }

    /// Where the word at `offset` was written.
    pub(crate) fn word_at(&self, offset: usize) -> Place {
        let rest = self.get(offset..).unwrap_or_default();
        let length = rest.find(|c: char| !c.is_alphanumeric() && !matches!(c, '_' | '$')).unwrap_or(rest.len());
        self.place(offset..offset + length)
    }
}

impl Deref for Text {
    type Target = str;

    fn deref(&self) -> &str {
        &self.value
    }
}

/// Builds a [`Text`] from parts of a scalar's own text and replacements for other parts.
pub(crate) struct Rewriter<'a> {
    original: &'a Text,
    value: String,
    pieces: Vec<Piece>,
}

impl<'a> Rewriter<'a> {
    pub(crate) fn new(original: &'a Text) -> Self {
        Self { original, value: String::new(), pieces: Vec::new() }
    }

    pub(crate) fn so_far(&self) -> &str {
        &self.value
    }

    pub(crate) fn copy(&mut self, origin: Range<usize>) {
        self.pieces.push(Piece { start: self.value.len(), origin: origin.clone(), copied: true });
        self.value.push_str(&self.original[origin]);
    }

    pub(crate) fn replace(&mut self, origin: Range<usize>, replacement: &str) {
        self.pieces.push(Piece { start: self.value.len(), origin, copied: false });
        self.value.push_str(replacement);
    }

    pub(crate) fn finish(self) -> Text {
        Text { node: self.original.node.clone(), value: self.value.into(), pieces: self.pieces }
    }
}

fn is_blank(c: char) -> bool {
    matches!(c, ' ' | '\t' | '\n' | '\r' | '\u{85}' | '\u{2028}' | '\u{2029}')
}

/// Where each character of a scalar that is not white space lies in what was written.
struct Ink<'a> {
    written: &'a str,
    at: usize,
    style: Style,
}

impl<'a> Ink<'a> {
    fn new(written: &'a str, style: Style) -> Self {
        match style {
            Style::Plain | Style::Block => Self { written, at: 0, style },
            _ => Self { written: written.strip_suffix(['"', '\'']).unwrap_or(written), at: 1, style },
        }
    }
}

impl Iterator for Ink<'_> {
    type Item = Range<usize>;

    fn next(&mut self) -> Option<Self::Item> {
        loop {
            let rest = self.written.get(self.at..)?;
            let (length, meaning) = match (self.style, rest.chars().next()?) {
                (Style::SingleQuoted, '\'') => (2, '\''),
                (Style::DoubleQuoted, '\\') => escape(rest)?,
                (_, c) => (c.len_utf8(), c),
            };
            self.at += length;
            if !is_blank(meaning) {
                return Some(self.at - length..self.at);
            }
        }
    }
}

/// The length of the escape that starts `text`, and a character that is blank if the escaped one is.
fn escape(text: &str) -> Option<(usize, char)> {
    let length = match text[1..].chars().next()? {
        'x' => 4,
        'u' => 6,
        'U' => 10,
        'n' | 'r' | 't' | 'N' | 'L' | 'P' => return Some((2, ' ')),
        other => return Some((1 + other.len_utf8(), other)),
    };
    Some((length, char::from_u32(u32::from_str_radix(text.get(2..length)?, 16).ok()?)?))
}
