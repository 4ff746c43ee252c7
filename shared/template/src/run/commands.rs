//! Evaluating pipelines, their commands and their operands.

use smallvec::SmallVec;

use super::failure::Place;
use super::{Machine, Member, Run, member};
use crate::functions::{Body, Call, Function, Parameter};
use crate::limits::BYTES_PER_STEP;
use crate::syntax::{Command, Operand, Pipeline, Term, Variable};
use crate::value::Value;

/// Looking for a variable among this many counts as a step.
const VARIABLES_PER_STEP: usize = 16;

/// What a command hands to the function or method at its head.
#[derive(Clone, Copy)]
struct Inputs<'i, 'a> {
    written: &'a [Operand],
    piped: Option<&'i Value<'a>>,
}

impl Inputs<'_, '_> {
    const NONE: Self = Self { written: &[], piped: None };

    fn any(self) -> bool {
        !self.written.is_empty() || self.piped.is_some()
    }
}

impl<'a> Machine<'a> {
    pub(super) fn pipeline(&mut self, pipeline: &'a Pipeline, dot: &Value<'a>) -> Run<Value<'a>> {
        self.place = Place::Pipeline(pipeline);
        self.spend(pipeline.commands.len())?;
        let mut value = Value::Missing;
        for (stage, command) in pipeline.commands.iter().enumerate() {
            let inputs = Inputs { written: &command.arguments, piped: (stage > 0).then_some(&value) };
            value = match self.command(command, inputs, dot)? {
                Value::Nil => Value::Missing,
                result => result,
            };
        }
        for target in &pipeline.targets {
            if pipeline.assigns {
                self.assign(target, value.clone())?;
            } else {
                self.variables.declare(target, value.clone());
            }
        }
        Ok(value)
    }

    pub(super) fn assign(&mut self, variable: &Variable, value: Value<'a>) -> Run<()> {
        self.spend(self.variables.count() / VARIABLES_PER_STEP)?;
        self.variables.assign(variable, value).map_err(|reason| self.failure(reason))
    }

    #[inline]
    fn command(&mut self, command: &'a Command, inputs: Inputs<'_, 'a>, dot: &Value<'a>) -> Run<Value<'a>> {
        let head = &command.head;
        match &head.term {
            _ if !head.fields.is_empty() => self.chain(head, inputs, dot),
            Term::Function { function, .. } => {
                self.place = Place::Function(head);
                self.call(function, &Value::Missing, Place::Command(command), inputs, dot)
            }
            Term::Nil => Err(self.not_callable(head, inputs.any(), dot)),
            _ if inputs.any() => Err(self.not_callable(head, true, dot)),
            _ => self.term(head, dot),
        }
    }

    #[cold]
    fn not_callable(&mut self, head: &'a Operand, has_inputs: bool, dot: &Value<'a>) -> Box<super::Failure> {
        let name = match head.bare_group() {
            Some(pipeline) => pipeline.to_string(),
            None => match self.term(head, dot) {
                Err(undefined) if !head.is_literal() => return undefined,
                _ => head.to_string(),
            },
        };
        self.failure(match has_inputs {
            true => format!("can't give argument to non-function {name}"),
            false => "nil is not a command".to_owned(),
        })
    }

    /// The value of an operand without its fields.
    #[inline]
    fn term(&mut self, operand: &'a Operand, dot: &Value<'a>) -> Run<Value<'a>> {
        self.place = Place::Operand(operand);
        match &operand.term {
            Term::Dot => Ok(dot.clone()),
            Term::Variable(variable) => {
                self.spend(self.variables.count() / VARIABLES_PER_STEP)?;
                self.variables.get(variable).map_err(|reason| self.failure(reason))
            }
            Term::Function { function, .. } => {
                self.place = Place::Function(operand);
                self.call(function, &Value::Missing, self.place, Inputs::NONE, dot)
            }
            Term::Group(pipeline) => {
                self.descend()?;
                let value = self.pipeline(pipeline, dot);
                self.depth -= 1;
                value
            }
            _ => Parameter::Any.admit_literal(operand).map_err(|reason| self.failure(reason)),
        }
    }

    /// The value of an operand with its fields. The inputs go to the last of them.
    fn chain(&mut self, operand: &'a Operand, inputs: Inputs<'_, 'a>, dot: &Value<'a>) -> Run<Value<'a>> {
        let (mut receiver, mut is_boxed) = (self.term(operand, dot)?, false);
        self.spend(operand.fields.len())?;
        for (index, name) in operand.fields.iter().enumerate() {
            let inputs = if index + 1 == operand.fields.len() { inputs } else { Inputs::NONE };
            (receiver, is_boxed) = match member(&receiver, is_boxed, name, inputs.any()) {
                Ok(Member::Data { value, boxed }) => (value, boxed),
                Ok(Member::Method(method)) => {
                    (self.call(method, &receiver, Place::Operand(operand), inputs, dot)?, false)
                }
                Err(reason) => return Err(self.failure(reason)),
            };
        }
        Ok(receiver)
    }

    #[inline]
    fn argument(&mut self, operand: &'a Operand, parameter: Parameter, dot: &Value<'a>) -> Run<Value<'a>> {
        let admitted = if operand.is_literal() {
            self.place = Place::Operand(operand);
            parameter.admit_literal(operand)
        } else {
            parameter.admit(self.chain(operand, Inputs::NONE, dot)?)
        };
        admitted.map_err(|reason| self.failure(reason))
    }

    /// `site` is blamed if the function itself fails.
    fn call(
        &mut self,
        function: &Function,
        receiver: &Value<'a>,
        site: Place<'a>,
        inputs: Inputs<'_, 'a>,
        dot: &Value<'a>,
    ) -> Run<Value<'a>> {
        function.check_count(inputs.written.len(), inputs.piped.is_some()).map_err(|reason| self.failure(reason))?;
        self.spend(inputs.written.len())?;
        let run = match function.body {
            Body::Run(run) => run,
            Body::StopAt(truth) => return self.first_that_is(truth, inputs, dot),
            Body::Uncallable(reason) => return Err(self.failure(reason.to_owned())),
        };
        let mut arguments = SmallVec::<[Value<'a>; 4]>::new();
        for (index, operand) in inputs.written.iter().enumerate() {
            arguments.push(self.argument(operand, function.parameter(index), dot)?);
        }
        if let Some(piped) = inputs.piped {
            let admitted = function.parameter(arguments.len()).admit(piped.clone());
            arguments.push(admitted.map_err(|reason| self.failure(reason))?);
        }
        self.spend(arguments.iter().map(|argument| argument.bytes().len() / BYTES_PER_STEP).sum())?;
        let first_written = inputs.written.first();
        run(&mut Call { workspace: &mut self.workspace, receiver, arguments: &arguments, first_written }).map_err(
            |reason| {
                self.place = site;
                self.failure(format!("error calling {}: {reason}", function.name))
            },
        )
    }

    fn first_that_is(&mut self, truth: bool, inputs: Inputs<'_, 'a>, dot: &Value<'a>) -> Run<Value<'a>> {
        let mut last = Value::Missing;
        for operand in inputs.written {
            last = self.argument(operand, Parameter::Any, dot)?;
            if last.is_true() == truth {
                return Ok(last);
            }
        }
        Ok(inputs.piped.cloned().unwrap_or(last))
    }
}
