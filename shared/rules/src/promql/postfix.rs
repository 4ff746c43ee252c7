//! What can follow an operand: a range, a subquery, `offset` and `@`.

use super::Fault;
use super::cursor::Cursor;
use super::lexer::Kind;

/// Go counts nanoseconds in 64 bits.
const MAX_SECONDS: f64 = i64::MAX as f64 / 1e9;

/// Reads the modifiers of one operand, one at a time.
pub(super) struct Postfix {
    /// The operand so far takes an offset and has none, so a zero one changes nothing.
    lacks_offset: bool,
}

impl Postfix {
    pub(super) fn new(after_selector: bool) -> Self {
        Self { lacks_offset: after_selector }
    }

    /// The mask of the next modifier, if there is one.
    pub(super) fn read(&mut self, cursor: &mut Cursor<'_>) -> Result<Option<&'static str>, Fault> {
        Ok(Some(match cursor.take(&["[", "offset", "@"])? {
            None => return Ok(None),
            Some("[") => {
                let is_subquery = range(cursor)?;
                self.lacks_offset |= is_subquery;
                if is_subquery { "[1m:]" } else { "[1m]" }
            }
            Some("offset") => {
                self.lacks_offset &= term(cursor)? == Some(0.0);
                if self.lacks_offset { "" } else { " offset 1m" }
            }
            Some(_) => {
                let is_relative = cursor.at(&["start", "end"]).is_some();
                timestamp(cursor)?;
                // Prometheus lets a range follow `@ start()`, though not `@ 123`.
                if is_relative && self.lacks_offset && cursor.at(&["["]).is_some() { "" } else { " @ 1" }
            }
        }))
    }
}

/// Whether the brackets hold a subquery's range and step.
fn range(cursor: &mut Cursor<'_>) -> Result<bool, Fault> {
    length(cursor)?;
    let is_subquery = cursor.take(&[":"])?.is_some();
    if is_subquery && cursor.at(&["]"]).is_none() {
        length(cursor)?;
    }
    cursor.expect("]", "`]`").map(|()| is_subquery)
}

fn length(cursor: &mut Cursor<'_>) -> Result<(), Fault> {
    let start = cursor.span().start;
    match arithmetic(cursor)? {
        Some(..=0.0) => Err(Fault::new(start..cursor.end, "a range or step must be longer than zero")),
        _ => Ok(()),
    }
}

/// The seconds of a lone duration, or `None` for a sum such as `5m * 2`, which the querier works out.
fn arithmetic(cursor: &mut Cursor<'_>) -> Result<Option<f64>, Fault> {
    let mut seconds = term(cursor)?;
    while let Some(operator) = cursor.take(&["+", "-", "*", "/", "%", "^"])? {
        let span = cursor.span();
        if term(cursor)? == Some(0.0) && matches!(operator, "/" | "%") {
            return Err(Fault::new(span, "a duration is divided by zero"));
        }
        seconds = None;
    }
    Ok(seconds)
}

fn term(cursor: &mut Cursor<'_>) -> Result<Option<f64>, Fault> {
    let mut sign = 1.0;
    while let Some(symbol) = cursor.take(&["+", "-"])? {
        sign *= if symbol == "-" { -1.0 } else { 1.0 };
    }
    let seconds = match cursor.next.kind {
        Kind::Number(seconds) if seconds > MAX_SECONDS => {
            return Err(Fault::new(cursor.span(), "the duration is out of range"));
        }
        Kind::Number(seconds) => cursor.advance().map(|_| Some(seconds))?,
        _ => {
            cursor.expect("(", "a duration, such as 5m")?;
            let seconds = arithmetic(cursor)?;
            cursor.expect(")", "`)`").map(|()| seconds)?
        }
    };
    Ok(seconds.map(|seconds| sign * seconds))
}

fn timestamp(cursor: &mut Cursor<'_>) -> Result<(), Fault> {
    if cursor.take(&["start", "end"])?.is_some() {
        cursor.expect("(", "`()`")?;
        return cursor.expect(")", "`)`");
    }
    cursor.take(&["+", "-"])?;
    match cursor.next.kind {
        Kind::Number(seconds) if seconds < i64::MAX as f64 => cursor.advance().map(drop),
        _ => Err(cursor.unexpected("a Unix time, `start()` or `end()`")),
    }
}
