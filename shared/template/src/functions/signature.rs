//! What a function or method takes, and Go's words for an argument that does not fit.

use super::Call;
use crate::syntax::{Operand, Term};
use crate::text::Text;
use crate::value::{ANY_TYPE, IntType, LOCATION_TYPE, SAMPLE_TYPE, VECTOR_TYPE, Value};

pub(crate) type Outcome<'a> = Result<Value<'a>, String>;
type Run = for<'c, 'a> fn(&mut Call<'c, 'a>) -> Outcome<'a>;

#[derive(Debug)]
pub(crate) struct Function {
    pub(crate) name: &'static str,
    pub(crate) fixed: &'static [Parameter],
    /// The type of any further arguments.
    pub(crate) rest: Option<Parameter>,
    pub(crate) body: Body,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Body {
    /// Runs once the arguments are known to fit the signature.
    Run(Run),
    /// Gives the first argument of this truth, or else the last, and evaluates no further.
    StopAt(bool),
    /// Go refuses to call a method with such results, in these words.
    Uncallable(&'static str),
}

impl Function {
    pub(super) const fn new(name: &'static str, fixed: &'static [Parameter], run: Run) -> Self {
        Self { name, fixed, rest: None, body: Body::Run(run) }
    }

    pub(super) const fn variadic(name: &'static str, fixed: &'static [Parameter], run: Run) -> Self {
        Self { name, fixed, rest: Some(Parameter::Any), body: Body::Run(run) }
    }

    #[inline]
    pub(crate) fn parameter(&self, index: usize) -> Parameter {
        self.fixed.get(index).copied().or(self.rest).unwrap_or(Parameter::Any)
    }

    #[inline]
    pub(crate) fn check_count(&self, written: usize, piped: bool) -> Result<(), String> {
        let (name, wanted, given) = (self.name, self.fixed.len(), written + usize::from(piped));
        match self.rest {
            None if given != wanted => Err(format!("wrong number of args for {name}: want {wanted} got {given}")),
            Some(_) if given < wanted => {
                Err(format!("wrong number of args for {name}: want at least {wanted} got {written}"))
            }
            _ => Ok(()),
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Parameter {
    Any,
    String,
    Int(IntType),
    Time,
    Location,
    Sample,
    Vector,
}

impl Parameter {
    fn type_name(self) -> &'static str {
        match self {
            Self::Any => ANY_TYPE,
            Self::String => "string",
            Self::Int(kind) => kind.name(),
            Self::Time => "time.Time",
            Self::Location => LOCATION_TYPE,
            Self::Sample => SAMPLE_TYPE,
            Self::Vector => VECTOR_TYPE,
        }
    }

    fn can_be_nil(self) -> bool {
        matches!(self, Self::Any | Self::Location | Self::Sample | Self::Vector)
    }

    /// Checks a computed argument, following a pointer if that makes it fit.
    #[inline]
    pub(crate) fn admit(self, value: Value<'_>) -> Outcome<'_> {
        match (self, &value) {
            (Self::Any, _) | (Self::String, Value::String(_)) => Ok(value),
            _ => self.admit_by_name(value),
        }
    }

    fn admit_by_name(self, value: Value<'_>) -> Outcome<'_> {
        let wanted = self.type_name();
        match value {
            Value::Missing if self.can_be_nil() => Ok(value),
            Value::Missing => Err(format!("invalid value; expected {wanted}")),
            _ if value.type_name() == wanted || value.pointee_name() == wanted => Ok(value.dereferenced()),
            _ => Err(format!("wrong type for value; expected {wanted}; got {}", value.type_name())),
        }
    }

    /// Gives a literal this type, if it can have it.
    #[inline]
    pub(crate) fn admit_literal(self, literal: &Operand) -> Outcome<'_> {
        match (self, &literal.term) {
            (Self::Any | Self::String, Term::String(string)) => Ok(Value::String(Text::Borrowed(&string.bytes))),
            (Self::Any, Term::Bool(truth)) => Ok(Value::Bool(*truth)),
            (Self::Any, Term::Number(number)) => number.value(),
            (Self::Int(kind), Term::Number(number)) if let Some(whole) = number.integer() => {
                Ok(Value::Int(whole, kind))
            }
            (_, Term::Nil) if self.can_be_nil() => Ok(Value::Missing),
            _ => Err(self.refuse_literal(literal)),
        }
    }

    fn refuse_literal(self, literal: &Operand) -> String {
        match (self, &literal.term) {
            (_, Term::Nil) => format!("cannot assign nil to {}", self.type_name()),
            (Self::String, _) => format!("expected string; found {literal}"),
            (Self::Int(_), _) => format!("expected integer; found {literal}"),
            _ => format!("can't handle {literal} for arg of type {}", self.type_name()),
        }
    }
}
