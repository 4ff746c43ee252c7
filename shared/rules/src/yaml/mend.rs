//! Respells what Go's YAML library accepts and our YAML 1.2 parser does not, at the places where the parser fails.

use std::borrow::Cow;
use std::ops::Range;

use serde_saphyr::granit_parser::ErrorKind;

/// A file's text as the parser sees it.
pub(super) struct Mended<'a> {
    pub(super) text: Cow<'a, str>,
    /// From each offset on, how many bytes longer the text is than the original. In rising order.
    growth: Vec<(usize, isize)>,
}

impl<'a> Mended<'a> {
    pub(super) fn new(text: &'a str) -> Self {
        // In YAML 1.1 this is a line break. The two that stand in for it are as long, and count as one.
        let text = if text.contains('\u{85}') { text.replace('\u{85}', "\r\n").into() } else { text.into() };
        Self { text, growth: Vec::new() }
    }

    /// The offset in the original text.
    pub(super) fn original(&self, offset: usize) -> usize {
        let edits = self.growth.partition_point(|(from, _)| *from <= offset);
        offset.saturating_add_signed(-self.growth[..edits].last().map_or(0, |(_, growth)| *growth))
    }

    /// Mends the cause of an error at `at`, and says whether it could. `in_flow` is whether a bracket is known to be open.
    pub(super) fn mend(&mut self, kind: &ErrorKind, at: usize, in_flow: bool) -> bool {
        let Some((before, rest)) = self.text.split_at_checked(at) else { return false };
        let line_start = before.rfind(['\n', '\r']).map_or(0, |end| end + 1);
        let line = &self.text[line_start..];
        let indent = &line[..line.len() - line.trim_start_matches([' ', '\t']).len()];
        let (span, replacement) = match kind {
            ErrorKind::CommentNotSeparated if rest.starts_with('#') => (at..at, " ".to_owned()),
            ErrorKind::PlainScalarStartsWithDashFlowIndicator if rest.starts_with('-') => (at..at + 1, "'-'".into()),
            // A block scalar may start in the column of its key.
            ErrorKind::SimpleKeyExpected if rest.starts_with(['|', '>']) && before.trim_end().ends_with(':') => {
                (at..at, " ".into())
            }
            ErrorKind::UnknownQuotedScalarEscape => {
                let Some((offset, _)) = escapes(rest).find(|(_, escape)| escape.starts_with('\'')) else {
                    return false;
                };
                (at + offset..at + offset + 1, String::new())
            }
            // A plain value in brackets can end in a colon.
            ErrorKind::ExpectedFlowMappingSeparator if matches!(rest.as_bytes(), [b':', b',' | b'}', ..]) => {
                let value = before.rsplit_once(": ").map(|(_, value)| value.trim_start());
                let Some(value) = value.filter(|value| !value.contains(['\'', '"', ',', '{', '[', '\n'])) else {
                    return false;
                };
                (at - value.len()..at + 1, format!("'{value}:'"))
            }
            // An alias can be a key with no space before its colon.
            ErrorKind::UnknownAnchor => {
                let Some(alias) = rest.split_whitespace().next().and_then(|word| word.strip_suffix(':')) else {
                    return false;
                };
                (at + alias.len()..at + alias.len(), " ".into())
            }
            _ if indent.contains('\t') && (in_flow || before[..line_start].trim_end().ends_with(['{', '[', ','])) => {
                let is_about_tab = matches!(
                    kind,
                    ErrorKind::TabNotAllowed
                        | ErrorKind::TabInBlockIndentation
                        | ErrorKind::TabInIndentation
                        | ErrorKind::TabInPlainScalar
                );
                if !is_about_tab {
                    return false;
                }
                (line_start..line_start + indent.len(), " ".repeat(indent.len()))
            }
            _ => return false,
        };
        self.replace(span, &replacement)
    }

    fn replace(&mut self, span: Range<usize>, replacement: &str) -> bool {
        let (last_edit, growth) = self.growth.last().copied().unwrap_or_default();
        // The parser fails further on each time. If it did not, mending would never end.
        if span.start < last_edit {
            return false;
        }
        self.growth.push((span.start + replacement.len(), growth + replacement.len() as isize - span.len() as isize));
        self.text.to_mut().replace_range(span, replacement);
        true
    }
}

/// The offset of each backslash in the double-quoted scalar that starts `text`, and what follows it.
pub(super) fn escapes(text: &str) -> impl Iterator<Item = (usize, &str)> {
    let mut chars = text.char_indices().skip(1);
    std::iter::from_fn(move || {
        let (at, _) = chars.find(|(_, c)| matches!(c, '\\' | '"')).filter(|(_, c)| *c == '\\')?;
        chars.next();
        Some((at, &text[at + 1..]))
    })
    .fuse()
}
