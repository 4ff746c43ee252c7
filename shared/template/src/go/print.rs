//! Printing any value under a verb, as Go's `fmt` does: maps, structs, pointers and mismatches.

use super::float::{self, Notation};
use super::time::Time;
use super::verb::Verb;
use super::{duration, time};
use crate::limits::TEXT_BYTES;
use crate::text::{self, Append};
use crate::value::{IntType, LOCATION_TYPE, Value};

/// Stands for every pointer. A real address would make a label differ at each evaluation.
const ADDRESS: i64 = 0xc0_0000_0000;

/// Writes a value as an action shows it.
#[inline]
pub(crate) fn show(value: &Value<'_>, out: &mut Vec<u8>) {
    match value {
        Value::String(text) => out.extend_from_slice(text),
        Value::Float(number) => float::write(*number, Notation::General, None, out),
        _ => Printer::new(out).shown(value),
    }
}

/// A value under `%v` or `%s`, for an error text.
pub(crate) fn described(value: &Value<'_>, letter: char) -> String {
    text::written(|out| Printer::new(out).operand(value, Verb::plain(letter)))
}

/// Stops soon after it has written more than [`TEXT_BYTES`]; the caller checks for that.
pub(crate) struct Printer<'o> {
    pub(super) out: &'o mut Vec<u8>,
    end: usize,
    /// Inside a mismatch Go calls no `String` method.
    in_mismatch: bool,
    /// Where in the output the first `%!` complaint starts.
    pub(crate) first_complaint: Option<usize>,
}

impl<'o> Printer<'o> {
    pub(crate) fn new(out: &'o mut Vec<u8>) -> Self {
        Self { end: out.len() + TEXT_BYTES, out, in_mismatch: false, first_complaint: None }
    }

    pub(super) fn is_full(&self) -> bool {
        self.out.len() > self.end
    }

