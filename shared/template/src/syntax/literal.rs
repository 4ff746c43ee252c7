//! Number and character literals.

use crate::go::number::{parse_float, parse_integer, truncate};
use crate::go::quote;
use crate::value::Value;

#[derive(Debug)]
pub(crate) struct Number {
    pub(crate) spelling: Box<str>,
    form: Form,
}

#[derive(Clone, Copy, Debug)]
enum Form {
    Int(i64),
    /// It fits 64 bits only without a sign, which is an error when it is used and not before.
    Unsigned,
    Float(f64),
    Complex(f64, f64),
}

impl Number {
    pub(super) fn read(spelling: &str) -> Result<Self, String> {
        let form = if spelling.starts_with('\'') {
            let code = quote::read_char(spelling).ok_or_else(|| {
                format!("malformed character constant: {spelling}; write a string in double quotes or backquotes")
            })?;
            Form::Int(code.into())
        } else {
            let form = spelling.strip_suffix('i').map_or_else(|| real(spelling), complex);
            form.ok_or_else(|| format!("illegal number syntax or overflow: {spelling}"))?
        };
        Ok(Self { spelling: spelling.into(), form })
    }

    /// Its value where any type will do.
    pub(crate) fn value<'a>(&self) -> Result<Value<'a>, String> {
        match self.form {
            Form::Int(number) => Ok(Value::int(number)),
            Form::Unsigned => Err(format!("{} overflows int", self.spelling)),
            Form::Float(number) => Ok(Value::Float(number)),
            Form::Complex(real, imaginary) => Ok(Value::Complex(real, imaginary)),
        }
    }

    /// Its value where an integer is wanted, as `1e9` may be.
    pub(crate) fn integer(&self) -> Option<i64> {
        match self.form {
            Form::Int(number) => Some(number),
            Form::Float(real) | Form::Complex(real, 0.0) => Some(truncate(real)).filter(|&whole| whole as f64 == real),
            Form::Unsigned | Form::Complex(..) => None,
        }
    }
}

fn real(spelling: &str) -> Option<Form> {
    let signed = spelling.starts_with(['+', '-']);
    let looks_like_float = spelling.contains(['.', 'e', 'E', 'p', 'P']);
    match parse_integer(spelling).map(i64::try_from) {
        // Go takes the `e` of a signed hexadecimal number for an exponent.
        Some(Ok(number)) if signed && looks_like_float => Some(Form::Float(number as f64)),
        Some(Ok(number)) => Some(Form::Int(number)),
        Some(Err(_)) if !signed => Some(Form::Unsigned),
        _ => parse_float(spelling).ok().filter(|_| looks_like_float).map(Form::Float),
    }
}

/// Reads `2` or `1+2`, the `i` having been taken off.
fn complex(spelling: &str) -> Option<Form> {
    if let Ok(imaginary) = parse_float(spelling) {
        return Some(Form::Complex(0.0, imaginary));
    }
    spelling
        .match_indices(['+', '-'])
        .take(3)
        .find_map(|(at, _)| Some(Form::Complex(parse_float(&spelling[..at]).ok()?, parse_float(&spelling[at..]).ok()?)))
}
