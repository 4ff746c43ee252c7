//! A problem as data, and its drawing with a caret.

use std::fmt;

use serde::Serialize;

use super::Problem;

/// Characters of a long line kept on each side of the caret.
const CONTEXT: usize = 60;
const MAX_MESSAGE: usize = 400;

/// Whether a problem stops a file from loading.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "snake_case")]
pub enum Severity {
    /// The file does not load.
    Error,
    /// The file loads, but will probably not do what was meant.
    Warning,
}

/// One problem in a file.
#[derive(Clone, Debug, PartialEq, Eq, Serialize)]
#[non_exhaustive]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// The kind of problem, as a stable kebab-case name.
    pub name: &'static str,
    /// From 1.
    pub line: usize,
    /// In characters, from 1.
    pub column: usize,
    /// The cause, on one line.
    pub message: String,
    /// What to do about it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub hint: Option<String>,
    /// The group it lies in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub group: Option<String>,
    /// The rule it lies in.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub rule: Option<String>,
    /// The line, or the part of a long line around the problem.
    pub source: String,
    /// How many characters of `source` come before the caret.
    pub caret: usize,
    /// How many characters the caret covers; at least one.
    pub width: usize,
}

impl Diagnostic {
    pub(crate) fn new(severity: Severity, problem: Problem) -> Self {
        let Problem { place, name, message, hint } = problem;
        let (line, before, rest) = place.line();
        let column = before.chars().count() + 1;
        let shown_from = before.char_indices().nth_back(CONTEXT).filter(|_| column > 2 * CONTEXT);
        let mut source = shown_from.map_or_else(|| before.to_owned(), |(start, _)| format!("…{}", &before[start..]));
        let caret = source.chars().count();
        let shown_to = rest.char_indices().nth(3 * CONTEXT - caret).map(|(end, _)| end);
        let shown = &rest[..shown_to.unwrap_or(rest.len())];
        source.extend([shown, shown_to.map_or("", |_| "…")]);
        Self {
            severity,
            name,
            line,
            column,
            message: shortened(&message),
            hint: hint.as_deref().map(shortened),
            group: None,
            rule: None,
            source: source.chars().map(visible).collect(),
            caret,
            width: shown.char_indices().take_while(|(offset, _)| *offset < place.len()).count().max(1),
        }
    }

    /// One line: `FILE:LINE:COLUMN: error: cause`. A warning ends with its name in brackets.
    pub fn headline(&self, file: &str) -> String {
        let Self { severity, line, column, message, name, .. } = self;
        match severity {
            Severity::Error => format!("{file}:{line}:{column}: {severity}: {message}"),
            Severity::Warning => format!("{file}:{line}:{column}: {severity}: {message} [{name}]"),
        }
    }

    /// The headline, the source with a caret, the group and rule, and the hint. It does not end in a line break.
    pub fn render(&self, file: &str) -> String {
        format!("{}\n{}", self.headline(file), self.excerpt())
    }

    /// What [`Self::render`] puts below the headline.
    pub fn excerpt(&self) -> String {
        let gutter = " ".repeat(self.line.to_string().len());
        let mut lines = vec![
            format!(" {} | {}", self.line, self.source),
            format!(" {gutter} | {}{}", " ".repeat(self.caret), "^".repeat(self.width)),
        ];
        if let Some(group) = &self.group {
            let rule = self.rule.as_ref().map(|rule| format!(", rule `{rule}`")).unwrap_or_default();
            lines.push(format!(" {gutter} = in group `{group}`{rule}"));
        }
        lines.extend(self.hint.iter().map(|hint| format!(" {gutter} = hint: {hint}")));
        lines.join("\n")
    }
}

impl fmt::Display for Severity {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Error => "error",
            Self::Warning => "warning",
        })
    }
}

/// Users' text must not move the cursor of the terminal that shows it.
fn visible(c: char) -> char {
    match c {
        '\t' => '→',
        '\n' => '↵',
        _ if c.is_control() || matches!(c, '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}') => '\u{fffd}',
        _ => c,
    }
}

/// One line of bounded length. The middle goes, because a message says its cause after the text it quotes.
pub(super) fn shortened(text: &str) -> String {
    let head = text.char_indices().nth(MAX_MESSAGE / 2);
    match head.zip(text.char_indices().nth_back(MAX_MESSAGE / 2)) {
        Some(((head, _), (tail, _))) if head < tail => {
            text[..head].chars().chain(['…']).chain(text[tail..].chars()).map(visible).collect()
        }
        _ => text.chars().map(visible).collect(),
    }
}