    /// Go's `Sprint`: a space goes between two operands unless one is a string.
    pub(crate) fn print(&mut self, values: &[Value<'_>]) {
        let is_string = |value: &Value<'_>| matches!(value, Value::String(_) | Value::Html(_));
        self.join(values, is_string, |printer, value| printer.operand(value, Verb::plain('v')));
    }

    /// Like [`Self::print`], but with each value as an action would show it.
    pub(crate) fn print_shown(&mut self, values: &[Value<'_>]) {
        self.join(values, |value| value.is_nil() || matches!(value, Value::String(_) | Value::Html(_)), Self::shown);
    }

    pub(crate) fn print_line(&mut self, values: &[Value<'_>]) {
        self.join(values, |_| false, |printer, value| printer.operand(value, Verb::plain('v')));
        self.out.push(b'\n');
    }

    fn join(&mut self, values: &[Value<'_>], sticks: fn(&Value<'_>) -> bool, write: fn(&mut Self, &Value<'_>)) {
        for (index, value) in values.iter().enumerate() {
            if index > 0 && !sticks(value) && !sticks(&values[index - 1]) {
                self.out.push(b' ');
            }
            write(self, value);
        }
    }

    fn shown(&mut self, value: &Value<'_>) {
        match value {
            Value::Missing | Value::Nil => self.out.put("<no value>"),
            Value::Sample(..) => self.exported_fields(value, Verb::plain('v')),
            _ => self.operand(value, Verb::plain('v')),
        }
    }

    pub(super) fn complain(&mut self) {
        self.first_complaint.get_or_insert(self.out.len());
        self.out.put("%!");
    }

    /// Prints one whole argument.
    pub(super) fn operand(&mut self, value: &Value<'_>, verb: Verb) {
        match (verb.letter, value) {
            _ if self.is_full() => {}
            ('T' | 'v', Value::Missing | Value::Nil) => verb.padded(b"<nil>", self.out),
            (_, Value::Missing | Value::Nil) => {
                self.complain();
                write!(self.out, "{}(<nil>)", verb.letter);
            }
            ('T', _) => _ = verb.as_letter('s').string(value.type_name().as_bytes(), self.out),
            ('p', Value::Map(_) | Value::Vector(_) | Value::Bytes(_)) => self.pointer(value, verb),
            ('p', _) if value.type_name().starts_with('*') => self.pointer(value, verb),
            ('w', Value::Bytes(_)) => self.value(value, verb, true),
            ('p' | 'w', _) => self.mismatch(value, verb),
            _ => self.value(value, verb, true),
        }
    }

    fn mismatch(&mut self, value: &Value<'_>, verb: Verb) {
        self.complain();
        write!(self.out, "{}({}=", verb.letter, value.type_name());
        self.in_mismatch = true;
        self.operand(value, verb.as_letter('v'));
        self.in_mismatch = false;
        self.out.push(b')');
    }

    fn value(&mut self, value: &Value<'_>, verb: Verb, outermost: bool) {
        if self.is_full() || !self.in_mismatch && self.through_method(value, verb) {
            return;
        }
        let suits = match value {
            Value::Bool(truth) => verb.bool(*truth, self.out),
            Value::Int(number, kind) => {
                verb.integer(*number, !matches!(kind, IntType::Uint8 | IntType::Uint64), self.out)
            }
            Value::Float(number) => verb.float(*number, self.out),
            Value::Complex(real, imaginary) => verb.complex(*real, *imaginary, self.out),
            Value::String(text) | Value::Html(text) => verb.string(text, self.out),
            Value::Bytes(bytes) if "sqxX".contains(verb.letter) => verb.string(bytes, self.out),
            _ => return self.composite(value, verb, outermost),
        };
        if !suits {
            self.mismatch(value, verb);
        }
    }

    /// Uses the type's `String` or `GoString` method, if it has one that the verb calls for.
    fn through_method(&mut self, value: &Value<'_>, verb: Verb) -> bool {
        let (own_text, verb) = match (value, verb.letter) {
            (Value::Time(time), _) if verb.go_syntax => (Some(time.go_syntax()), verb.as_letter('s')),
            (Value::TimePointer(time), _) if verb.go_syntax => (Some(time.go_syntax()), verb.as_letter('s')),
            (_, 'v' | 's' | 'q' | 'x' | 'X') if !verb.go_syntax => (string_method(value), verb),
            _ => return false,
        };
        own_text.is_some_and(|own_text| verb.string(own_text.as_bytes(), self.out))
    }

    fn composite(&mut self, value: &Value<'_>, verb: Verb, outermost: bool) {
        match value {
            Value::Missing | Value::Nil => self.out.put(if verb.go_syntax { "interface {}(nil)" } else { "<nil>" }),
            Value::Map(map) => self.list(value.type_name(), ("map[", "]"), verb, map.entries(), |printer, entry| {
                printer.value(&entry.0, verb, false);
                printer.out.push(b':');
                printer.value(&entry.1, verb, false);
            }),
            Value::Vector(vector) => {
                self.list(value.type_name(), ("[", "]"), verb, vector.samples(), |printer, row| {
                    printer.pointer(&row, verb);
                })
            }
            Value::Bytes(bytes) => {
                let type_name = if outermost && verb.letter == 'v' { "[]byte" } else { value.type_name() };
                self.list(type_name, ("[", "]"), verb, bytes.iter(), |printer, &byte| {
                    printer.value(&Value::Int(byte.into(), IntType::Uint8), verb, false);
                });
            }
            Value::Data(data) if data.kind.fields().is_empty() => {
                let brackets = (if data.kind.is_map() { "map[" } else { "[" }, "]");
                self.list(value.type_name(), brackets, verb, 0..data.items.len(), |printer, place| {
                    if let Some(key) = data.keys.get(place) {
                        printer.value(key, verb, false);
                        printer.out.push(b':');
                    }
                    printer.value(&data.items[place], verb, false);
                });
            }
            Value::Alert(_) | Value::Data(_) => self.exported_fields(value, verb),
            Value::Time(time) => self.time_fields(*time, verb),
            Value::Sample(..) if outermost => {
                self.out.push(b'&');
                self.exported_fields(value, verb);
            }
            Value::TimePointer(time) if outermost => {
                self.out.push(b'&');
                self.time_fields(**time, verb);
            }
            _ => self.pointer(value, verb),
        }
    }

    fn list<T>(
        &mut self,
        type_name: &str,
        brackets: (&str, &str),
        verb: Verb,
        items: impl IntoIterator<Item = T>,
        write: impl Fn(&mut Self, T),
    ) {
        let (name, (open, close), gap) =
            if verb.go_syntax { (type_name, ("{", "}"), ", ") } else { ("", brackets, " ") };
        write!(self.out, "{name}{open}");
        for (index, item) in items.into_iter().enumerate() {
            if self.is_full() {
                return;
            }
            self.out.put(if index > 0 { gap } else { "" });
            write(self, item);
        }
        self.out.put(close);
    }

    fn field_name(&mut self, name: &str, verb: Verb) {
        if verb.field_names || verb.go_syntax {
            write!(self.out, "{name}:");
        }
    }

    fn exported_fields(&mut self, value: &Value<'_>, verb: Verb) {
        self.list(value.pointee_name(), ("{", "}"), verb, value.field_names(), |printer, name| {
            printer.field_name(name, verb);
            printer.value(&value.field(name).unwrap_or(Value::Nil), verb, false);
        });
    }

    /// The insides of a `time.Time`, which `%d` and mismatches show.
    fn time_fields(&mut self, time: Time, verb: Verb) {
        let fields = [
            ("wall", Some(Value::Int(time.nanos.into(), IntType::Uint64))),
            ("ext", Some(Value::Int(time.seconds_since_year_one(), IntType::Int64))),
            ("loc", time.local.then_some(Value::Location { local: true })),
        ];
        self.list("time.Time", ("{", "}"), verb, fields, |printer, (name, field)| {
            printer.field_name(name, verb);
            match field {
                Some(field) => printer.value(&field, verb, false),
                None if printer.address(LOCATION_TYPE, 0, verb) => {}
                None => {
                    printer.complain();
                    write!(printer.out, "{}({LOCATION_TYPE}=", verb.letter);
                    printer.address(LOCATION_TYPE, 0, verb.as_letter('v'));
                    printer.out.push(b')');
                }
            }
        });
    }

    fn pointer(&mut self, value: &Value<'_>, verb: Verb) {
        if !self.address(value.type_name(), ADDRESS, verb) {
            self.mismatch(value, verb);
        }
    }

    fn address(&mut self, type_name: &str, address: i64, verb: Verb) -> bool {
        match verb.letter {
            'v' if verb.go_syntax && address == 0 => write!(self.out, "({type_name})(nil)"),
            'v' if verb.go_syntax => write!(self.out, "({type_name})({address:#x})"),
            'v' if address == 0 => verb.padded(b"<nil>", self.out),
            'v' | 'p' => return Verb { sharp: !verb.sharp, ..verb.as_letter('x') }.integer(address, false, self.out),
            'b' | 'o' | 'd' | 'x' | 'X' => return verb.integer(address, false, self.out),
            _ => return false,
        }
        true
    }
}

/// What the value's `String` method returns, if it has one.
pub(crate) fn string_method(value: &Value<'_>) -> Option<String> {
    Some(match value {
        Value::Time(time) => time.to_text(),
        Value::TimePointer(time) => time.to_text(),
        Value::Int(nanos, IntType::Duration) => duration::to_text(*nanos),
        Value::DurationPointer(nanos) => duration::to_text(**nanos),
        Value::Int(number, IntType::Month) => time::month_name(*number).into_owned(),
        Value::Int(number, IntType::Weekday) => time::weekday_name(*number).to_owned(),
        Value::Location { local } => if *local { "Local" } else { "UTC" }.to_owned(),
        Value::Data(data) => return data.to_text(),
        _ => return None,
    })
}
