//! The parser's place among the tokens, and what is in scope there.

use std::collections::HashMap;

use super::lexer::{self, Kind, Token};
use super::{Node, Variable, error};
use crate::limits::NESTING;
use crate::{Dialect, ParseError};

pub(super) struct Parser<'s> {
    /// Those not yet read, last first.
    unread: Vec<Token<'s>>,
    ids: HashMap<&'s str, usize>,
    pub(super) dialect: Dialect,
    pub(super) is_message: bool,
    /// The variables in scope, by `id`.
    pub(super) scope: Vec<usize>,
    pub(super) in_range: bool,
    pub(super) nesting: usize,
    pub(super) definitions: HashMap<Box<[u8]>, Vec<Node>>,
}

impl<'s> Parser<'s> {
    pub(super) fn new(source: &'s str, dialect: Dialect) -> Result<Self, ParseError> {
        let mut unread = lexer::tokens(source)?;
        unread.reverse();
        Ok(Self {
            unread,
            ids: HashMap::new(),
            dialect,
            is_message: false,
            scope: (0..Variable::PREDEFINED.len()).filter(|&id| Variable::is_predefined_in(id, dialect)).collect(),
            in_range: false,
            nesting: 0,
            definitions: HashMap::new(),
        })
    }

    /// Looks ahead. Past the end there is only [`Kind::End`].
    pub(super) fn peek_at(&self, ahead: usize) -> Token<'s> {
        self.unread[self.unread.len().saturating_sub(ahead + 1)]
    }

    pub(super) fn peek(&self) -> Token<'s> {
        self.peek_at(0)
    }

    pub(super) fn advance(&mut self) -> Token<'s> {
        let token = self.peek();
        self.unread.pop_if(|token| token.kind != Kind::End);
        token
    }

    /// Takes the next token if it is this word or symbol.
    pub(super) fn eat(&mut self, text: &str) -> bool {
        self.unread.pop_if(|token| token.kind != Kind::Text && token.text == text).is_some()
    }

    pub(super) fn close_action(&mut self, context: &str) -> Result<(), ParseError> {
        if self.eat("}}") { Ok(()) } else { self.unexpected(context) }
    }

    pub(super) fn unexpected<T>(&self, context: &str) -> Result<T, ParseError> {
        let token = self.peek();
        error(token.offset, format!("unexpected {} in {context}", token.text))
    }

    pub(super) fn variable(&mut self, name: &'s str) -> Variable {
        let unused = Variable::PREDEFINED.len() + self.ids.len();
        let predefined = Variable::PREDEFINED.iter().position(|known| *known == name);
        Variable { name: name.into(), id: predefined.unwrap_or_else(|| *self.ids.entry(name).or_insert(unused)) }
    }

    /// Runs `parse` one level further in.
    pub(super) fn nested<T>(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Result<T, ParseError>,
    ) -> Result<T, ParseError> {
        if self.nesting == NESTING {
            return error(self.peek().offset, format!("blocks and parentheses are nested more than {NESTING} deep"));
        }
        self.nesting += 1;
        let parsed = parse(self);
        self.nesting -= 1;
        parsed
    }
}
