//! The methods of Go's times, durations, months and weekdays.

use super::Parameter::{self, Location};
use super::signature::Outcome;
use super::{Body, Call, Function};
use crate::go::duration::{self, HOUR, MICROSECOND, MILLISECOND, MINUTE, SECOND};
use crate::go::print::string_method;
use crate::go::time::{Civil, Time};
use crate::text::{self, Append, Text};
use crate::value::{IntType, Value};

const INT: Parameter = Parameter::Int(IntType::Int);
const DURATION: Parameter = Parameter::Int(IntType::Duration);
const TIME: Parameter = Parameter::Time;

pub(crate) fn of(receiver: &Value<'_>, name: &str) -> Option<&'static Function> {
    let own = match receiver {
        Value::Time(_) | Value::TimePointer(_) => OF_TIME,
        Value::Int(_, IntType::Duration) | Value::DurationPointer(_) => OF_DURATION,
        Value::Int(_, IntType::Month | IntType::Weekday) | Value::Location { .. } => &[],
        Value::Data(data) => return super::alertmanager::methods(data.kind).iter().find(|method| method.name == name),
        _ => return None,
    };
    own.iter().chain([&STRING]).find(|method| method.name == name)
}

static STRING: Function = Function::new("String", &[], |call| {
    let shown = string_method(call.receiver).unwrap_or_default();
    call.writes(|_, out| out.put(&shown))
});

static OF_TIME: &[Function] = &[
    Function::new("Format", &[Parameter::String], |call| {
        let time = call.time();
        call.writes(|layout, out| time.format(layout[0].bytes(), out))
    }),
    Function::new("Year", &[], |call| Ok(Value::int(call.civil().year))),
    Function::new("Month", &[], |call| Ok(Value::Int(call.civil().month.into(), IntType::Month))),
    Function::new("Day", &[], |call| Ok(Value::int(call.civil().day))),
    Function::new("YearDay", &[], |call| Ok(Value::int(call.civil().year_day))),
    Function::new("Weekday", &[], |call| Ok(Value::Int(call.civil().weekday.into(), IntType::Weekday))),
    Function::new("Hour", &[], |call| Ok(Value::int(call.civil().hour))),
    Function::new("Minute", &[], |call| Ok(Value::int(call.civil().minute))),
    Function::new("Second", &[], |call| Ok(Value::int(call.civil().second))),
    Function::new("Nanosecond", &[], |call| Ok(Value::int(call.time().nanos))),
    Function::new("Unix", &[], |call| call.unix_in(SECOND)),
    Function::new("UnixMilli", &[], |call| call.unix_in(MILLISECOND)),
    Function::new("UnixMicro", &[], |call| call.unix_in(MICROSECOND)),
    Function::new("UnixNano", &[], |call| call.unix_in(1)),
    Function::new("Add", &[DURATION], |call| Ok(Value::Time(call.time().add(call.integer(0).into())))),
    Function::new("AddDate", &[INT, INT, INT], |call| {
        Ok(Value::Time(call.time().add_date(call.integer(0), call.integer(1), call.integer(2))))
    }),
    Function::new("Truncate", &[DURATION], |call| Ok(Value::Time(call.time().truncate(call.integer(0))))),
    Function::new("Round", &[DURATION], |call| Ok(Value::Time(call.time().round(call.integer(0))))),
    Function::new("Sub", &[TIME], |call| span(call.since_argument())),
    Function::new("After", &[TIME], |call| Ok(Value::Bool(call.since_argument() > 0))),
    Function::new("Before", &[TIME], |call| Ok(Value::Bool(call.since_argument() < 0))),
    Function::new("Equal", &[TIME], |call| Ok(Value::Bool(call.since_argument() == 0))),
    Function::new("Compare", &[TIME], |call| Ok(Value::int(call.since_argument().signum()))),
    Function::new("IsZero", &[], |call| {
        Ok(Value::Bool(call.time().seconds_since_year_one() == 0 && call.time().nanos == 0))
    }),
    Function::new("IsDST", &[], |_| Ok(Value::Bool(false))),
    Function::new("UTC", &[], |call| Ok(Value::Time(Time { local: false, ..call.time() }))),
    Function::new("Local", &[], |call| Ok(Value::Time(Time { local: true, ..call.time() }))),
    Function::new("Location", &[], |call| Ok(Value::Location { local: call.time().local })),
    Function::new("In", &[Location], |call| match call.arguments[0] {
        Value::Location { local } => Ok(Value::Time(Time { local, ..call.time() })),
        _ => Err("time: missing Location in call to Time.In".to_owned()),
    }),
    Function::new("GoString", &[], |call| Ok(Value::String(Text::copy_of(call.time().go_syntax().as_bytes())))),
    Function::new("MarshalText", &[], |call| call.marshal("MarshalText", "")),
    Function::new("MarshalJSON", &[], |call| call.marshal("MarshalJSON", "\"")),
    uncallable("Date", "function Date has 3 return values; should be 1 or 2"),
    uncallable("Clock", "function Clock has 3 return values; should be 1 or 2"),
    uncallable("ISOWeek", "invalid function signature for ISOWeek: second return value should be error; is int"),
    uncallable("Zone", "invalid function signature for Zone: second return value should be error; is int"),
    uncallable(
        "ZoneBounds",
        "invalid function signature for ZoneBounds: second return value should be error; is time.Time",
    ),
];

static OF_DURATION: &[Function] = &[
    Function::new("Hours", &[], |call| Ok(Value::Float(duration::in_units(call.nanos(), HOUR)))),
    Function::new("Minutes", &[], |call| Ok(Value::Float(duration::in_units(call.nanos(), MINUTE)))),
    Function::new("Seconds", &[], |call| Ok(Value::Float(duration::in_units(call.nanos(), SECOND)))),
    Function::new("Milliseconds", &[], |call| Ok(Value::Int(call.nanos() / MILLISECOND, IntType::Int64))),
    Function::new("Microseconds", &[], |call| Ok(Value::Int(call.nanos() / MICROSECOND, IntType::Int64))),
    Function::new("Nanoseconds", &[], |call| Ok(Value::Int(call.nanos(), IntType::Int64))),
    Function::new("Abs", &[], |call| span(call.nanos().saturating_abs())),
    Function::new("Truncate", &[DURATION], |call| span(duration::truncate(call.nanos(), call.integer(0)))),
    Function::new("Round", &[DURATION], |call| span(duration::round(call.nanos(), call.integer(0)))),
];

const fn uncallable(name: &'static str, reason: &'static str) -> Function {
    Function { name, fixed: &[], rest: None, body: Body::Uncallable(reason) }
}

fn span<'a>(nanos: i64) -> Outcome<'a> {
    Ok(Value::Int(nanos, IntType::Duration))
}

pub(super) fn time_in(value: &Value<'_>) -> Time {
    if let Value::Time(time) = value.dereferenced() { time } else { Time::default() }
}

fn integer_in(value: &Value<'_>) -> i64 {
    if let Value::Int(number, _) = value.dereferenced() { number } else { 0 }
}

impl<'a> Call<'_, 'a> {
    fn time(&self) -> Time {
        time_in(self.receiver)
    }

    fn civil(&self) -> Civil {
        self.time().civil()
    }

    fn nanos(&self) -> i64 {
        integer_in(self.receiver)
    }

    fn integer(&self, index: usize) -> i64 {
        integer_in(&self.arguments[index])
    }

    fn unix_in(&self, unit: i64) -> Outcome<'a> {
        Ok(Value::Int(self.time().unix_nanos().div_euclid(unit.into()) as i64, IntType::Int64))
    }

    fn since_argument(&self) -> i64 {
        duration::saturated(self.time().unix_nanos() - time_in(&self.arguments[0]).unix_nanos())
    }

    fn marshal(&self, method: &str, mark: &str) -> Outcome<'a> {
        if !(0..=9999).contains(&self.civil().year) {
            return Err(format!("Time.{method}: year outside of range [0,9999]"));
        }
        let shown = text::written(|out| self.time().format(b"2006-01-02T15:04:05.999999999Z07:00", out));
        Ok(Value::Bytes(Text::copy_of([mark, &shown, mark].concat().as_bytes())))
    }
}
