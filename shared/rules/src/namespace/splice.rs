//! Edits the lines of one item of a block-style `groups` list. The caller checks that the result means what it should.

use std::ops::Range;

use super::groups_of;
use crate::yaml::Node;

/// The text with `group` as the item at `index` of `body`'s groups, which may be one past the last.
pub(super) fn set(body: &Node, index: usize, group: &str) -> Option<String> {
    let (text, groups) = (body.place.source().text(), groups_of(body));
    let (lines, indent, heading) = match (groups.get(index), groups.last(), body.entry("groups")) {
        (Some(old), ..) => item_lines(old).map(|(lines, indent)| (lines, indent, ""))?,
        (None, Some(last), _) => item_lines(last).map(|(lines, indent)| (lines.end..lines.end, indent, ""))?,
        (None, None, Some((key, _))) => {
            let (_, before, rest) = key.place.line();
            let start = key.place.start();
            let end = start + text[start..].split_inclusive('\n').next()?.len();
            if rest.contains("[]") || rest.contains("null") {
                (start..end, before.len() + 2, "groups:\n")
            } else {
                (end..end, before.len() + 2, "")
            }
        }
        (None, None, None) => (text.len()..text.len(), 2, "groups:\n"),
    };
    let mut item = String::from(heading);
    if lines.is_empty() && !text[..lines.start].ends_with('\n') {
        item.insert(0, '\n');
    }
    let mut has_dash = false;
    for line in group.lines().filter(|line| line.trim_end() != "---") {
        let marker = match has_dash {
            true => "  ",
            false if is_filler(line) => "",
            false => "- ",
        };
        has_dash |= marker == "- ";
        item.push_str(&if line.is_empty() { "\n".into() } else { format!("{:indent$}{marker}{line}\n", "") });
    }
    let item = if text.contains("\r\n") { item.replace('\n', "\r\n") } else { item };
    Some([&text[..lines.start], &item, &text[lines.end..]].concat())
}

/// The text without the item at `index` of `body`'s groups.
pub(super) fn delete(body: &Node, index: usize) -> Option<String> {
    let text = body.place.source().text();
    let (lines, _) = item_lines(groups_of(body).get(index)?)?;
    Some([&text[..lines.start], &text[lines.end..]].concat())
}

fn is_filler(line: &str) -> bool {
    line.trim().is_empty() || line.trim_start().starts_with('#')
}

/// The whole lines of a list item, and the column of its dash.
fn item_lines(item: &Node) -> Option<(Range<usize>, usize)> {
    let text = item.place.source().text();
    let (_, before, _) = item.place.line();
    let indent = before.len() - before.trim_start_matches(' ').strip_prefix('-')?.len() - 1;
    let start = item.place.start() - before.len();
    let (mut end, mut at) = (start, start);
    for line in text[start..].split_inclusive('\n') {
        let is_inside = at == start || line.bytes().take_while(|byte| *byte == b' ').count() > indent;
        at += line.len();
        if is_inside && !line.trim().is_empty() {
            end = at;
        } else if !is_filler(line) {
            break;
        }
    }
    Some((start..end, indent))
}
