//! Splits any relative of PromQL into words, strings and symbols, for expressions that the PromQL parser cannot take.

use nightbell_template::UNKNOWN_TEXT;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Token<'a> {
    Word(&'a str),
    /// Without its quotes, and with its escapes as written.
    Quoted(&'a str),
    UnclosedQuote,
    Symbol(char),
}

/// The words that stand between two operands, in PromQL and MetricsQL.
const OPERATORS: [&str; 10] =
    ["and", "or", "unless", "atan2", "bool", "default", "if", "ifnot", "group_left", "group_right"];

impl Token<'_> {
    pub(crate) fn is_operator(self) -> bool {
        match self {
            Self::Word(word) => OPERATORS.iter().any(|operator| operator.eq_ignore_ascii_case(word)),
            Self::Symbol(symbol) => "+-*/%^=<>!~|@".contains(symbol),
            Self::Quoted(_) | Self::UnclosedQuote => false,
        }
    }
}

/// Each token with its offset. Comments are left out.
pub(crate) fn tokens(text: &str) -> Vec<(usize, Token<'_>)> {
    let in_word = |c: char| c.is_alphanumeric() || matches!(c, '_' | ':' | '.' | '\\' | UNKNOWN_TEXT);
    let (mut found, mut start) = (Vec::new(), 0);
    while let Some(first) = text[start..].chars().next() {
        let rest = &text[start..];
        let (length, token) = match first {
            '#' => (rest.find('\n').unwrap_or(rest.len()), None),
            '"' | '\'' | '`' => match run(&rest[1..], first != '`', |c| c != first) {
                inside if inside + 1 == rest.len() => (rest.len(), Some(Token::UnclosedQuote)),
                inside => (inside + 2, Some(Token::Quoted(&rest[1..=inside]))),
            },
            _ if in_word(first) => {
                let length = run(rest, true, in_word);
                (length, Some(Token::Word(&rest[..length])))
            }
            _ => (first.len_utf8(), (!first.is_whitespace()).then_some(Token::Symbol(first))),
        };
        found.extend(token.map(|token| (start, token)));
        start += length;
    }
    found
}

/// The length of the start of `text` whose characters all belong, or follow a backslash.
fn run(text: &str, has_escapes: bool, belongs: impl Fn(char) -> bool) -> usize {
    let mut escaped = false;
    let ends = |c: char| {
        let is_literal = std::mem::take(&mut escaped);
        escaped = has_escapes && !is_literal && c == '\\';
        !is_literal && !belongs(c)
    };
    text.find(ends).unwrap_or(text.len())
}

/// The place and cause of what is wrong in every such language: a bracket or quote left open, or a missing operand.
pub(crate) fn slip(text: &str) -> Option<(usize, String)> {
    let (all, mut open) = (tokens(text), Vec::new());
    for &(offset, token) in &all {
        match token {
            Token::UnclosedQuote => return Some((offset, "this quote is never closed".into())),
            Token::Symbol(opener @ ('(' | '[' | '{')) => open.push((offset, opener)),
            Token::Symbol(closer @ (')' | ']' | '}')) => match (open.pop(), closer) {
                (Some((_, '(')), ')') | (Some((_, '[')), ']') | (Some((_, '{')), '}') => {}
                (Some((offset, opener)), _) => {
                    return Some((offset, format!("this `{opener}` is closed by `{closer}`")));
                }
                (None, _) => return Some((offset, format!("this `{closer}` closes nothing"))),
            },
            _ => {}
        }
    }
    match (open.pop(), all.last()) {
        (Some((offset, opener)), _) => Some((offset, format!("this `{opener}` is never closed"))),
        (_, Some(&(offset, last))) if last.is_operator() => Some((offset, "this operator has no right side".into())),
        (_, None) => Some((0, "it is empty".into())),
        _ => None,
    }
}
