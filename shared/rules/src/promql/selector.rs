//! Vector selectors: a metric name, label matchers, or both.

use std::ops::Range;

use nightbell_series::{Labels, METRIC_NAME};
use nightbell_template::go_regex;

use super::Fault;
use super::cursor::Cursor;
use super::lexer::{Kind, Token};

/// One selector of an expression.
#[derive(Clone, Debug)]
pub(crate) struct VectorSelector {
    /// From its name to its `}`, without any range or offset.
    pub(crate) span: Range<usize>,
    /// Where more matchers can go: just after its `{`, if it has one.
    pub(crate) braces: Option<usize>,
    pub(super) matchers: Vec<Matcher>,
}

#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Matcher {
    pub(super) name: String,
    pub(super) operator: &'static str,
    pub(super) value: String,
}

/// The label, operator (`=`, `!=`, `=~` or `!~`) and value of each matcher of a selector such as `up{job="a"}`.
pub fn parse_selector(text: &str) -> Result<Vec<(String, &'static str, String)>, String> {
    let read = || {
        let mut cursor = Cursor::new(text)?;
        let name = if cursor.next.kind == Kind::Word { Some(cursor.advance()?) } else { None };
        let selector = VectorSelector::read(&mut cursor, name.as_ref())?;
        if cursor.next.kind == Kind::End { Ok(selector) } else { Err(cursor.unexpected("the end of the selector")) }
    };
    let matchers = read().map_err(|fault| fault.message)?.matchers;
    Ok(matchers.into_iter().map(|matcher| (matcher.name, matcher.operator, matcher.value)).collect())
}

impl VectorSelector {
    /// The one metric it can select.
    pub(crate) fn metric(&self) -> Option<&str> {
        self.fixed(METRIC_NAME)
    }

    /// The value to which it holds a label.
    pub(crate) fn fixed(&self, label: &str) -> Option<&str> {
        let matcher = self.matchers.iter().find(|matcher| matcher.name == label && matcher.operator == "=")?;
        Some(&matcher.value)
    }

    /// Whether it cannot select a series that has `labels`, going by its `=` and `!=` matchers.
    pub(crate) fn excludes(&self, labels: &Labels) -> bool {
        self.matchers.iter().any(|matcher| match (matcher.operator, labels.get(&matcher.name)) {
            ("=", Some(value)) => value != matcher.value,
            ("!=", Some(value)) => value == matcher.value,
            _ => false,
        })
    }

    /// Reads the matchers, if any, that follow `name`.
    pub(super) fn read(cursor: &mut Cursor<'_>, name: Option<&Token<'_>>) -> Result<Self, Fault> {
        let start = name.unwrap_or(&cursor.next).span.start;
        let mut matchers = Vec::from_iter(name.map(|name| Matcher::metric(name.text)));
        let braces = cursor.take(&["{"])?.map(|_| cursor.end);
        while braces.is_some() && cursor.take(&["}"])?.is_none() {
            let span = cursor.span();
            let matcher = Matcher::read(cursor)?;
            if name.is_some() && matcher.name == METRIC_NAME {
                return Err(Fault::new(span, "the metric name is set twice"));
            }
            matchers.push(matcher);
            if cursor.at(&["}"]).is_none() {
                cursor.expect(",", "`,` or `}`")?;
            }
        }
        let span = start..cursor.end;
        let is_regex = |matcher: &&Matcher| matcher.operator.ends_with('~');
        // Compiling a regular expression is slow, so those are asked last.
        let mut asked = matchers.iter().filter(|matcher| !is_regex(matcher)).chain(matchers.iter().filter(is_regex));
        if asked.all(Matcher::matches_empty) {
            return Err(Fault::new(span, "a selector needs a metric name, or a matcher that an empty label fails"));
        }
        Ok(Self { span, braces, matchers })
    }
}

impl Matcher {
    fn metric(name: &str) -> Self {
        Self { name: METRIC_NAME.into(), operator: "=", value: name.into() }
    }

    fn read(cursor: &mut Cursor<'_>) -> Result<Self, Fault> {
        let (name, quoted) = match &cursor.next.kind {
            Kind::Word => (cursor.next.text.to_owned(), false),
            Kind::String(name) => (String::from_utf8_lossy(name).into_owned(), true),
            _ if cursor.next.text == "{" => {
                return Err(cursor.unexpected("a label name").hint("`expr` is not a template, so `{{` has no meaning"));
            }
            _ => return Err(cursor.unexpected("a label name or `}`")),
        };
        cursor.advance()?;
        let Some(operator) = cursor.take(&["=", "!=", "=~", "!~"])? else {
            return if quoted { Ok(Self::metric(&name)) } else { Err(cursor.unexpected("`=`, `!=`, `=~` or `!~`")) };
        };
        let Kind::String(bytes) = &cursor.next.kind else {
            return Err(cursor.unexpected("a quoted label value"));
        };
        let value = String::from_utf8_lossy(bytes).into_owned();
        if operator.ends_with('~') {
            go_regex::validate(&value)
                .map_err(|cause| Fault::new(cursor.span(), format!("invalid regular expression: {cause}")))?;
        }
        cursor.advance()?;
        Ok(Self { name, operator, value })
    }

    fn matches_empty(&self) -> bool {
        let matches = match self.operator {
            "=" | "!=" => self.value.is_empty(),
            _ => go_regex::compile(&self.value).is_ok_and(|regex| regex.is_match("")),
        };
        matches != self.operator.starts_with('!')
    }
}
