//! `$name`, `${name}` and `${name(unit)}`.

use std::ops::Range;

use super::unit::{Dimension, Unit};
use crate::report::Problem;
use crate::yaml::{Rewriter, Text};

/// The most that one expression, label or annotation may expand to.
const MAX_EXPANDED_BYTES: usize = 1 << 20;

pub(super) struct Placeholder<'a> {
    text: &'a Text,
    pub(super) span: Range<usize>,
    /// `params.max` is one name.
    pub(super) name: &'a str,
    pub(super) unit: Option<&'a str>,
}

pub(super) fn is_name_character(c: char) -> bool {
    c.is_ascii_alphanumeric() || c == '_'
}

impl<'a> Placeholder<'a> {
    /// What the `$` at `start` begins, or `None` if it begins no name.
    pub(super) fn at(text: &'a Text, start: usize) -> Result<Option<Self>, Problem> {
        let rest = &text[start + 1..];
        let Some(braced) = rest.strip_prefix('{') else {
            let word = rest.strip_prefix("params.").unwrap_or(rest);
            let length = rest.len() - word.trim_start_matches(is_name_character).len();
            let is_name = rest.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
            return Ok(is_name.then(|| Self {
                text,
                span: start..start + 1 + length,
                name: &rest[..length],
                unit: None,
            }));
        };
        let unclosed = || text.place(start..start + 2).problem("invalid-placeholder", "this `${` has no `}`");
        let (inside, _) = braced.split_once('}').ok_or_else(unclosed)?;
        let call = inside.trim_end().strip_suffix(')').and_then(|call| call.split_once('('));
        let (name, unit) = call.map_or((inside, None), |(name, unit)| (name, Some(unit.trim())));
        Ok(Some(Self { text, span: start..start + inside.len() + 3, name: name.trim(), unit }))
    }

    pub(super) fn problem(&self, name: &'static str, message: impl Into<String>) -> Problem {
        self.text.place(self.span.clone()).problem(name, message)
    }

    pub(super) fn is_followed_by(&self, c: char) -> bool {
        self.text[self.span.end..].trim_start().starts_with(c)
    }

    /// The unit it asks for, which must be of `dimension`.
    pub(super) fn unit_of(&self, dimension: Dimension) -> Result<Option<Unit>, Problem> {
        let unit = self.unit.map(|symbol| dimension.unit(symbol)).transpose();
        unit.map_err(|cause| {
            self.problem("wrong-dimension", cause).hint(format!("use a unit such as: {}", dimension.examples()))
        })
    }

    pub(super) fn refuse_unit(&self) -> Result<(), Problem> {
        let problem =
            |_| Err(self.problem("wrong-dimension", format!("`{}` is not a quantity, so it takes no unit", self.name)));
        self.unit.map_or(Ok(()), problem)
    }

    /// Writes `replacement` in its place.
    pub(super) fn fill(&self, out: &mut Rewriter<'_>, replacement: &str) -> Result<(), Problem> {
        if out.so_far().len() + replacement.len() > MAX_EXPANDED_BYTES {
            return Err(self.problem("limit", format!("this expands to more than {} MiB", MAX_EXPANDED_BYTES >> 20)));
        }
        out.replace(self.span.clone(), replacement);
        Ok(())
    }
}
