//! Numbers, durations and strings, which follow Go's spelling.

use nightbell_series::{Duration, Labels};

use super::Fault;

/// The value and length of the number or duration that starts `text`, which lies at `start`.
pub(super) fn number(text: &str, start: usize) -> Result<(f64, usize), Fault> {
    let mut previous = ' ';
    let ends = |c: char| {
        let exponent_sign = matches!((std::mem::replace(&mut previous, c), c), ('e' | 'E', '+' | '-'));
        !(c.is_ascii_alphanumeric() || matches!(c, '_' | '.') || exponent_sign)
    };
    let written = &text[..text.find(ends).unwrap_or(text.len())];
    let value = plain_number(written).or_else(|| written.parse().ok().map(Duration::seconds));
    let value = value.ok_or_else(|| {
        Fault::new(start..start + written.len(), format!("`{written}` is not a number or a duration"))
            .hint("a duration is whole numbers with y, w, d, h, m, s or ms, largest first, such as 1h30m")
    })?;
    Ok((value, written.len()))
}

fn plain_number(written: &str) -> Option<f64> {
    let hex = written.strip_prefix("0x").or_else(|| written.strip_prefix("0X"));
    let radix = if hex.is_some() { 16 } else { 10 };
    let body = hex.map_or(written, |hex| hex.strip_prefix('_').unwrap_or(hex));
    let is_digit = |c: char| c.is_digit(radix);
    let between_digits = |(at, _)| body[..at].ends_with(is_digit) && body[at + 1..].starts_with(is_digit);
    if !body.match_indices('_').all(between_digits) {
        return None;
    }
    let digits = body.replace('_', "");
    match hex {
        Some(_) => i64::from_str_radix(&digits, radix).ok().map(|value| value as f64),
        None => digits.parse().ok().filter(|value: &f64| value.is_finite()),
    }
}

/// The bytes and length of the string that starts `text`, which lies at `start`.
pub(super) fn string(text: &str, start: usize) -> Result<(Vec<u8>, usize), Fault> {
    let delimiter = char::from(text.as_bytes()[0]);
    let (mut value, mut at) = (Vec::new(), 1);
    while let Some(c) = text[at..].chars().next().filter(|&c| c != '\n' || delimiter == '`') {
        let here = start + at..start + at + c.len_utf8();
        at += match c {
            _ if c == delimiter => return Ok((value, at + 1)),
            char::REPLACEMENT_CHARACTER => return Err(Fault::new(here, "the string has a damaged character")),
            '\\' if delimiter != '`' => unescape(&text[at..], delimiter, &mut value).ok_or_else(|| {
                let written: String = text[at..].chars().take(2).collect();
                Fault::new(here.start..here.start + written.len(), format!("invalid escape `{written}`"))
                    .hint("double the backslash, or put the string in backticks")
            })?,
            _ => {
                value.extend(text[at..at + c.len_utf8()].bytes());
                c.len_utf8()
            }
        };
    }
    Err(Fault::new(start..start + 1, "this string has no closing quote"))
}

/// Adds what the escape that starts `text` stands for, and gives its length.
fn unescape(text: &str, delimiter: char, value: &mut Vec<u8>) -> Option<usize> {
    let kind = text[1..].chars().next()?;
    let (digits, radix) = match kind {
        '0'..='7' => (1..4, 8),
        'x' => (2..4, 16),
        'u' => (2..6, 16),
        'U' => (2..10, 16),
        _ => {
            let named = "abfnrtv\\".find(kind).map(|index| b"\x07\x08\x0c\n\r\t\x0b\\"[index]);
            value.push(if kind == delimiter { kind as u8 } else { named? });
            return Some(2);
        }
    };
    let code = text.get(digits.clone())?.chars().try_fold(0, |code, c| Some(code * radix + c.to_digit(radix)?))?;
    match kind {
        'u' | 'U' => value.extend(char::from_u32(code)?.to_string().bytes()),
        _ => value.push(code.try_into().ok()?),
    }
    Some(digits.end)
}

/// Equality matchers for `labels`, without braces, in which no name or value can end its string.
pub(crate) fn matchers(labels: &Labels) -> String {
    let selector = labels.selector();
    selector[1..selector.len() - 1].to_owned()
}
