//! `eq`, `lt` and their kin. Integers of any type compare with each other, but not with floats.

use std::rc::Rc;

use super::Call;
use super::signature::Outcome;
use crate::go::print::described;
use crate::value::Value;

type Verdict = Result<bool, String>;

/// Go's classes of type. Only values of one class can be compared.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Class {
    Bool,
    Integer,
    Float,
    Complex,
    String,
    Composite(Shape),
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Shape {
    Nothing,
    Map,
    Slice,
    Struct,
    Pointer,
}

fn class(value: &Value<'_>) -> Class {
    match value {
        Value::Bool(_) => Class::Bool,
        Value::Int(..) => Class::Integer,
        Value::Float(_) => Class::Float,
        Value::Complex(..) => Class::Complex,
        Value::String(_) | Value::Html(_) => Class::String,
        Value::Missing | Value::Nil => Class::Composite(Shape::Nothing),
        Value::Map(_) => Class::Composite(Shape::Map),
        Value::Vector(_) | Value::Bytes(_) => Class::Composite(Shape::Slice),
        Value::Data(data) if data.kind.is_map() => Class::Composite(Shape::Map),
        Value::Data(data) if data.kind.is_slice() => Class::Composite(Shape::Slice),
        Value::Alert(_) | Value::Time(_) | Value::Data(_) => Class::Composite(Shape::Struct),
        Value::Sample(..) | Value::TimePointer(_) | Value::DurationPointer(_) | Value::Location { .. } => {
            Class::Composite(Shape::Pointer)
        }
    }
}

pub(super) fn by<'a>(call: &Call<'_, 'a>, test: fn(&Value<'a>, &Value<'a>) -> Verdict) -> Outcome<'a> {
    test(&call.arguments[0], &call.arguments[1]).map(Value::Bool)
}

pub(super) fn equals_any<'a>(subject: &Value<'a>, candidates: &[Value<'a>]) -> Outcome<'a> {
    if candidates.is_empty() {
        return Err("missing argument for comparison".to_owned());
    }
    candidates.iter().try_fold(false, |found, candidate| Ok(found || equal(subject, candidate)?)).map(Value::Bool)
}

pub(super) fn equal(a: &Value<'_>, b: &Value<'_>) -> Verdict {
    Ok(match (a, b) {
        (Value::String(a) | Value::Html(a), Value::String(b) | Value::Html(b)) => **a == **b,
        (Value::Float(a), Value::Float(b)) => a == b,
        (Value::Int(a, _), Value::Int(b, _)) => a == b,
        (Value::Bool(a), Value::Bool(b)) => a == b,
        (Value::Complex(a, i), Value::Complex(b, j)) => a == b && i == j,
        (Value::Time(a), Value::Time(b)) => a == b,
        (Value::Sample(a, a_call), Value::Sample(b, b_call)) => std::ptr::eq(*a, *b) && a_call == b_call,
        (Value::TimePointer(a), Value::TimePointer(b)) => Rc::ptr_eq(a, b),
        (Value::DurationPointer(a), Value::DurationPointer(b)) => Rc::ptr_eq(a, b),
        (Value::Location { local: a }, Value::Location { local: b }) => a == b,
        _ if a.is_nil() || b.is_nil() => a.is_nil() && b.is_nil(),
        _ => return unlike(a, b),
    })
}

/// Equality of two values that are of different types, or of a type that has none.
fn unlike(a: &Value<'_>, b: &Value<'_>) -> Verdict {
    let (a_type, b_type) = (a.type_name(), b.type_name());
    match (class(a), class(b)) {
        (Class::Composite(a_shape), Class::Composite(b_shape)) if a_shape != b_shape => {
            Err(format!("non-comparable types {}: {a_type}, {b_type}: {}", described(a, 's'), described(b, 'v')))
        }
        (Class::Composite(_), Class::Composite(shape)) if shape == Shape::Pointer || matches!(b, Value::Time(_)) => {
            Ok(false)
        }
        (Class::Composite(_), Class::Composite(_)) => {
            Err(format!("non-comparable type {}: {b_type}", described(b, 's')))
        }
        _ => Err(incompatible(a, b)),
    }
}

fn incompatible(a: &Value<'_>, b: &Value<'_>) -> String {
    format!("incompatible types for comparison: {} and {}", a.type_name(), b.type_name())
}

pub(super) fn less<'a>(a: &Value<'a>, b: &Value<'a>) -> Verdict {
    let is_basic = |value| !matches!(class(value), Class::Composite(_));
    match (a, b) {
        (Value::Float(a), Value::Float(b)) => Ok(a < b),
        (Value::Int(a, _), Value::Int(b, _)) => Ok(a < b),
        (Value::String(a) | Value::Html(a), Value::String(b) | Value::Html(b)) => Ok(**a < **b),
        _ if is_basic(a) && is_basic(b) && class(a) != class(b) => Err(incompatible(a, b)),
        _ => Err("invalid type for comparison".to_owned()),
    }
}

pub(super) fn at_most<'a>(a: &Value<'a>, b: &Value<'a>) -> Verdict {
    Ok(less(a, b)? || equal(a, b)?)
}
