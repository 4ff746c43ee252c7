//! A template's parameters and their values. A value is parsed and printed afresh, so its text never reaches a query.

use std::collections::BTreeMap;

use nightbell_series::Duration;

use super::placeholder::{Placeholder, is_name_character};
use super::unit::{DIMENSIONS, Dimension, Quantity, rounded};
use crate::load::fields::{self, Fields};
use crate::report::{Problem, Report};
use crate::yaml::{Node, Text};

pub(super) struct Parameter {
    kind: Kind,
    /// It has a value for each severity.
    pub(super) is_threshold: bool,
    pub(super) default: Option<Value>,
}

#[derive(Clone, Copy, PartialEq)]
enum Kind {
    Integer,
    Duration,
    Quantity(Dimension),
}

#[derive(Clone, Copy)]
pub(super) enum Value {
    Integer(i64),
    Duration(Duration),
    Quantity(Quantity),
}

pub(super) type Values<'a> = BTreeMap<&'a str, Value>;

impl Parameter {
    pub(super) fn read(name: &Text, node: &Node, report: &mut Report) -> Option<Self> {
        let is_word = name.chars().all(is_name_character) && name.starts_with(|c: char| !c.is_ascii_digit());
        if !is_word || &**name == "source" {
            let problem = name.node().problem("invalid-name", format!("a parameter cannot be called `{}`", &**name));
            report.add(
                problem.hint("use letters, digits and `_`, start with a letter, and leave `source` to the sources"),
            );
        }
        let fields = Fields::read(node, "a parameter", &["type", "dimension", "default", "threshold"], report)?;
        let is_threshold = fields.flag("threshold", report);
        let dimension = fields.choice("dimension", &DIMENSIONS, report);
        let kinds = [("integer", Some(Kind::Integer)), ("duration", Some(Kind::Duration)), ("quantity", None)];
        fields.required_text("type", "a parameter", report)?;
        let kind = fields.choice("type", &kinds, report)?;
        let kind = report.note(match (kind, fields.get("dimension")) {
            (Some(kind), None) => Ok(kind),
            (Some(_), Some(_)) => {
                Err(fields.problem("dimension", "conflicting-fields", "only a quantity has a `dimension`"))
            }
            (None, Some(_)) => Ok(Kind::Quantity(dimension?)),
            (None, None) => Err(fields.missing("dimension", "a quantity").hint("a plain number is `dimensionless`")),
        })?;
        let mut parameter = Self { kind, is_threshold, default: None };
        parameter.default = fields.get("default").and_then(|default| report.note(parameter.value(default)));
        Some(parameter)
    }

    pub(super) fn value(&self, node: &Node) -> Result<Value, Problem> {
        match self.kind {
            Kind::Duration => fields::duration(node).map(Value::Duration),
            Kind::Integer => {
                let integer = node.text().and_then(|text| text.parse().ok());
                integer.map(Value::Integer).ok_or_else(|| node.wrong_kind("a whole number"))
            }
            Kind::Quantity(dimension) => {
                let text = node.text().ok_or_else(|| node.wrong_kind("a number with a unit"))?;
                Quantity::parse(text, dimension).map(Value::Quantity).map_err(|cause| {
                    node.problem("wrong-dimension", cause).hint(format!("use a unit such as: {}", dimension.examples()))
                })
            }
        }
    }

    /// A value with which to check the template before any rule uses it.
    pub(super) fn example(&self) -> Value {
        match self.kind {
            Kind::Integer => Value::Integer(1),
            Kind::Duration => Value::Duration(Duration::MINUTE),
            Kind::Quantity(dimension) => Value::Quantity(Quantity { number: 1.0, unit: dimension.base() }),
        }
    }
}

impl Value {
    pub(super) fn in_expression(self, placeholder: &Placeholder<'_>) -> Result<String, Problem> {
        let text = match self {
            Self::Quantity(quantity) => {
                let dimension = quantity.unit.dimension;
                let number = quantity.to(placeholder.unit_of(dimension)?.unwrap_or(dimension.base()));
                if number.abs() < 1e21 { number.to_string() } else { format!("{number:e}") }
            }
            _ => self.in_text(placeholder)?,
        };
        // Without the brackets, `$x ^ 2` would negate the square.
        Ok(if text.starts_with('-') && placeholder.is_followed_by('^') { format!("({text})") } else { text })
    }

    pub(super) fn in_text(self, placeholder: &Placeholder<'_>) -> Result<String, Problem> {
        match self {
            Self::Integer(integer) => placeholder.refuse_unit().map(|()| integer.to_string()),
            Self::Duration(duration) => placeholder.refuse_unit().map(|()| duration.to_string()),
            Self::Quantity(quantity) => {
                let unit = placeholder.unit_of(quantity.unit.dimension)?;
                Ok(unit.map_or_else(|| quantity.autoscaled(), |unit| rounded(quantity.to(unit))))
            }
        }
    }
}
