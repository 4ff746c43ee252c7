//! Shows a line of settings without its values. What is not known to be harmless is masked, and comments are cut.

use std::ops::Range;

use crate::report::{Diagnostic, Problem, Severity, Source};
use crate::yaml::{Node, Style, Value};

pub(super) const MASK: &str = "***";
const LONGEST_NAME: usize = 40;
const LONGEST_NUMBER: usize = 7;

/// Whether a scalar is written as a key. In brackets, a value with a comma in it also makes keys, which have no colon.
pub(super) fn has_colon(scalar: &Node) -> bool {
    let place = &scalar.place;
    place.source().text()[place.start() + place.len()..].trim_start().starts_with(':')
}

pub(super) fn is_word(text: &str) -> bool {
    (1..=LONGEST_NAME).contains(&text.len()) && text.bytes().all(|b| b.is_ascii_alphanumeric() || b"_-.".contains(&b))
}

/// Whether it is a key that can be the name of a channel, a header or a label.
pub(super) fn is_name(scalar: &Node) -> bool {
    let Value::Scalar(text, style) = &scalar.value else { return false };
    let is_rest_of_value =
        *style == Style::Plain && scalar.place.source().text()[..scalar.place.start()].ends_with(',');
    is_word(text) && has_colon(scalar) && !is_rest_of_value
}

/// Whether it is a key that is spelt as fields are, and as tokens are not.
pub(super) fn is_field_name(scalar: &Node) -> bool {
    is_name(scalar) && scalar.text().is_some_and(is_lower_case)
}

fn is_lower_case(text: &str) -> bool {
    is_word(text) && text.bytes().all(|b| b.is_ascii_lowercase() || b == b'_')
}

/// Whether it is a short number, with or without a unit.
pub(super) fn is_quantity(text: &str) -> bool {
    let unit = text.trim_start_matches(|c: char| c.is_ascii_digit() || matches!(c, '-' | '.'));
    let is_unit = unit.len() <= " seconds".len() && unit.trim_start().bytes().all(|b| b.is_ascii_alphabetic());
    is_unit && (1..=LONGEST_NUMBER).contains(&(text.len() - unit.len()))
}

/// Calls `visit` with each key and value under `node`.
pub(super) fn each_scalar<'a>(node: &'a Node, visit: &mut dyn FnMut(&'a Node, &str)) {
    match &node.value {
        Value::Null => {}
        Value::Scalar(text, _) => visit(node, text),
        Value::List(items) => items.iter().for_each(|item| each_scalar(item, visit)),
        Value::Map(entries) => entries.iter().flat_map(|(key, value)| [key, value]).for_each(|n| each_scalar(n, visit)),
    }
}

#[derive(Clone, Copy, PartialEq)]
enum Byte {
    Shown,
    Masked,
    /// Punctuation, a comment, an anchor or a tag.
    Between,
}

/// The problem, with only the punctuation of its line and the scalars that `shows` accepts.
pub(super) fn parsed(problem: Problem, documents: &[Node], shows: &dyn Fn(&Node) -> bool) -> Box<Diagnostic> {
    let line = line_of(&problem);
    let mut bytes = vec![Byte::Between; line.len()];
    for document in documents {
        each_scalar(document, &mut |scalar, _| {
            let (start, end) = (scalar.place.start(), scalar.place.start() + scalar.place.len());
            let [start, end] = [start, end].map(|at| at.clamp(line.start, line.end) - line.start);
            if start < end {
                bytes[start..end].fill(if shows(scalar) { Byte::Shown } else { Byte::Masked });
            }
        });
    }
    drawn(problem, &bytes)
}

/// For a file that is not YAML, where nothing tells a value's end: only the key that starts the line is shown.
pub(super) fn unparsed(problem: Problem) -> Box<Diagnostic> {
    let line = &problem.place.source().text()[line_of(&problem)];
    let rest = line.trim_start_matches([' ', '\t']);
    let rest = rest.strip_prefix("- ").unwrap_or(rest);
    let key =
        rest.split_inclusive(' ').next().filter(|key| key.trim_end().strip_suffix(':').is_some_and(is_lower_case));
    let mut bytes = vec![Byte::Masked; line.len()];
    bytes[..line.len() - rest.len() + key.map_or(0, str::len)].fill(Byte::Shown);
    drawn(problem, &bytes)
}

fn line_of(problem: &Problem) -> Range<usize> {
    let (_, before, rest) = problem.place.line();
    problem.place.start() - before.len()..problem.place.start() + rest.len()
}

fn drawn(problem: Problem, bytes: &[Byte]) -> Box<Diagnostic> {
    let line = line_of(&problem);
    let (number, before, _) = problem.place.line();
    let (column, marked) = (before.chars().count() + 1, before.len()..before.len() + problem.place.len().max(1));
    let (mut shown, mut caret, mut was_masked) = (String::new(), None::<Range<usize>>, false);
    for (at, c) in problem.place.source().text()[line].char_indices() {
        let is_shown = match bytes[at] {
            Byte::Between if c == '#' => {
                shown.truncate(shown.trim_end().len());
                break;
            }
            Byte::Between => " \t{}[],:-".contains(c),
            byte => byte == Byte::Shown,
        };
        if is_shown {
            shown.push(c);
        } else if !was_masked {
            shown.push_str(MASK);
        }
        was_masked = !is_shown;
        if marked.contains(&at) {
            let start = shown.len() - if is_shown { c.len_utf8() } else { MASK.len() };
            caret = Some(caret.map_or(start, |caret| caret.start)..shown.len());
        }
    }
    let caret = caret.unwrap_or(shown.len()..shown.len());
    let mut diagnostic =
        Diagnostic::new(Severity::Error, Problem { place: Source::new(shown).place(caret), ..problem });
    (diagnostic.line, diagnostic.column) = (number, column);
    Box::new(diagnostic)
}
