//! Go's string and character literals, written and read.

use super::unicode::is_printable;
use crate::text::{self, Append};

/// The letter after a backslash, and the control character that it stands for.
pub(crate) const CONTROLS: [(char, char); 7] =
    [('a', '\x07'), ('b', '\x08'), ('f', '\x0c'), ('n', '\n'), ('r', '\r'), ('t', '\t'), ('v', '\x0b')];

pub(crate) fn write(source: &[u8], mark: char, ascii_only: bool, out: &mut Vec<u8>) {
    out.put_char(mark);
    for decoded in text::decode(source) {
        match decoded {
            Err(byte) => write!(out, "\\x{byte:02x}"),
            Ok(c) if c == mark || c == '\\' => write!(out, "\\{c}"),
            Ok(c) if is_printable(c) && (c.is_ascii() || !ascii_only) => out.put_char(c),
            Ok(c) => match (CONTROLS.iter().find(|(_, control)| *control == c), u32::from(c)) {
                (Some((letter, _)), _) => write!(out, "\\{letter}"),
                (None, code @ ..0x80) => write!(out, "\\x{code:02x}"),
                (None, code @ ..0x1_0000) => write!(out, "\\u{code:04x}"),
                (None, code) => write!(out, "\\U{code:08x}"),
            },
        }
    }
    out.put_char(mark);
}

/// What `%q` gives.
pub(crate) fn quoted(source: impl AsRef<[u8]>) -> String {
    text::written(|out| write(source.as_ref(), '"', false, out))
}

pub(crate) fn fits_backquotes(source: &[u8]) -> bool {
    text::decode(source).all(|c| c.is_ok_and(|c| c == '\t' || !c.is_ascii_control() && c != '`' && c != '\u{feff}'))
}

/// The bytes of a string literal, given with its quotes.
pub(crate) fn read_string(literal: &str) -> Option<Vec<u8>> {
    let mut rest = literal.get(1..literal.len() - 1)?;
    if literal.starts_with('`') {
        return Some(rest.bytes().filter(|&byte| byte != b'\r').collect());
    }
    let mut bytes = Vec::with_capacity(rest.len());
    while !rest.is_empty() {
        match take_char(&mut rest, '"')? {
            Ok(c) => bytes.put_char(c),
            Err(byte) => bytes.push(byte),
        }
    }
    Some(bytes)
}

/// The code of a character literal, given with its quotes.
pub(crate) fn read_char(literal: &str) -> Option<u32> {
    let mut rest = literal.get(1..literal.len() - 1)?;
    let code = take_char(&mut rest, '\'')?.map_or_else(u32::from, u32::from);
    rest.is_empty().then_some(code)
}

/// Takes one character, or the raw byte of a `\x` or octal escape.
fn take_char(rest: &mut &str, mark: char) -> Option<Result<char, u8>> {
    let mut chars = rest.chars();
    let first = chars.next()?;
    let escaped = if first == '\\' { Some(chars.next()?) } else { None };
    let (digits_from, count, radix) = match escaped {
        Some('x') => (2, 2, 16),
        Some('u') => (2, 4, 16),
        Some('U') => (2, 8, 16),
        Some('0'..='7') => (1, 3, 8),
        _ => {
            *rest = chars.as_str();
            return match escaped {
                None => Some(Ok(first)),
                Some(c) if c == mark || c == '\\' => Some(Ok(c)),
                Some(c) => CONTROLS.iter().find(|(letter, _)| *letter == c).map(|(_, control)| Ok(*control)),
            };
        }
    };
    let (digits, tail) = rest[digits_from..].split_at_checked(count)?;
    let code = digits.chars().try_fold(0, |code, digit| Some(code * radix + digit.to_digit(radix)?))?;
    *rest = tail;
    if count > 3 { char::from_u32(code).map(Ok) } else { u8::try_from(code).ok().map(Err) }
}
