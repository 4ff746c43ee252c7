//! Cuts a template into tokens, dropping comments and the white space that trim markers remove.

use super::error;
use crate::ParseError;
use crate::go::unicode::is_name_char;

const SPACES: [char; 4] = [' ', '\t', '\r', '\n'];

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Kind {
    Text,
    /// `{{`
    Open,
    /// `}}`
    Close,
    /// A keyword, a function, `true`, `false` or `nil`.
    Word,
    Variable,
    Field,
    Dot,
    /// A number or a character.
    Number,
    String,
    /// `(`, `)`, `|`, `,`, `=` or `:=`.
    Symbol,
    End,
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Token<'s> {
    pub(super) kind: Kind,
    pub(super) text: &'s str,
    pub(super) offset: usize,
    pub(super) after_space: bool,
}

struct Lexer<'s> {
    source: &'s str,
    at: usize,
    tokens: Vec<Token<'s>>,
}

/// The last token is always [`Kind::End`].
pub(super) fn tokens(source: &str) -> Result<Vec<Token<'_>>, ParseError> {
    let mut lexer = Lexer { source, at: 0, tokens: Vec::new() };
    while let Some(length) = lexer.rest().find("{{") {
        let open = lexer.at + length;
        let inside = &source[open + 2..];
        let trims = inside.strip_prefix('-').is_some_and(|marked| marked.starts_with(SPACES));
        lexer.text(if trims { source[lexer.at..open].trim_end_matches(SPACES).len() } else { length });
        lexer.at = open + if trims { 4 } else { 2 };
        if lexer.rest().starts_with("/*") { lexer.comment(open) } else { lexer.action(open) }?;
    }
    lexer.text(lexer.rest().len());
    lexer.take(Kind::End, 0, false);
    Ok(lexer.tokens)
}

impl<'s> Lexer<'s> {
    fn rest(&self) -> &'s str {
        &self.source[self.at..]
    }

    fn take(&mut self, kind: Kind, length: usize, after_space: bool) {
        self.tokens.push(Token { kind, text: &self.rest()[..length], offset: self.at, after_space });
        self.at += length;
    }

    fn text(&mut self, length: usize) {
        if length > 0 {
            self.take(Kind::Text, length, false);
        }
    }

    /// Passes `}}`, or ` -}}` and the white space after it, if either comes next.
    fn close(&mut self) -> bool {
        let trimmed = || Some(self.rest().strip_prefix(SPACES)?.strip_prefix("-}}")?.trim_start_matches(SPACES));
        let Some(rest) = self.rest().strip_prefix("}}").or_else(trimmed) else { return false };
        self.at = self.source.len() - rest.len();
        true
    }

    fn comment(&mut self, open: usize) -> Result<(), ParseError> {
        let Some(length) = self.rest()[2..].find("*/") else { return error(open, "unclosed comment") };
        self.at += length + 4;
        if self.close() { Ok(()) } else { error(self.at, "comment ends before closing delimiter; write */}}") }
    }

    fn action(&mut self, open: usize) -> Result<(), ParseError> {
        self.tokens.push(Token { kind: Kind::Open, text: "{{", offset: open, after_space: false });
        let mut after_space = false;
        loop {
            let offset = self.at;
            if self.close() {
                self.tokens.push(Token { kind: Kind::Close, text: "}}", offset, after_space });
                return Ok(());
            }
            let Some(first) = self.rest().chars().next() else { return error(open, "unclosed action: }} is missing") };
            if SPACES.contains(&first) {
                self.at += 1;
            } else {
                let (kind, length) = self.measure(first)?;
                self.take(kind, length, after_space);
            }
            after_space = SPACES.contains(&first);
        }
    }

    /// The kind and length of the token that starts with `first`.
    fn measure(&self, first: char) -> Result<(Kind, usize), ParseError> {
        let rest = self.rest();
        Ok(match first {
            '(' | ')' | '|' | ',' | '=' => (Kind::Symbol, 1),
            ':' if rest.starts_with(":=") => (Kind::Symbol, 2),
            '"' => (Kind::String, self.quoted("unterminated quoted string")?),
            '\'' => (Kind::Number, self.quoted("unterminated character constant")?),
            '`' => match rest[1..].find('`') {
                Some(length) => (Kind::String, length + 2),
                None => return error(self.at, "unterminated raw quoted string"),
            },
            '$' => (Kind::Variable, self.name(1)?),
            '.' if !rest[1..].starts_with(|c: char| c.is_ascii_digit()) => match self.name(1)? {
                1 => (Kind::Dot, 1),
                length => (Kind::Field, length),
            },
            '.' | '+' | '-' | '0'..='9' => (Kind::Number, self.number()?),
            _ if is_name_char(first) => (Kind::Word, self.name(0)?),
            _ => return error(self.at, format!("unexpected {first:?} in action{}", hint(rest))),
        })
    }

    fn quoted(&self, unterminated: &str) -> Result<usize, ParseError> {
        let bytes = self.rest().as_bytes();
        let mut escaped = false;
        for (index, &byte) in bytes.iter().enumerate().skip(1).take_while(|(_, byte)| **byte != b'\n') {
            if byte == bytes[0] && !escaped {
                return Ok(index + 1);
            }
            escaped = byte == b'\\' && !escaped;
        }
        error(self.at, unterminated)
    }

    fn name(&self, sigil: usize) -> Result<usize, ParseError> {
        let after = self.rest()[sigil..].trim_start_matches(is_name_char);
        let length = self.rest().len() - after.len();
        match after.chars().next() {
            Some(c) if !SPACES.contains(&c) && !".,|:()".contains(c) && !after.starts_with("}}") => {
                let is_odd_label = c == '-' && self.rest().starts_with('.') && after[1..].starts_with(is_name_char);
                let hint = if is_odd_label { "; read such a name with index $labels \"a-b\"" } else { hint(after) };
                error(self.at + length, format!("bad character U+{:04X} {c:?}{hint}", u32::from(c)))
            }
            _ => Ok(length),
        }
    }

    fn number(&self) -> Result<usize, ParseError> {
        let mut after = past_number(self.rest());
        let has_two_parts = after.starts_with(['+', '-']);
        if has_two_parts {
            after = past_number(after);
        }
        let spelling = &self.rest()[..self.rest().len() - after.len()];
        if after.starts_with(is_name_char) || has_two_parts && !spelling.ends_with('i') {
            let whole = &self.rest()[..self.rest().len() - after.trim_start_matches(is_name_char).len()];
            return error(self.at, format!("bad number syntax: {whole:?}"));
        }
        if matches!(spelling, "+" | "-") {
            let hint = if after.starts_with("}}") { "a trim marker needs a space before it" } else { NO_ARITHMETIC };
            return error(self.at, format!("unexpected '{spelling}' in action; {}", hint.trim_start_matches("; ")));
        }
        Ok(spelling.len())
    }
}

