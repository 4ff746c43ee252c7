//! Hints for the usual ways in which YAML surprises people.

use super::Node;
use crate::report::Place;

const QUOTE_TEMPLATE: &str = "a value that starts with `{{` must be in quotes, or YAML reads it as a mapping";
const QUOTE_BRACKET: &str = "a value that starts with `{` or `[` must be in quotes if it is meant as text";
pub(super) const DOUBLE_BACKSLASH: &str = "inside double quotes a backslash must be doubled; or use single quotes";

pub(super) fn for_node(node: &Node) -> Option<String> {
    let (_, _, rest) = node.place.line();
    match (node.text(), rest.as_bytes()) {
        (Some(_), _) => None,
        (_, [b'{', b'{', ..]) => Some(QUOTE_TEMPLATE.into()),
        (_, [b'{' | b'[', ..]) => Some(QUOTE_BRACKET.into()),
        _ => None,
    }
}

pub(super) fn for_syntax_error(place: &Place) -> Option<String> {
    let (_, before, rest) = place.line();
    let line = format!("{before}{rest}");
    let indent = &line[..line.len() - line.trim_start().len()];
    let value = line.split_once(": ").map_or("", |(_, value)| value.trim_start());
    let text = place.source().text();
    // A line that lost its colon is noticed only on the next.
    let line_above = text[..place.start() - before.len()].trim_end().lines().next_back().unwrap_or_default();
    let hint = match value.as_bytes() {
        _ if text.trim_start().starts_with("```") => "remove the Markdown fence (```) from around the rules",
        _ if line.contains(":\u{a0}") || line_above.contains(":\u{a0}") => {
            "a no-break space follows a colon on this line or the one above; use a plain space"
        }
        _ if [&line, line_above].iter().any(|line| line.trim_start().starts_with("//")) => {
            "a comment starts with `#`, not `//`"
        }
        _ if indent.contains('\t') => "indent with spaces; YAML does not allow a tab here",
        _ if !indent.is_ascii() => "the line is indented with a no-break or wide space; use plain spaces",
        [b'{', b'{', ..] => QUOTE_TEMPLATE,
        _ if line.contains("{{-") || line.trim_start().starts_with("{{") => {
            "if this is a Helm chart's template, render it first; otherwise put the text in quotes"
        }
        _ if line.contains(['“', '”', '‘', '’']) => {
            "the line has curly quotes; YAML knows only the straight \" and '"
        }
        [b'{' | b'[', ..] => QUOTE_BRACKET,
        [b'"' | b'\'', ..] => "a quote of the same kind ends the string; use the other kind around it, or a `|` block",
        [b'*' | b'&' | b'!' | b'%' | b'@' | b'`' | b'>' | b'|', _, ..] => {
            "text that starts with a symbol must be in quotes"
        }
        _ if value.contains(": ") || value.ends_with(':') => "text that has `: ` in it must be in quotes",
        _ if line.contains('\t') => "YAML does not allow a tab here; use spaces",
        _ => "check the indentation of this line and the one above",
    };
    Some(hint.into())
}
