//! Numbers as people read them, and as times and durations.

use nightbell_series::{Duration, DurationError};

use super::Call;
use super::signature::Outcome;
use crate::go::duration::{MILLISECOND, SECOND, in_units};
use crate::go::float::{self, Notation};
use crate::go::number::{parse_float, truncate};
use crate::go::quote::quoted;
use crate::go::time::Time;
use crate::text::{self, Append};
use crate::value::{IntType, Value};

pub(super) fn number(value: &Value<'_>) -> Result<f64, String> {
    match value {
        Value::Float(number) => Ok(*number),
        Value::Int(number, IntType::Int | IntType::Int64) => Ok(*number as f64),
        Value::Int(nanos, IntType::Duration) => Ok(in_units(*nanos, SECOND)),
        Value::String(digits) => parse_float(&text::repaired(digits))
            .map_err(|reason| format!("strconv.ParseFloat: parsing {}: {reason}", quoted(&**digits))),
        Value::Missing | Value::Nil => Err("can't convert <nil> to float".to_owned()),
        _ => Err(format!("can't convert {} to float", value.type_name())),
    }
}

pub(super) fn with<'a>(call: &mut Call<'_, 'a>, write: fn(f64, &mut Vec<u8>)) -> Outcome<'a> {
    let number = number(&call.arguments[0])?;
    call.writes(|_, out| write(number, out))
}

fn four_digits(number: f64, unit: &str, out: &mut Vec<u8>) {
    float::write(number, Notation::General, Some(4), out);
    out.put(unit);
}

/// Divides step by step, since one division by a power would round differently.
fn scale_down(mut number: f64, base: f64, prefixes: &[&str], out: &mut Vec<u8>) {
    let mut unit = "";
    for prefix in prefixes {
        if !number.is_finite() || number.abs() < base {
            break;
        }
        (number, unit) = (number / base, prefix);
    }
    four_digits(number, unit, out);
}

pub(super) fn decimal(mut number: f64, out: &mut Vec<u8>) {
    let is_small = |number: f64| number != 0.0 && number.abs() < 1.0;
    if !is_small(number) {
        return scale_down(number, 1000.0, &["k", "M", "G", "T", "P", "E", "Z", "Y"], out);
    }
    let (mut unit, mut prefixes) = ("", ["m", "u", "n", "p", "f", "a", "z", "y"].into_iter());
    while let Some(prefix) = prefixes.next().filter(|_| is_small(number)) {
        (number, unit) = (number * 1000.0, prefix);
    }
    four_digits(number, unit, out);
}

pub(super) fn binary(number: f64, out: &mut Vec<u8>) {
    scale_down(number, 1024.0, &["ki", "Mi", "Gi", "Ti", "Pi", "Ei", "Zi", "Yi"], out);
}

pub(super) fn percentage(ratio: f64, out: &mut Vec<u8>) {
    four_digits(ratio * 100.0, "%", out);
}

pub(super) fn duration(seconds: f64, out: &mut Vec<u8>) {
    if !seconds.is_finite() {
        return four_digits(seconds, "", out);
    }
    if seconds.abs() < 60.0 {
        decimal(seconds, out);
        return out.push(b's');
    }
    out.put(if seconds < 0.0 { "-" } else { "" });
    let whole = truncate(seconds.abs());
    let parts = [(whole / 86_400, "d "), (whole / 3600 % 24, "h "), (whole / 60 % 60, "m "), (whole % 60, "s")];
    for (count, unit) in parts.into_iter().skip_while(|(count, _)| *count == 0) {
        out.put(itoa::Buffer::new().format(count));
        out.put(unit);
    }
}

/// Prometheus keeps whole milliseconds.
pub(super) fn time(seconds: f64) -> Result<Time, String> {
    let nanos = seconds * 1e9;
    if !seconds.is_finite() {
        Err("value is NaN or Inf".to_owned())
    } else if nanos.abs() > i64::MAX as f64 {
        let shown = crate::format_float(seconds);
        Err(format!("{shown} cannot be represented as a nanoseconds timestamp since it overflows int64"))
    } else {
        Ok(Time::default().add((truncate(nanos) / MILLISECOND * MILLISECOND).into()))
    }
}

pub(super) fn timestamp<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let seconds = number(&call.arguments[0])?;
    let shown = if seconds.is_finite() { time(seconds)?.to_text() } else { crate::format_float(seconds) };
    call.writes(|_, out| out.put(&shown))
}

pub(super) fn to_time<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    Ok(Value::TimePointer(time(number(&call.arguments[0])?)?.into()))
}

pub(super) fn to_duration<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    Ok(Value::DurationPointer(truncate(number(&call.arguments[0])? * 1e9).into()))
}

pub(super) fn parse_duration<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let spelling = call.text(0);
    match spelling.parse::<Duration>() {
        Ok(duration) => Ok(Value::Float((duration.millis() * MILLISECOND) as f64 / 1e9)),
        Err(DurationError::TooLong(_)) if !has_huge_count(&spelling) => Err("duration out of range".to_owned()),
        Err(_) if spelling.is_empty() => Err("empty duration string".to_owned()),
        Err(_) => Err(match unknown_unit(&spelling) {
            Some(unit) => format!("unknown unit {} in duration {}", quoted(unit), quoted(&*spelling)),
            None => format!("not a valid duration string: {}", quoted(&*spelling)),
        }),
    }
}

fn has_huge_count(spelling: &str) -> bool {
    spelling.split(|c: char| !c.is_ascii_digit()).any(|count| !count.is_empty() && count.parse::<u64>().is_err())
}

/// The first unit that does not exist, if nothing before it is wrong.
fn unknown_unit(spelling: &str) -> Option<&str> {
    let is_digit = |c: char| c.is_ascii_digit();
    let mut units = spelling.split(is_digit).filter(|unit| !unit.is_empty());
    let unit = units.find(|unit| !["y", "w", "d", "h", "m", "s", "ms"].contains(unit))?;
    let up_to_unit = &spelling[..unit.as_ptr().addr() - spelling.as_ptr().addr()];
    let earlier = up_to_unit.trim_end_matches(is_digit);
    let in_order = earlier.is_empty() || earlier.parse::<Duration>().is_ok();
    (in_order && !up_to_unit.is_empty() && !has_huge_count(up_to_unit)).then_some(unit)
}
