//! `len`, `index`, `slice` and `args`.

use super::Call;
use super::signature::Outcome;
use crate::limits::ARGS_NESTING;
use crate::text;
use crate::value::{Args, IntType, Map, Value};

pub(super) fn len<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    match &call.arguments[0] {
        Value::Missing => Err("reflect: call of reflect.Value.Type on zero Value".to_owned()),
        Value::Nil => Err("len of nil pointer".to_owned()),
        item => {
            item.len().map(|len| Value::int(len as i64)).ok_or_else(|| format!("len of type {}", item.pointee_name()))
        }
    }
}

pub(super) fn index<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    match &call.arguments[0] {
        Value::Missing | Value::Nil => Err("index of untyped nil".to_owned()),
        item => call.arguments[1..].iter().try_fold(item.clone(), |item, key| element(&item, key)),
    }
}

fn element<'a>(item: &Value<'a>, key: &Value<'a>) -> Outcome<'a> {
    match (item, key) {
        (Value::Missing | Value::Nil, _) => Err("index of nil pointer".to_owned()),
        (Value::Map(map), Value::String(key)) => Ok(map.get(&text::repaired(key))),
        (Value::Data(map), Value::String(key)) if map.kind.is_map() => Ok(map.get(key)),
        (Value::Data(map), _) if map.kind.is_map() => {
            Err(format!("value has type {}; should be string", key.type_name()))
        }
        (Value::Map(_), Value::Missing | Value::Nil) => Err("value is nil; should be of type string".to_owned()),
        (Value::Map(_), _) => Err(format!("value has type {}; should be string", key.type_name())),
        _ => {
            let len = item.len().ok_or_else(|| format!("can't index item of type {}", item.pointee_name()))?;
            let at = position(key, len)?;
            let found = match item {
                Value::Vector(vector) => vector.get(at),
                Value::Data(data) => data.items.get(at).cloned(),
                _ => item.bytes().get(at).map(|&byte| Value::Int(byte.into(), IntType::Uint8)),
            };
            let kind = if matches!(item, Value::String(_) | Value::Html(_)) { "string" } else { "slice" };
            found.ok_or_else(|| format!("reflect: {kind} index out of range"))
        }
    }
}

fn position(key: &Value<'_>, greatest: usize) -> Result<usize, String> {
    match key {
        Value::Int(at, _) => {
            usize::try_from(*at).ok().filter(|&at| at <= greatest).ok_or_else(|| format!("index out of range: {at}"))
        }
        Value::Missing => Err("cannot index slice/array with nil".to_owned()),
        _ => Err(format!("cannot index slice/array with type {}", key.type_name())),
    }
}

pub(super) fn slice<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let (item, keys) = (&call.arguments[0], &call.arguments[1..]);
    let capacity = match item {
        Value::Missing | Value::Nil => return Err("slice of untyped nil".to_owned()),
        _ if keys.len() > 3 => return Err(format!("too many slice indexes: {}", keys.len())),
        Value::String(_) | Value::Html(_) if keys.len() == 3 => return Err("cannot 3-index slice a string".to_owned()),
        Value::String(text) | Value::Html(text) | Value::Bytes(text) => text.len(),
        Value::Vector(vector) => vector.capacity(),
        Value::Data(data) if data.kind.is_slice() => data.items.len(),
        _ => return Err(format!("can't slice item of type {}", item.pointee_name())),
    };
    let mut bounds = [0, item.len().unwrap_or(0), capacity];
    for (bound, key) in bounds.iter_mut().zip(keys) {
        *bound = position(key, capacity)?;
    }
    if let Some(pair) = bounds.windows(2).find(|pair| pair[0] > pair[1]) {
        return Err(format!("invalid slice index: {} > {}", pair[0], pair[1]));
    }
    let [start, end, capacity] = bounds;
    Ok(match item {
        Value::String(text) => Value::String(text.part(start..end)),
        Value::Html(text) => Value::Html(text.part(start..end)),
        Value::Bytes(text) => Value::Bytes(text.part(start..end)),
        Value::Vector(vector) => Value::Vector(vector.part(start..end, capacity)),
        Value::Data(data) => {
            call.workspace.budget.spend(end - start)?;
            data.kind.of(data.items[start..end].to_vec())
        }
        _ => Value::Missing,
    })
}

pub(super) fn args<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let nesting_of = |item: &Value<'_>| if let Value::Map(Map::Args(inner)) = item { inner.nesting } else { 0 };
    let nesting = call.arguments.iter().map(nesting_of).max().unwrap_or(0) + 1;
    if nesting > ARGS_NESTING {
        return Err(format!("exceeded the limit of {ARGS_NESTING} maps inside one another"));
    }
    let items = call.arguments.iter().map(|item| if item.is_nil() { Value::Nil } else { item.clone() }).collect();
    Ok(Value::Map(Map::Args(Args { items, nesting }.into())))
}
