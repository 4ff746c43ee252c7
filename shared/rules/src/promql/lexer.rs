//! The tokens of PromQL.

use std::ops::Range;

use super::{Fault, literal};

/// Longer ones first, so that `<=` is not read as `<` and `=`.
const SYMBOLS: [&str; 24] = [
    "==", "!=", "<=", ">=", "=~", "!~", "=", "<", ">", "+", "-", "*", "/", "%", "^", "(", ")", "{", "}", "[", "]", ",",
    "@", ":",
];

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Kind {
    Word,
    /// A duration is its number of seconds.
    Number(f64),
    /// Escapes can make bytes that are not UTF-8.
    String(Vec<u8>),
    Symbol,
    End,
}

#[derive(Clone, Debug)]
pub(super) struct Token<'a> {
    pub(super) kind: Kind,
    pub(super) text: &'a str,
    pub(super) span: Range<usize>,
}

/// The first token at or after `from`. Inside `{}` and `[]` a colon is not part of a name.
pub(super) fn token(source: &str, from: usize, enclosed: bool) -> Result<Token<'_>, Fault> {
    let rest = skip_space(&source[from..]);
    let start = source.len() - rest.len();
    let is_word = |c: char| c.is_ascii_alphanumeric() || c == '_' || (c == ':' && !enclosed);
    let (kind, length) = match rest.as_bytes() {
        [] => return Ok(Token { kind: Kind::End, text: "", span: from..from }),
        [b'0'..=b'9', ..] | [b'.', b'0'..=b'9', ..] => {
            literal::number(rest, start).map(|(value, length)| (Kind::Number(value), length))?
        }
        [b'"' | b'\'' | b'`', ..] => {
            literal::string(rest, start).map(|(value, length)| (Kind::String(value), length))?
        }
        _ if rest.starts_with(is_word) => (Kind::Word, rest.find(|c| !is_word(c)).unwrap_or(rest.len())),
        _ => {
            let symbol = SYMBOLS.iter().find(|symbol| rest.starts_with(**symbol));
            (Kind::Symbol, symbol.ok_or_else(|| stray(rest, start))?.len())
        }
    };
    Ok(Token { kind, text: &rest[..length], span: start..start + length })
}

fn skip_space(mut text: &str) -> &str {
    loop {
        text = text.trim_start_matches([' ', '\t', '\n', '\r']);
        if !text.starts_with('#') {
            return text;
        }
        text = text.trim_start_matches(|c| c != '\n' && c != '\r');
    }
}

fn stray(rest: &str, start: usize) -> Fault {
    let c = rest.chars().next().unwrap_or_default();
    let shown = if c.is_ascii_graphic() { format!("`{c}`") } else { format!("`{c}` (U+{:04X})", u32::from(c)) };
    let fault = Fault::new(start..start + c.len_utf8(), format!("unexpected character {shown}"));
    match c {
        '“' | '”' | '„' | '‘' | '’' => fault.hint("replace the curly quotes with straight ones: \""),
        '–' | '—' | '−' => fault.hint("replace the dash with a plain `-`"),
        '&' | '|' => fault.hint("PromQL writes `and` and `or`"),
        '$' => fault.hint("`$name` works in a `condition` and in a rule template; replace a dashboard's variables"),
        '.' => fault.hint("a name with a dot must be quoted: {\"http.requests\", \"service.name\"=\"api\"}"),
        _ if c.is_whitespace() => fault.hint("replace it with a plain space"),
        _ => fault,
    }
}
