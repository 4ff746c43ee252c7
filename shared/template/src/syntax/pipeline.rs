//! The grammar inside an action: declarations, commands and operands.

use std::sync::OnceLock;

use super::lexer::Kind;
use super::parser::Parser;
use super::tree::StringLiteral;
use super::{Command, Number, Operand, Pipeline, Term, Variable, error};
use crate::go::quote;
use crate::{ParseError, functions};

const ONLY_IN_VMALERT: &str = "; it is vmalert's, and needs a querier with `flavor: victoriametrics`";

impl Parser<'_> {
    /// Reads up to and including `closer`.
    pub(super) fn pipeline(&mut self, context: &str, closer: &str) -> Result<Pipeline, ParseError> {
        let offset = self.peek().offset;
        let mut pipeline = Pipeline { offset, targets: Vec::new(), assigns: false, commands: Vec::new() };
        self.targets(&mut pipeline, context)?;
        while !self.eat(closer) {
            let command = self.command()?;
            let Operand { term, fields, .. } = &command.head;
            let takes_no_input = command.head.is_literal() || matches!(term, Term::Dot) && fields.is_empty();
            if takes_no_input && !pipeline.commands.is_empty() {
                let stage = pipeline.commands.len() + 1;
                return error(command.offset, format!("non executable command in pipeline stage {stage}"));
            }
            pipeline.commands.push(command);
            if !self.eat("|") && self.peek().text != closer {
                let unclosed = self.peek().kind == Kind::Close;
                return if unclosed { error(offset - 1, "unclosed left paren") } else { self.unexpected(context) };
            }
        }
        if pipeline.commands.is_empty() { error(offset, format!("missing value for {context}")) } else { Ok(pipeline) }
    }

    fn targets(&mut self, pipeline: &mut Pipeline, context: &str) -> Result<(), ParseError> {
        while self.peek().kind == Kind::Variable && matches!(self.peek_at(1).text, ":=" | "=" | ",") {
            let (name, symbol) = (self.advance(), self.advance());
            let target = self.variable(name.text);
            self.scope.push(target.id);
            pipeline.targets.push(target);
            if symbol.text != "," {
                pipeline.assigns = symbol.text == "=";
                break;
            }
            if context != "range" || pipeline.targets.len() > 1 {
                return error(symbol.offset, format!("too many declarations in {context}"));
            }
            if self.peek().kind != Kind::Variable {
                return error(self.peek().offset, "range can only initialize variables");
            }
        }
        Ok(())
    }

    fn command(&mut self) -> Result<Command, ParseError> {
        let mut command = Command { offset: self.peek().offset, head: self.operand()?, arguments: Vec::new() };
        while self.peek().after_space && !matches!(self.peek().text, "|" | ")" | "}}") {
            command.arguments.push(self.operand()?);
        }
        Ok(command)
    }

    fn operand(&mut self) -> Result<Operand, ParseError> {
        let first = self.peek();
        let term = if self.eat("(") {
            Term::Group(self.nested(|parser| parser.pipeline("parenthesized pipeline", ")").map(Box::new))?)
        } else {
            self.term()?
        };
        let mut operand = Operand { offset: first.offset, term, fields: Vec::new() };
        if first.kind == Kind::Field {
            operand.fields.push(first.text[1..].into());
        }
        let has_more = |parser: &Self| parser.peek().kind == Kind::Field && !parser.peek().after_space;
        if has_more(self) {
            operand.offset = self.peek().offset;
            if operand.is_literal() || first.kind == Kind::Dot {
                return error(operand.offset, format!("unexpected . after term {}", first.text));
            }
        }
        while has_more(self) {
            operand.fields.push(self.advance().text[1..].into());
        }
        Ok(operand)
    }

    fn term(&mut self) -> Result<Term, ParseError> {
        let token = self.peek();
        let term = match (token.kind, token.text) {
            (Kind::String, spelling) => {
                let literal =
                    StringLiteral { spelling: spelling.into(), bytes: self.string()?, regex: OnceLock::new() };
                return Ok(Term::String(literal.into()));
            }
            (Kind::Dot | Kind::Field, _) => Ok(Term::Dot),
            (Kind::Number, spelling) => Number::read(spelling).map(|number| Term::Number(number.into())),
            (Kind::Variable, name) => match self.variable(name) {
                variable if self.scope.iter().rev().any(|&id| id == variable.id) => Ok(Term::Variable(variable)),
                variable => Err(format!("undefined variable {name:?}{}", self.variable_hint(&variable))),
            },
            (Kind::Word, "nil") => Ok(Term::Nil),
            (Kind::Word, word @ ("true" | "false")) => Ok(Term::Bool(word == "true")),
            (Kind::Word, name) if self.is_message => (functions::alertmanager::all().find(|known| known.name == name))
                .map(|function| Term::Function { function, offset: token.offset })
                .ok_or_else(|| format!("function {name:?} not defined{}", message_function_hint(name))),
            (Kind::Word, name) => (functions::named(name, self.dialect))
                .map(|function| Term::Function { function, offset: token.offset })
                .ok_or_else(|| format!("function {name:?} not defined{}", function_hint(name))),
            (_, "=") => Err("unexpected = in operand; compare with eq, as in eq $labels.job \"api\"".to_owned()),
            _ => return self.unexpected("operand"),
        };
        self.advance();
        term.or_else(|message| error(token.offset, message))
    }

    pub(super) fn string(&mut self) -> Result<Box<[u8]>, ParseError> {
        let token = self.advance();
        match quote::read_string(token.text) {
            Some(bytes) => Ok(bytes.into()),
            None => {
                error(token.offset, format!("invalid escape in {}; double the backslash or use backquotes", token.text))
            }
        }
    }

    fn variable_hint(&self, variable: &Variable) -> String {
        if self.is_message {
            let is_for_rules = variable.id < Variable::PREDEFINED.len();
            return if is_for_rules { "; a message has .CommonLabels and .Alerts instead" } else { "" }.to_owned();
        }
        if !self.dialect.vmalert && (Variable::FIRST_PARTICULAR..Variable::PREDEFINED.len()).contains(&variable.id) {
            return ONLY_IN_VMALERT.to_owned();
        }
        if !self.scope.contains(&Variable::LABELS) && variable.id < Variable::PREDEFINED.len() {
            return "; a named template sees only the value that it is given".to_owned();
        }
        if variable.id == Variable::VALUES {
            return "; only a rule with `queries` has $values, and this one has $value".to_owned();
        }
        let plural = format!("{}s", variable.name);
        let resembles = |known: &str| known.eq_ignore_ascii_case(&variable.name) || known.eq_ignore_ascii_case(&plural);
        let count = if self.dialect.vmalert { Variable::PREDEFINED.len() } else { Variable::FIRST_PARTICULAR };
        let meant = Variable::PREDEFINED[..count].iter().find(|known| resembles(known));
        meant.map(|meant| format!("; did you mean {meant}?")).unwrap_or_default()
    }
}

fn message_function_hint(name: &str) -> String {
    if name == "tz" {
        return "; times are in UTC".to_owned();
    }
    let meant = functions::alertmanager::all().find(|known| known.name.eq_ignore_ascii_case(name));
    meant.map(|meant| format!("; did you mean {}?", meant.name)).unwrap_or_default()
}

fn function_hint(name: &str) -> String {
    let meant = match name {
        "default" => return "; for a fallback write or $labels.name \"fallback\"".to_owned(),
        _ if functions::vmalert::ALL.iter().any(|function| function.name == name) => return ONLY_IN_VMALERT.to_owned(),
        "labels" => Some("$labels"),
        "upper" => Some("toUpper"),
        "lower" => Some("toLower"),
        _ => functions::ALL.iter().map(|function| function.name).find(|known| known.eq_ignore_ascii_case(name)),
    };
    meant.map(|meant| format!("; did you mean {meant}?")).unwrap_or_default()
}
