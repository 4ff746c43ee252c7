//! Walks an expression's tokens.

use std::ops::Range;

use super::Fault;
use super::lexer::{Kind, Token, token};

const MAX_DEPTH: usize = 128;

pub(super) struct Cursor<'a> {
    source: &'a str,
    /// The token that has not been taken yet.
    pub(super) next: Token<'a>,
    /// Where the last token taken ends.
    pub(super) end: usize,
    enclosed: bool,
    open: Vec<Token<'a>>,
}

impl<'a> Cursor<'a> {
    pub(super) fn new(source: &'a str) -> Result<Self, Fault> {
        Ok(Self { source, next: token(source, 0, false)?, end: 0, enclosed: false, open: Vec::new() })
    }

    pub(super) fn advance(&mut self) -> Result<Token<'a>, Fault> {
        match self.next.text {
            "(" | "{" | "[" if self.open.len() == MAX_DEPTH => {
                return Err(Fault::limit(self.span(), format!("brackets are nested more than {MAX_DEPTH} deep")));
            }
            "(" | "{" | "[" => self.open.push(self.next.clone()),
            ")" | "}" | "]" => drop(self.open.pop()),
            _ => {}
        }
        self.enclosed = matches!(self.next.text, "{" | "[") || (self.enclosed && !matches!(self.next.text, "}" | "]"));
        self.end = self.next.span.end;
        Ok(std::mem::replace(&mut self.next, token(self.source, self.end, self.enclosed)?))
    }

    pub(super) fn span(&self) -> Range<usize> {
        self.next.span.clone()
    }

    /// Which of `choices` comes next. Keywords may be in any case.
    pub(super) fn at(&self, choices: &[&'static str]) -> Option<&'static str> {
        choices.iter().copied().find(|choice| choice.eq_ignore_ascii_case(self.next.text))
    }

    /// Takes the next token if it is one of `choices`.
    pub(super) fn take(&mut self, choices: &[&'static str]) -> Result<Option<&'static str>, Fault> {
        self.at(choices).map(|choice| self.advance().map(|_| choice)).transpose()
    }

    /// Takes `symbol`, or fails saying that `wanted` could have come here.
    pub(super) fn expect(&mut self, symbol: &'static str, wanted: &str) -> Result<(), Fault> {
        self.take(&[symbol])?.map(drop).ok_or_else(|| self.unexpected(wanted))
    }

    pub(super) fn unexpected(&self, wanted: &str) -> Fault {
        match (&self.next.kind, self.open.last()) {
            (Kind::End, Some(open)) => Fault::new(open.span.clone(), format!("this `{}` is never closed", open.text)),
            (Kind::End, None) => Fault::new(self.span(), format!("expected {wanted}, but the expression ends")),
            _ => {
                let fault = Fault::new(self.span(), format!("expected {wanted}, found `{}`", self.next.text));
                if self.next.text == "=" && !self.enclosed { fault.hint("write `==` to compare") } else { fault }
            }
        }
    }
}
