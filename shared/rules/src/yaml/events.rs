//! Runs the event parser over a file, again after each spelling that had to be mended.

use std::sync::Arc;

use serde_saphyr::granit_parser::{self, ErrorKind, Marker, Parser, ScanError};

use super::mend::Mended;
use super::tree::{Builder, too_deep};
use super::{Node, hints, strict};
use crate::report::{Problem, Report, Source};

/// Bounds what is read again. Past it, the next spelling that needs mending is reported as an error.
const MAX_REREAD_BYTES: usize = 8 << 20;

pub(super) fn documents(source: &Arc<Source>, report: &mut Report) -> Result<Vec<Node>, Problem> {
    let (mut mended, mut reread) = (Mended::new(source.text()), 0);
    loop {
        let mut builder = Builder::default();
        let Some(error) = feed(source, &mended, &mut builder)? else {
            builder.problems.into_iter().for_each(|problem| report.add(problem));
            return Ok(builder.documents);
        };
        let at = offset(error.marker());
        // Shifting the text after an edit costs far less than parsing it.
        reread += at + mended.text.len() / 64;
        if reread > MAX_REREAD_BYTES || !mended.mend(error.kind(), at, builder.in_flow()) {
            return Err(syntax_error(source, &error, mended.original(at)));
        }
    }
}

/// The documents of a file of settings, and the problems that leave them usable. None of those quotes the file.
pub(super) fn settings(source: &Arc<Source>) -> Result<(Vec<Node>, Vec<Problem>), Problem> {
    let mut builder = Builder::for_settings();
    for event in Parser::new_from_str_with_options(source.text(), granit_parser::options! { emit_comments: false }) {
        let (event, span) = event.map_err(|error| unquoted_syntax_error(source, &error))?;
        builder.take(event, source.place(offset(&span.start)..offset(&span.end)))?;
    }
    Ok((builder.documents, builder.problems))
}

fn unquoted_syntax_error(source: &Arc<Source>, error: &ScanError) -> Problem {
    let at = offset(error.marker()).min(source.text().trim_end().len());
    let place = source.place(at..at);
    let (cause, hint) = match error.kind() {
        ErrorKind::UnexpectedCharacter { .. } => ("unexpected character".to_owned(), hints::for_syntax_error(&place)),
        ErrorKind::UnknownQuotedScalarEscape => ("unknown escape".to_owned(), Some(hints::DOUBLE_BACKSLASH.to_owned())),
        _ => (error.info().to_string(), hints::for_syntax_error(&place)),
    };
    place.problem("yaml-syntax", format!("invalid YAML: {cause}")).hint_if_any(hint)
}

/// Gives the syntax error that stopped the parser, if one did.
fn feed(source: &Arc<Source>, mended: &Mended<'_>, builder: &mut Builder) -> Result<Option<ScanError>, Problem> {
    // The first three bring the parser in line with libyaml, from which Go's library descends.
    let options = granit_parser::options! {
        bom_inside_document_as_content: true,
        block_scalar_eof_without_line_feed: true,
        block_scalar_indent_at_least_one: true,
        emit_anchor_events: true,
        emit_comments: false,
    };
    for event in Parser::new_from_str_with_options(&mended.text, options) {
        let (event, span) = match event {
            Ok(event) => event,
            Err(error) => return Ok(Some(error)),
        };
        let [start, end] = [span.start, span.end].map(|marker| mended.original(offset(&marker)));
        builder.take(event, source.place(start..end))?;
    }
    Ok(None)
}

fn offset(marker: &Marker) -> usize {
    marker.byte_offset().unwrap_or(marker.index())
}

fn syntax_error(source: &Arc<Source>, error: &ScanError, at: usize) -> Problem {
    let at = at.min(source.text().trim_end().len());
    let (place, rest) = (source.place(at..at), source.place(at..source.text().len()));
    match error.kind() {
        ErrorKind::RecursionLimitExceeded => return too_deep(place),
        // The parser points at the start of the string.
        ErrorKind::UnknownQuotedScalarEscape if let Err(problem) = strict::escape(&rest) => return problem,
        _ => {}
    }
    let hint = hints::for_syntax_error(&place);
    place.problem("yaml-syntax", format!("invalid YAML: {}", error.info())).hint_if_any(hint)
}
