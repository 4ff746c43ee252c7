//! The text that takes the place of a failed template, in Prometheus's words.

use crate::go::quote::quoted;
use crate::syntax::{Command, Include, Operand, Pipeline, Term};

/// Prometheus puts this before every template, so it counts in the columns of the first line.
const PREAMBLE: &str =
    "{{$labels := .Labels}}{{$externalLabels := .ExternalLabels}}{{$externalURL := .ExternalURL}}{{$value := .Value}}";

pub(super) struct Failure(pub(super) String);

#[derive(Clone, Copy)]
pub(super) enum Place<'a> {
    Start,
    Include(&'a Include),
    Pipeline(&'a Pipeline),
    Command(&'a Command),
    Operand(&'a Operand),
    /// The function that an operand starts with, without its fields.
    Function(&'a Operand),
}

impl Place<'_> {
    fn offset_and_text(self) -> (usize, String) {
        match self {
            Self::Start => (0, String::new()),
            Self::Include(include) => (include.offset, include.to_string()),
            Self::Pipeline(pipeline) => (pipeline.offset, pipeline.to_string()),
            Self::Command(command) => (command.offset, command.to_string()),
            Self::Function(Operand { term: Term::Function { function, offset }, .. }) => {
                (*offset, function.name.into())
            }
            Self::Operand(operand) | Self::Function(operand) => match operand.bare_group() {
                Some(pipeline) => Self::Pipeline(pipeline).offset_and_text(),
                None => (operand.offset, operand.to_string()),
            },
        }
    }
}

impl Failure {
    /// For a log, so it does not quote the template, which may hold a credential.
    pub(super) fn of_message(source: &str, place: Place<'_>, reason: &str) -> Self {
        let line = source[..place.offset_and_text().0].matches('\n').count() + 1;
        Self(format!("line {line} of the template: {reason}"))
    }

    pub(super) fn new(rule: &str, source: &str, running: Option<&[u8]>, place: Place<'_>, reason: &str) -> Self {
        let (offset, text) = place.offset_and_text();
        let before = &source[..offset];
        let line = before.matches('\n').count() + 1;
        let column = before.rfind('\n').map_or(PREAMBLE.len() + offset, |newline| offset - newline - 1);
        let name = format!("__alert_{rule}");
        let running = quoted(running.unwrap_or(name.as_bytes()));
        Self(format!(
            "<error expanding template: error executing template {name}: \
             template: {name}:{line}:{column}: executing {running} at <{text}>: {reason}>"
        ))
    }
}
