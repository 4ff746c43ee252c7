//! A parsed template. Its parts print as Go quotes them in an error, and each `offset` is where Go points.

use std::collections::HashMap;
use std::fmt::{self, Display, Formatter};
use std::sync::OnceLock;

use super::Number;
use crate::Dialect;
use crate::functions::Function;
use crate::go::quote::quoted;
use crate::go_regex::Compiled;

#[derive(Debug)]
pub(crate) struct Tree {
    pub(crate) source: Box<str>,
    pub(crate) dialect: Dialect,
    /// It is for a channel's message, and has Alertmanager's data and functions.
    pub(crate) is_message: bool,
    pub(crate) body: Vec<Node>,
    /// The bodies of `define` and `block`.
    pub(crate) definitions: HashMap<Box<[u8]>, Vec<Node>>,
}

#[derive(Debug)]
pub(crate) enum Node {
    Text(Box<str>),
    Action(Pipeline),
    /// An `if` or a `with`, and each `else if` or `else with` after it.
    Choice {
        sets_dot: bool,
        branches: Vec<Branch>,
        otherwise: Vec<Node>,
    },
    Range {
        each: Branch,
        otherwise: Vec<Node>,
    },
    Include(Include),
    Break,
    Continue,
}

#[derive(Debug)]
pub(crate) struct Branch {
    pub(crate) subject: Pipeline,
    pub(crate) body: Vec<Node>,
}

/// A `template` or `block` action.
#[derive(Debug)]
pub(crate) struct Include {
    pub(crate) offset: usize,
    pub(crate) name: Box<[u8]>,
    pub(crate) argument: Option<Pipeline>,
}

#[derive(Debug)]
pub(crate) struct Pipeline {
    pub(crate) offset: usize,
    /// The variables that take its value.
    pub(crate) targets: Vec<Variable>,
    /// `=` rather than `:=`.
    pub(crate) assigns: bool,
    pub(crate) commands: Vec<Command>,
}

#[derive(Debug)]
pub(crate) struct Command {
    pub(crate) offset: usize,
    pub(crate) head: Operand,
    pub(crate) arguments: Vec<Operand>,
}

/// A term and the fields or methods that follow it. `.a.b` is the dot with two fields.
#[derive(Debug)]
pub(crate) struct Operand {
    pub(crate) offset: usize,
    pub(crate) term: Term,
    pub(crate) fields: Vec<Box<str>>,
}

#[derive(Debug)]
pub(crate) enum Term {
    Dot,
    Nil,
    Bool(bool),
    Number(Box<Number>),
    String(Box<StringLiteral>),
    Variable(Variable),
    Function { function: &'static Function, offset: usize },
    Group(Box<Pipeline>),
}

#[derive(Debug)]
pub(crate) struct StringLiteral {
    pub(crate) spelling: Box<str>,
    pub(crate) bytes: Box<[u8]>,
    /// Set when it is first used as a regular expression.
    pub(crate) regex: OnceLock<Compiled>,
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub(crate) name: Box<str>,
    /// Equal names have equal numbers.
    pub(crate) id: usize,
}

impl Variable {
    /// The variables that a template starts with. A name's place here is its `id`.
    pub(crate) const PREDEFINED: [&str; 14] = [
        "$",
        "$labels",
        "$externalLabels",
        "$externalURL",
        "$value",
        "$values",
        "$expr",
        "$interval",
        "$for",
        "$activeAt",
        "$alertID",
        "$groupID",
        "$isPartial",
        "$type",
    ];
    pub(crate) const ROOT: usize = 0;
    pub(crate) const LABELS: usize = 1;
    pub(crate) const EXTERNAL_LABELS: usize = 2;
    pub(crate) const EXTERNAL_URL: usize = 3;
    pub(crate) const VALUE: usize = 4;
    pub(crate) const VALUES: usize = 5;
    /// This and those after it are vmalert's.
    pub(crate) const FIRST_PARTICULAR: usize = 6;

    pub(crate) fn is_predefined_in(id: usize, dialect: Dialect) -> bool {
        match id {
            ..Self::VALUES => true,
            Self::VALUES => dialect.values,
            _ => dialect.vmalert && id < Self::PREDEFINED.len(),
        }
    }
}

impl Operand {
    /// Whether it is written out in the source, so that its type depends on where it is used.
    pub(crate) fn is_literal(&self) -> bool {
        matches!(self.term, Term::Nil | Term::Bool(_) | Term::Number(_) | Term::String(_))
    }

    pub(crate) fn string_literal(&self) -> Option<&StringLiteral> {
        match &self.term {
            Term::String(literal) => Some(literal),
            _ => None,
        }
    }

    /// The pipeline inside, if this is nothing but parentheses.
    pub(crate) fn bare_group(&self) -> Option<&Pipeline> {
        match &self.term {
            Term::Group(pipeline) if self.fields.is_empty() => Some(pipeline),
            _ => None,
        }
    }
}

impl Display for Include {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{{{{template {}", quoted(&self.name))?;
        self.argument.iter().try_for_each(|argument| write!(f, " {argument}"))?;
        f.write_str("}}")
    }
}

impl Display for Pipeline {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if !self.targets.is_empty() {
            let names: Vec<&str> = self.targets.iter().map(|target| &*target.name).collect();
            write!(f, "{} {} ", names.join(", "), if self.assigns { "=" } else { ":=" })?;
        }
        let mut commands = self.commands.iter().enumerate();
        commands.try_for_each(|(index, command)| write!(f, "{}{command}", if index > 0 { " | " } else { "" }))
    }
}

impl Display for Command {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        self.head.fmt(f)?;
        self.arguments.iter().try_for_each(|argument| write!(f, " {argument}"))
    }
}

impl Display for Operand {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match &self.term {
            Term::Dot => f.write_str(if self.fields.is_empty() { "." } else { "" }),
            Term::Nil => f.write_str("nil"),
            Term::Bool(truth) => truth.fmt(f),
            Term::Number(number) => f.write_str(&number.spelling),
            Term::String(literal) => f.write_str(&literal.spelling),
            Term::Variable(variable) => f.write_str(&variable.name),
            Term::Function { function, .. } => f.write_str(function.name),
            Term::Group(pipeline) => write!(f, "({pipeline})"),
        }?;
        self.fields.iter().try_for_each(|field| write!(f, ".{field}"))
    }
}
