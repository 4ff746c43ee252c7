//! The tokens of a condition.

use super::ConditionError;

/// Longer ones first, so that `**` is not read as two `*`.
const SYMBOLS: [&str; 18] =
    ["**", "&&", "||", "==", "!=", "<=", ">=", "<", ">", "+", "-", "*", "/", "%", "!", "(", ")", ","];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Kind<'a> {
    Number(f64),
    Query(&'a str),
    Word,
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind<'a>,
    pub(super) offset: usize,
    pub(super) text: &'a str,
}

/// The first token at or after `from`.
pub(super) fn token(source: &str, from: usize) -> Result<Token<'_>, ConditionError> {
    let rest = source[from..].trim_start();
    let offset = source.len() - rest.len();
    let fail = |message: String| ConditionError::new(offset, message);
    let (kind, length) = match rest.chars().next() {
        None => return Ok(Token { kind: Kind::End, offset: from, text: "" }),
        Some('0'..='9' | '.') => number(rest).map_err(fail)?,
        Some('$') => query(rest).map_err(fail)?,
        Some(first) if is_word(first) => (Kind::Word, word(rest).len()),
        Some(first) => {
            let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
            (Kind::Symbol, symbol.ok_or_else(|| fail(stray(first)))?.len())
        }
    };
    Ok(Token { kind, offset, text: &rest[..length] })
}

fn is_word(c: char) -> bool {
    c.is_alphanumeric() || c == '_'
}

fn word(text: &str) -> &str {
    &text[..text.find(|c| !is_word(c)).unwrap_or(text.len())]
}

fn query(text: &str) -> Result<(Kind<'_>, usize), String> {
    if let Some(braced) = text.strip_prefix("${") {
        let (name, _) = braced.split_once('}').ok_or("this `${` has no `}`")?;
        return Ok((Kind::Query(name), name.len() + 3));
    }
    match word(&text[1..]) {
        "" => Err("`$` must be followed by the name of a query".into()),
        name => Ok((Kind::Query(name), name.len() + 1)),
    }
}

fn number(text: &str) -> Result<(Kind<'_>, usize), String> {
    let mut previous = ' ';
    let ends = |c: char| {
        let exponent_sign = matches!((std::mem::replace(&mut previous, c), c), ('e' | 'E', '+' | '-'));
        !(is_word(c) || c == '.' || exponent_sign)
    };
    let (digits, rest) = text.split_at(text.find(ends).unwrap_or(text.len()));
    let value = digits.parse::<f64>().ok().filter(|value| value.is_finite());
    let value = value.ok_or_else(|| format!("`{digits}` is not a number"))?;
    Ok(match percent_sign(rest) {
        // Moving the point in the text keeps 0.7% equal to 0.007, which dividing does not.
        Some(length) => (Kind::Number(format!("{value}e-2").parse().unwrap_or(value / 100.0)), digits.len() + length),
        None => (Kind::Number(value), digits.len()),
    })
}

/// How much of `rest`, which follows a number, is a percent sign. `%` before an operand is the remainder.
fn percent_sign(rest: &str) -> Option<usize> {
    let after = rest.trim_start().strip_prefix('%')?;
    let next = after.trim_start();
    let operand_follows = match next.chars().next() {
        Some('+' | '-') => !rest.starts_with('%'),
        Some('!') => !next.starts_with("!="),
        Some(c) => is_word(c) || matches!(c, '$' | '(' | '.'),
        None => false,
    };
    (!operand_follows).then_some(rest.len() - after.len())
}

fn stray(c: char) -> String {
    let meant = match c {
        '=' => "==",
        '&' => "&&",
        '|' => "||",
        '^' => "**",
        _ => return format!("unexpected character `{c}`"),
    };
    format!("`{c}` is not an operator here; write `{meant}`")
}
