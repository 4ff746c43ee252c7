//! Single characters and sets of them in Go's regular expressions. Each function takes what it reads from `rest`.

use super::refusal;
use super::translate::{eat, read_so_far, take_char};
use crate::go::quote::CONTROLS;

/// A set that matches no character. It stands for surrogates, which no text holds.
pub(super) const NOTHING: &str = r"[^\x00-\x{10ffff}]";
const BAD_RANGE: &str = "invalid character class range";
const POSIX_SETS: &str = "alnum alpha ascii blank cntrl digit graph lower print punct space upper word xdigit";
/// `regex` also knows each script by a four-letter code, which Go does not. These are real names.
const FOUR_LETTER_SCRIPTS: [&str; 9] = ["ahom", "cham", "kawi", "lisu", "miao", "modi", "newa", "thai", "toto"];

/// Reads `[...]`.
pub(super) fn bracketed(rest: &mut &str) -> Result<String, String> {
    let whole = *rest;
    eat(rest, "[");
    let mut set = String::from(if eat(rest, "^") { "[^" } else { "[" });
    loop {
        if rest.is_empty() {
            return Err(refusal("missing closing ]", whole));
        }
        let member = match posix_set(rest)? {
            Some(member) => member.to_owned(),
            None => escaped_set(rest)?.map_or_else(|| range(rest), Ok)?,
        };
        set.push_str(&member);
        // Looking only after the first member makes a leading `]` a member.
        if eat(rest, "]") {
            return Ok(set + "]");
        }
    }
}

fn posix_set<'p>(rest: &mut &'p str) -> Result<Option<&'p str>, String> {
    let Some((name, tail)) = rest.strip_prefix("[:").and_then(|inside| inside.split_once(":]")) else {
        return Ok(None);
    };
    let spelling = read_so_far(rest, tail);
    *rest = tail;
    let known = POSIX_SETS.split(' ').any(|known| known == name.strip_prefix('^').unwrap_or(name));
    if known { Ok(Some(spelling)) } else { Err(refusal(BAD_RANGE, spelling)) }
}

/// Reads `a` or `a-z`.
fn range(rest: &mut &str) -> Result<String, String> {
    let here = *rest;
    let low = character(rest)?;
    let high = if rest.len() > 1 && !rest.starts_with("-]") && eat(rest, "-") { character(rest)? } else { low };
    if high < low {
        return Err(refusal(BAD_RANGE, read_so_far(here, rest)));
    }
    let or_past_surrogates = |code, edge| if char::from_u32(code).is_some() { code } else { edge };
    let (low, high) = (or_past_surrogates(low, 0xe000), or_past_surrogates(high, 0xd7ff));
    Ok(if low > high { NOTHING.to_owned() } else { format!(r"\x{{{low:x}}}-\x{{{high:x}}}") })
}

/// Reads `\d`, `\pL` and their like, if one comes next. Go's `\d`, `\s` and `\w` are ASCII.
pub(super) fn escaped_set(rest: &mut &str) -> Result<Option<String>, String> {
    let here = *rest;
    let [b'\\', letter, ..] = *here.as_bytes() else { return Ok(None) };
    let mut negated = letter.is_ascii_uppercase();
    let members = match letter.to_ascii_lowercase() {
        b'd' => Some("0-9"),
        b's' => Some(r"\t\n\f\r\x20"),
        b'w' => Some("0-9A-Za-z_"),
        b'p' => None,
        _ => return Ok(None),
    };
    *rest = &here[2..];
    let members = match members {
        Some(members) => members.to_owned(),
        None => {
            let (name, tail) = match rest.strip_prefix('{') {
                Some(inside) => inside.split_once('}').ok_or_else(|| refusal(BAD_RANGE, here))?,
                None => rest.split_at(rest.chars().next().map_or(0, char::len_utf8)),
            };
            *rest = tail;
            negated ^= name.starts_with('^');
            unicode_set(name.strip_prefix('^').unwrap_or(name))
                .ok_or_else(|| refusal(BAD_RANGE, read_so_far(here, tail)))?
        }
    };
    Ok(Some(format!("[{}{members}]", if negated { "^" } else { "" })))
}

/// A general category or a script. Case, spaces, hyphens and underscores in its name do not matter.
fn unicode_set(name: &str) -> Option<String> {
    let name = name.replace([' ', '-', '_'], "").to_ascii_lowercase();
    if name.starts_with("is") || !name.bytes().all(|byte| byte.is_ascii_lowercase()) {
        return None;
    }
    if matches!(name.as_str(), "cs" | "surrogate") {
        return Some(NOTHING.to_owned());
    }
    let known = |property| Some(format!(r"\p{{{property}={name}}}")).filter(|set| regex_syntax::parse(set).is_ok());
    known("gc").or_else(|| known("sc").filter(|_| name.len() != 4 || FOUR_LETTER_SCRIPTS.contains(&name.as_str())))
}

/// Reads one character, plain or escaped, and gives its code.
pub(super) fn character(rest: &mut &str) -> Result<u32, String> {
    let here = *rest;
    if !eat(rest, "\\") {
        return Ok(take_char(rest).unwrap_or_default().into());
    }
    let is_octal = |c: char| c.is_digit(8);
    let code = match take_char(rest).ok_or_else(|| refusal("trailing backslash at end of expression", ""))? {
        // A lone digit would be a back reference, which Go does not have.
        first @ '0'..='7' if first == '0' || rest.starts_with(is_octal) => {
            let count = here[1..].chars().take(3).take_while(|&c| is_octal(c)).count();
            *rest = &here[1 + count..];
            u32::from_str_radix(&here[1..=count], 8).ok()
        }
        'x' => hex(rest),
        c if c.is_ascii() && !c.is_ascii_alphanumeric() => Some(c.into()),
        c => CONTROLS.iter().find(|(letter, _)| *letter == c && c != 'b').map(|&(_, control)| control.into()),
    };
    code.ok_or_else(|| refusal("invalid escape sequence", read_so_far(here, rest)))
}

/// Reads what follows `\x`: two digits, or any number of them in braces.
fn hex(rest: &mut &str) -> Option<u32> {
    if !eat(rest, "{") {
        let (high, low) = (take_char(rest)?, take_char(rest)?);
        return Some(high.to_digit(16)? * 16 + low.to_digit(16)?);
    }
    let mut code = None;
    while !eat(rest, "}") {
        let longer = code.unwrap_or(0) * 16 + take_char(rest)?.to_digit(16)?;
        code = Some((longer <= char::MAX.into()).then_some(longer)?);
    }
    code
}
