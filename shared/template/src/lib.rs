//! Label and annotation templates: Go's `text/template` with Prometheus's functions, parsed once and rendered often.
//! A [`MessageTemplate`] is the same language with Alertmanager's data and functions.
//!
//! It touches nothing: no I/O and no clock. A template that calls `query` hands the expression back to its caller.

mod data;
mod functions;
mod go;
pub mod go_regex;
mod inspect;
mod limits;
mod message;
mod plain;
mod run;
mod scope;
mod syntax;
mod text;
mod value;

use std::collections::HashMap;

use nightbell_series::{Labels, Sample, Timestamp};

use crate::go::float::Notation;
use crate::inspect::Usage;
pub use crate::message::{MessageAlert, MessageData, MessageTemplate, Piece};
use crate::plain::Plain;
pub use crate::scope::Particulars;
use crate::scope::Scope;
use crate::syntax::{Node, Tree};

/// In [`Template::queries`], stands for a piece that only rendering can give.
pub const UNKNOWN_TEXT: char = '\u{fffc}';

/// What the querier answered to each expression that a template asked for, or why it did not.
pub type QueryResults = HashMap<String, Result<Vec<Sample>, String>>;

/// Something wrong at one place in a template.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{message}")]
pub struct ParseError {
    /// The place, in bytes from the start of the source.
    pub offset: usize,
    /// What is wrong.
    pub message: String,
}

/// Rendering stopped at a `query` of this expression. Put its result in [`Context::queries`] and render again.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NeedsQuery(pub String);

/// All that a template can see of one alert.
#[derive(Clone, Copy, Debug)]
pub struct Context<'a> {
    /// The alerting rule's name, which shows in error texts.
    pub rule: &'a str,
    /// `$labels`: the series's labels, with `__name__` where it has one.
    pub labels: &'a Labels,
    /// `$value`.
    pub value: f64,
    /// `$values`: each named query's value, in any order.
    pub values: &'a [(&'a str, f64)],
    /// `$externalLabels`.
    pub external_labels: &'a Labels,
    /// `$externalURL`.
    pub external_url: &'a str,
    /// The evaluation time, which `now` returns.
    pub now: Timestamp,
    /// The results that `query` reads.
    pub queries: &'a QueryResults,
}

/// What a template has beyond Prometheus's variables and functions.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Dialect {
    /// `$values`, for a rule with `queries`.
    pub values: bool,
    /// vmalert's variables and functions.
    pub vmalert: bool,
}

/// A parsed template.
#[derive(Clone, Debug)]
pub struct Template {
    tree: std::sync::Arc<Tree>,
    plain: Option<Plain>,
    calls_query: bool,
    uses_value: bool,
}

impl Template {
    /// Parses the template of a rule with `queries`, which also has `$values`.
    pub fn parse(source: &str) -> Result<Self, ParseError> {
        Self::parse_as(source, Dialect { values: true, vmalert: false })
    }

    /// Parses the template of an ordinary alerting rule.
    pub fn parse_plain(source: &str) -> Result<Self, ParseError> {
        Self::parse_as(source, Dialect::default())
    }

    /// Parses a template in any dialect.
    pub fn parse_as(source: &str, dialect: Dialect) -> Result<Self, ParseError> {
        let tree = syntax::parse(source, dialect)?;
        let Usage { calls_query, uses_value, .. } = Usage::of(&tree);
        Ok(Self { plain: Plain::of(&tree), tree: tree.into(), calls_query, uses_value })
    }

    /// Appends the rendered text to `out`, or `<error expanding template: …>` if the template fails.
    ///
    /// `out` is unchanged when the result is [`NeedsQuery`].
    pub fn render(&self, context: &Context<'_>, out: &mut String) -> Result<(), NeedsQuery> {
        self.render_with(context, &Particulars::default(), out)
    }

    /// The same, with what vmalert's dialect can see besides.
    pub fn render_with(
        &self,
        context: &Context<'_>,
        particulars: &Particulars<'_>,
        out: &mut String,
    ) -> Result<(), NeedsQuery> {
        let particulars = self.tree.dialect.vmalert.then_some(particulars);
        match self.constant() {
            Some(text) => out.push_str(text),
            None if self.plain.as_ref().is_some_and(|plain| plain.render(context.labels, out)) => {}
            None => run::render(&self.tree, &Scope { context, particulars }, out)?,
        }
        Ok(())
    }

    /// The text, if the template has no actions.
    pub fn constant(&self) -> Option<&str> {
        match self.tree.body.as_slice() {
            [] => Some(""),
            [Node::Text(text)] => Some(text),
            _ => None,
        }
    }

    /// Whether it calls `query` anywhere.
    pub fn calls_query(&self) -> bool {
        self.calls_query
    }

    /// The expressions that it gives to `query`, with [`UNKNOWN_TEXT`] for the pieces that it computes.
    pub fn queries(&self) -> Vec<String> {
        if self.calls_query { inspect::queries(&self.tree) } else { Vec::new() }
    }

    /// Whether it reads `$value`, `.Value` or `$values`.
    pub fn uses_value(&self) -> bool {
        self.uses_value
    }

    /// The labels that it reads by a fixed name and expects to exist, sorted. A label that it tests is left out.
    pub fn label_names(&self) -> Vec<String> {
        Usage::of(&self.tree).expected_labels()
    }

    /// The places that fail, or print a `%!` mismatch, whenever rendering reaches them.
    pub fn faults(&self) -> Vec<ParseError> {
        inspect::faults(&self.tree)
    }
}

/// Escapes text for a URL's query, as Go's `url.QueryEscape` does.
pub fn query_escape(text: &str) -> String {
    text::written(|out| go::escape::query(text.as_bytes(), out))
}

/// The path and query of the Prometheus page that shows an expression as a table.
pub fn table_link(expr: &str) -> String {
    text::written(|out| functions::address::table_link(expr.as_bytes(), out))
}

/// The shortest exact form with an exponent, as Prometheus's API gives an alert's value: `1.25e+01`.
pub fn format_exponent(value: f64) -> String {
    text::written(|out| go::float::write(value, Notation::Exponent, None, out))
}

/// A float as Go's `%v` prints it: `12.5`, `1e+06`.
pub fn format_float(value: f64) -> String {
    text::written(|out| go::float::write(value, Notation::General, None, out))
}
