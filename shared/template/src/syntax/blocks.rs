//! The grammar of text, actions and the blocks that `{{end}}` closes.

use std::mem;

use super::lexer::{Kind, Token};
use super::parser::Parser;
use super::{Branch, Include, Node, Tree, Variable, error};
use crate::go::quote::quoted;
use crate::{Dialect, ParseError};

pub(crate) fn parse(source: &str, dialect: Dialect) -> Result<Tree, ParseError> {
    tree(source, Parser::new(source, dialect)?)
}

pub(crate) fn parse_message(source: &str) -> Result<Tree, ParseError> {
    let mut parser = Parser::new(source, Dialect::default())?;
    (parser.is_message, parser.scope) = (true, vec![Variable::ROOT]);
    tree(source, parser)
}

fn tree(source: &str, mut parser: Parser<'_>) -> Result<Tree, ParseError> {
    let body = parser.nodes()?;
    if parser.eat("{{") {
        let stray = parser.peek();
        return error(stray.offset, format!("unexpected {{{{{}}}}}: no block is open", stray.text));
    }
    let Parser { dialect, is_message, definitions, .. } = parser;
    Ok(Tree { source: source.into(), dialect, is_message, body, definitions })
}

impl Parser<'_> {
    /// Reads up to an `{{else`, an `{{end` or the end of the source.
    fn nodes(&mut self) -> Result<Vec<Node>, ParseError> {
        let mut nodes = Vec::new();
        loop {
            match (self.peek().kind, self.peek_at(1).text) {
                (Kind::Text, _) => nodes.push(Node::Text(self.advance().text.into())),
                (Kind::End, _) | (_, "else" | "end") => return Ok(nodes),
                _ => {
                    self.advance();
                    nodes.extend(self.action()?);
                }
            }
        }
    }

    fn action(&mut self) -> Result<Option<Node>, ParseError> {
        if !matches!(self.peek().text, "if" | "with" | "range" | "template" | "block" | "define" | "break" | "continue")
        {
            return Ok(Some(Node::Action(self.pipeline("command", "}}")?)));
        }
        let keyword = self.advance();
        match keyword.text {
            "if" | "with" | "range" => self.nested(|parser| parser.control(keyword)).map(Some),
            "template" | "block" => self.include(keyword).map(Some),
            "define" if self.nesting > 0 => error(keyword.offset, "{{define}} cannot be inside another block"),
            "define" => {
                let name = self.template_name(keyword)?;
                self.close_action("define")?;
                self.definition(keyword, name).map(|()| None)
            }
            word if !self.in_range => error(keyword.offset, format!("{{{{{word}}}}} outside {{{{range}}}}")),
            word => self.close_action(word).map(|()| Some(if word == "break" { Node::Break } else { Node::Continue })),
        }
    }

    fn control(&mut self, keyword: Token<'_>) -> Result<Node, ParseError> {
        let (outer_scope, outer_in_range, is_range) = (self.scope.len(), self.in_range, keyword.text == "range");
        let (mut branches, mut otherwise) = (Vec::new(), Vec::new());
        loop {
            let subject = self.pipeline(keyword.text, "}}")?;
            self.in_range |= is_range;
            branches.push(Branch { subject, body: self.nodes()? });
            self.in_range = outer_in_range;
            if self.peek_at(1).text != "else" {
                break;
            }
            self.advance();
            self.advance();
            if is_range || !self.eat(keyword.text) {
                self.close_action(&format!("the {{{{else}}}} of {{{{{}}}}}", keyword.text))?;
                otherwise = self.nodes()?;
                break;
            }
        }
        self.end(keyword)?;
        self.scope.truncate(outer_scope);
        Ok(match branches.pop_if(|_| is_range) {
            Some(each) => Node::Range { each, otherwise },
            None => Node::Choice { sets_dot: keyword.text == "with", branches, otherwise },
        })
    }

    fn end(&mut self, opening: Token<'_>) -> Result<(), ParseError> {
        if !self.eat("{{") {
            return error(opening.offset, format!("unexpected EOF: this {{{{{}}}}} has no {{{{end}}}}", opening.text));
        }
        if !self.eat("end") {
            return error(self.peek().offset, "expected {{end}}; found {{else}}");
        }
        self.close_action("end")
    }

    fn template_name(&mut self, keyword: Token<'_>) -> Result<Box<[u8]>, ParseError> {
        if self.peek().kind != Kind::String {
            return self.unexpected(&format!("{}, which needs a name in quotes", keyword.text));
        }
        self.string()
    }

    fn include(&mut self, keyword: Token<'_>) -> Result<Node, ParseError> {
        let offset = self.peek().offset;
        let name = self.template_name(keyword)?;
        let is_block = keyword.text == "block";
        let argument = if !is_block && self.eat("}}") { None } else { Some(self.pipeline(keyword.text, "}}")?) };
        if is_block {
            self.definition(keyword, name.clone())?;
        }
        Ok(Node::Include(Include { offset, name, argument }))
    }

    /// Reads a named template's body, which sees nothing of its surroundings.
    fn definition(&mut self, keyword: Token<'_>, name: Box<[u8]>) -> Result<(), ParseError> {
        let outer = (mem::replace(&mut self.scope, vec![Variable::ROOT]), mem::take(&mut self.in_range));
        let body = self.nested(Self::nodes)?;
        self.end(keyword)?;
        (self.scope, self.in_range) = outer;
        let is_blank =
            |body: &[Node]| body.iter().all(|node| matches!(node, Node::Text(text) if text.trim().is_empty()));
        if self.definitions.get(&name).is_none_or(|earlier| is_blank(earlier)) {
            self.definitions.insert(name, body);
        } else if !is_blank(&body) {
            return error(keyword.offset, format!("multiple definition of template {}", quoted(&name)));
        }
        Ok(())
    }
}