/// What follows the longest run that has the shape of a number.
fn past_number(text: &str) -> &str {
    fn past<'t>(text: &'t str, any_of: &[char]) -> &'t str {
        text.strip_prefix(any_of).unwrap_or(text)
    }
    fn past_digits(text: &str, radix: u32) -> &str {
        text.trim_start_matches(|c: char| c == '_' || c.is_digit(radix))
    }
    let text = past(text, &['+', '-']);
    let (radix, exponent_marks, text): (_, &[char], _) = match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &['p', 'P'], &text[2..]),
        [b'0', b'o' | b'O', ..] => (8, &[], &text[2..]),
        [b'0', b'b' | b'B', ..] => (2, &[], &text[2..]),
        _ => (10, &['e', 'E'], text),
    };
    let text = past_digits(past(past_digits(text, radix), &['.']), radix);
    let text = text.strip_prefix(exponent_marks).map_or(text, |exponent| past_digits(past(exponent, &['+', '-']), 10));
    past(text, &['i'])
}

const NO_ARITHMETIC: &str = "; templates have no arithmetic, so compute in the expression";

/// The likely cause of the stray character that `rest` starts with.
fn hint(rest: &str) -> &'static str {
    match rest.chars().next() {
        _ if rest.starts_with("/*") => "; a comment starts with {{/* and has no space before it",
        _ if rest.starts_with("-}}") => "; a trim marker needs a space before it",
        Some('}') => "; an action ends with }}",
        Some('“' | '”' | '‘' | '’') => "; use straight quotes",
        Some('*' | '/' | '+') => NO_ARITHMETIC,
        Some('<' | '>' | '!') => "; compare with eq, ne, lt, le, gt or ge, as in gt $value 1.0",
        Some('[') => "; look a key up with index, as in index $labels \"name\"",
        Some('\\') => "; quotes inside an action take no backslash",
        _ => "",
    }
}
