//! Refuses what YAML 1.2 allows and Go's library does not, so that a file that loads here also loads in Prometheus.

use serde_saphyr::granit_parser::YamlVersion;

use super::Style;
use super::hints::DOUBLE_BACKSLASH;
use super::mend::escapes;
use crate::report::{Place, Problem};

/// Line breaks to Go's library, text to ours.
pub(super) const SEPARATORS: [char; 2] = ['\u{2028}', '\u{2029}'];

fn refused(within: &Place, offset: usize, length: usize, cause: &str, hint: &str) -> Problem {
    let start = within.start() + offset;
    within.source().place(start..start + length).problem("yaml-syntax", format!("invalid YAML: {cause}")).hint(hint)
}

/// Checks a scalar as it was written at `place`.
pub(super) fn scalar(place: &Place, style: Style, in_flow: bool) -> Result<(), Problem> {
    let written = place.text();
    let separator = written
        .trim_end()
        .match_indices(SEPARATORS)
        .find(|(at, c)| !written[at + c.len()..].starts_with([' ', '\n', '\r']));
    let symbol = written.starts_with(':').then_some(0).or_else(|| written.find('?'));
    match (style, separator, symbol) {
        (Style::DoubleQuoted, ..) => escape(place),
        (Style::Plain | Style::Block, Some((at, _)), _) => Err(refused(
            place,
            at,
            1,
            "a Unicode line separator ends the line here",
            "remove it, or put the text in quotes",
        )),
        (Style::Plain, _, Some(at)) if in_flow => Err(refused(
            place,
            at,
            1,
            "unquoted text inside brackets cannot have this symbol",
            "put the text in quotes",
        )),
        _ => Ok(()),
    }
}

/// Checks the escapes of the double-quoted scalar that starts `place`.
pub(super) fn escape(place: &Place) -> Result<(), Problem> {
    for (at, rest) in escapes(place.text()) {
        let code = rest.strip_prefix('u').and_then(|hex| u16::from_str_radix(hex.get(..4)?, 16).ok());
        if matches!(code, Some(0xd800..=0xdfff)) {
            let hint = "write the character itself, or `\\U` and its eight hexadecimal digits";
            return Err(refused(place, at, 6, "an escape cannot be half of a surrogate pair", hint));
        }
        if let Some(unknown) = rest.chars().next().filter(|c| !"0abtnvfre \t\r\n\u{85}\"'\\N_LPxuU".contains(*c)) {
            return Err(refused(place, at, 2, &format!("unknown escape `\\{unknown}`"), DOUBLE_BACKSLASH));
        }
    }
    Ok(())
}

/// A missing key would take its value, perhaps a whole list of rules, out of the file unnoticed.
pub(super) fn null_key(place: &Place) -> Result<(), Problem> {
    if matches!(place.text(), "" | ":") {
        Err(refused(place, 0, 1, "this `:` has no key", "put the key before it"))
    } else {
        Ok(())
    }
}

pub(super) fn version(place: &Place, version: Option<YamlVersion>) -> Result<(), Problem> {
    match version.filter(|version| *version != YamlVersion::new(1, 1)) {
        Some(_) => Err(refused(place, 0, 1, "only version 1.1 can be declared", "remove the `%YAML` line")),
        None => Ok(()),
    }
}

pub(super) fn anchor(place: &Place, name: &str) -> Result<(), Problem> {
    if name.chars().all(|c| c.is_ascii_alphanumeric() || matches!(c, '-' | '_')) {
        return Ok(());
    }
    Err(refused(place, 0, place.len(), "this is not the name of an anchor", "use only letters, digits, `-` and `_`"))
}

/// Checks what lies between two values outside any brackets, where a tab cannot start a line or follow a dash.
pub(super) fn gap(gap: &Place, after_plain: bool) -> Result<(), Problem> {
    let starts_line = gap.start() == 0 || gap.source().text()[..gap.start()].ends_with(['\n', '\r']);
    let (mut start, comments) = (0, gap.text().find('#').zip(gap.text().rfind('#')));
    for line in gap.text().split_inclusive(['\n', '\r']) {
        // Go's library skips tabs between two comments.
        let is_checked =
            (start > 0 || starts_line) && comments.is_none_or(|(first, last)| start <= first || last < start);
        let lead = line.split_once('\t').map(|(lead, _)| lead).filter(|_| is_checked);
        // An indented tab may be taken as part of the plain scalar before it.
        let is_scalars = |lead: &str| after_plain && lead.starts_with(' ') && !lead.contains('-');
        if let Some(lead) = lead.filter(|lead| lead.trim_matches([' ', '-']).is_empty() && !is_scalars(lead)) {
            return Err(refused(gap, start + lead.len(), 1, "a tab cannot come here", "use spaces"));
        }
        start += line.len();
    }
    Ok(())
}
