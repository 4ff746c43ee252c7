//! What `.Name` means after a value: a map's key, a struct's field or a method.

use crate::functions::{Function, methods};
use crate::value::{ANY_TYPE, Map, Value};

pub(crate) enum Member<'a> {
    /// `boxed` says that Go holds it in an `interface {}`, which then shows in errors in place of its type.
    Data {
        value: Value<'a>,
        boxed: bool,
    },
    Method(&'static Function),
}

#[inline]
pub(crate) fn member<'a>(
    receiver: &Value<'a>,
    boxed: bool,
    name: &str,
    has_arguments: bool,
) -> Result<Member<'a>, String> {
    match receiver {
        Value::Map(_) if has_arguments => Err(format!("{name} is not a method but has arguments")),
        Value::Map(map) => Ok(Member::Data { value: map.get(name), boxed: matches!(map, Map::Args(_)) }),
        Value::Data(map) if map.kind.is_map() => match methods::of(receiver, name) {
            Some(method) => Ok(Member::Method(method)),
            None if has_arguments => Err(format!("{name} is not a method but has arguments")),
            None => Ok(Member::Data { value: map.get(name.as_bytes()), boxed: false }),
        },
        Value::Missing => Ok(Member::Data { value: Value::Missing, boxed: false }),
        _ => match (receiver.field(name), has_arguments) {
            (Some(_), true) => Err(format!("{name} has arguments but cannot be invoked as function")),
            (Some(value), false) => Ok(Member::Data { value, boxed: name == "Value" }),
            (None, _) => methods::of(receiver, name).map(Member::Method).ok_or_else(|| absent(receiver, boxed, name)),
        },
    }
}

fn absent(receiver: &Value<'_>, boxed: bool, name: &str) -> String {
    let type_name = if boxed { ANY_TYPE } else { receiver.type_name() };
    match (receiver, name) {
        (Value::Nil, _) => format!("nil pointer evaluating {ANY_TYPE}.{name}"),
        (Value::Time(_) | Value::TimePointer(_), "wall" | "ext" | "loc") => {
            format!("{name} is an unexported field of struct type {type_name}")
        }
        _ => format!("can't evaluate field {name} in type {type_name}"),
    }
}
