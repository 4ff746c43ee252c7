//! A file's text, and places in it.

use std::fmt;
use std::ops::Range;
use std::sync::{Arc, OnceLock};

/// The decoded text of a file.
pub(crate) struct Source {
    text: String,
    /// Found only once a line number is needed, which for a valid file is never.
    line_starts: OnceLock<Vec<usize>>,
}

/// A stretch of a file.
#[derive(Clone, Debug)]
pub(crate) struct Place {
    source: Arc<Source>,
    span: Range<usize>,
}

impl Source {
    pub(crate) fn new(text: String) -> Arc<Self> {
        Arc::new(Self { text, line_starts: OnceLock::new() })
    }

    pub(crate) fn text(&self) -> &str {
        &self.text
    }

    /// A span that overshoots or splits a character is moved to the nearest that does not.
    pub(crate) fn place(self: &Arc<Self>, span: Range<usize>) -> Place {
        let start = self.text.floor_char_boundary(span.start);
        Place { source: Arc::clone(self), span: start..self.text.ceil_char_boundary(span.end.max(start)) }
    }

    fn line_starts(&self) -> &[usize] {
        self.line_starts.get_or_init(|| {
            let breaks = self.text.match_indices(['\n', '\r']).filter(|(at, _)| !self.text[*at..].starts_with("\r\n"));
            [0].into_iter().chain(breaks.map(|(at, _)| at + 1)).collect()
        })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} bytes", self.text.len())
    }
}

impl Place {
    pub(crate) fn source(&self) -> &Arc<Source> {
        &self.source
    }

    pub(crate) fn start(&self) -> usize {
        self.span.start
    }

    pub(crate) fn len(&self) -> usize {
        self.span.len()
    }

    pub(crate) fn text(&self) -> &str {
        &self.source.text[self.span.clone()]
    }

    /// The number of the line it starts on, and that line's text before it and from it on.
    pub(crate) fn line(&self) -> (usize, &str, &str) {
        let (text, starts) = (self.source.text(), self.source.line_starts());
        let line = starts.partition_point(|&start| start <= self.span.start);
        let end = starts.get(line).copied().unwrap_or(text.len());
        (line, &text[starts[line - 1]..self.span.start], text[self.span.start..end].trim_end_matches(['\n', '\r']))
    }
}
