//! `query` and the functions on its result.

use super::Call;
use super::signature::Outcome;
use crate::limits::QUERIES;
use crate::value::{Value, Vector};

const NIL_SAMPLE: &str = "runtime error: invalid memory address or nil pointer dereference";

pub(super) fn query<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let expr = call.text(0);
    let workspace = &mut *call.workspace;
    workspace.queries_made += 1;
    if workspace.queries_made > QUERIES {
        return Err(format!("exceeded the limit of {QUERIES} queries"));
    }
    match workspace.context.queries.get(&*expr) {
        Some(Ok(samples)) => Ok(Value::Vector(Vector::new(samples, workspace.queries_made))),
        Some(Err(reason)) => Err(reason.clone()),
        None => {
            workspace.wanted_query = Some(expr.into_owned());
            Err("the result is not at hand".to_owned())
        }
    }
}

pub(super) fn first<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    match &call.arguments[0] {
        Value::Vector(vector) if let Some(sample) = vector.get(0) => Ok(sample),
        _ => Err("first() called on vector with no elements".to_owned()),
    }
}

pub(super) fn label<'a>(name: &str, sample: &Value<'a>) -> Outcome<'a> {
    let Value::Sample(sample, _) = sample else { return Err(NIL_SAMPLE.to_owned()) };
    Ok(Value::borrowed(sample.labels.get(name).unwrap_or_default()))
}

pub(super) fn value<'a>(sample: &Value<'a>) -> Outcome<'a> {
    sample.field("Value").ok_or_else(|| NIL_SAMPLE.to_owned())
}

pub(super) fn sort_by_label<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let Value::Vector(vector) = &call.arguments[1] else { return Ok(Value::Vector(Vector::new(&[], 0))) };
    call.workspace.budget.spend(vector.result_len())?;
    vector.sort_by_label(&call.text(0));
    Ok(Value::Vector(vector.clone()))
}
