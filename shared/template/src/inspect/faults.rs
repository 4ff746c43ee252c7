//! Finds commands that go wrong for every alert, by running the real functions on examples of each type.

use std::collections::BTreeSet;
use std::sync::LazyLock;

use nightbell_series::{Labels, Sample, Timestamp};

use super::Usage;
use crate::functions::{Body, Call, Function, Workspace, constant_pattern_fault};
use crate::go::print::Printer;
use crate::go::quote::quoted;
use crate::run::{Member, member, predefined};
use crate::scope::Scope;
use crate::syntax::{Branch, Command, Node, Operand, Pipeline, Term, Tree, Variable};
use crate::value::{IntType, Map, Value, Vector};
use crate::{Context, ParseError, Particulars, QueryResults, text};

static EXAMPLE_RESULT: LazyLock<[Sample; 1]> = LazyLock::new(|| [Sample::new(Labels::default(), 1.5)]);

/// What is known of a value before there is an alert.
#[derive(Clone)]
enum Known<'a> {
    Exactly(Value<'a>),
    /// It has this value's type.
    Like(Value<'a>),
    Nothing,
}

impl<'a> Known<'a> {
    fn example(&self) -> Option<&Value<'a>> {
        match self {
            Self::Exactly(value) | Self::Like(value) => Some(value),
            Self::Nothing => None,
        }
    }

    /// Nothing is known of nil, nor of the results of `args`, whose entries can have any type.
    fn like(example: Value<'a>) -> Self {
        if example.is_nil() || matches!(example, Value::Map(Map::Args(_))) {
            Self::Nothing
        } else {
            Self::Like(example)
        }
    }
}

type Checked<'a> = Result<Known<'a>, String>;

struct Checker<'a> {
    tree: &'a Tree,
    workspace: Workspace<'a>,
    /// Variables that can change, of which nothing is known anywhere.
    assigned: BTreeSet<usize>,
    scope: Vec<(usize, Known<'a>)>,
    faults: Vec<ParseError>,
}

pub(crate) fn faults(tree: &Tree) -> Vec<ParseError> {
    let (labels, queries) = (&Labels::default(), &QueryResults::new());
    let (external_labels, now) = (labels, Timestamp::default());
    let context =
        &Context { rule: "", labels, value: 1.5, values: &[], external_labels, external_url: "", now, queries };
    let particulars = Particulars { active_at: Some(now), ..Particulars::default() };
    let context = &Scope { context, particulars: tree.dialect.vmalert.then_some(&particulars) };
    let scope = (0..).map_while(|id| Some((id, Known::Like(predefined(id, context)?)))).collect();
    let workspace = Workspace::new(context, Vec::new());
    let mut checker = Checker { tree, workspace, assigned: Usage::of(tree).assigned, scope, faults: Vec::new() };
    checker.nodes(&tree.body, &Known::Like(Value::Alert(context)));
    checker.scope.clear();
    tree.definitions.values().for_each(|body| checker.nodes(body, &Known::Nothing));
    checker.faults.sort_by_key(|fault| fault.offset);
    checker.faults
}

impl<'a> Checker<'a> {
    fn report(&mut self, offset: usize, message: String) {
        self.faults.push(ParseError { offset, message });
    }

    fn nodes(&mut self, nodes: &'a [Node], dot: &Known<'a>) {
        let outer = self.scope.len();
        for node in nodes {
            let before = self.scope.len();
            match node {
                Node::Action(pipeline) => _ = self.pipeline(pipeline, dot),
                Node::Include(include) => {
                    if !self.tree.definitions.contains_key(&include.name) {
                        self.report(include.offset, format!("template {} not defined", quoted(&include.name)));
                    }
                    include.argument.iter().for_each(|argument| _ = self.pipeline(argument, dot));
                }
                Node::Choice { sets_dot, branches, otherwise } => {
                    for branch in branches {
                        let subject = self.pipeline(&branch.subject, dot);
                        self.nodes(&branch.body, if *sets_dot { &subject } else { dot });
                    }
                    self.nodes(otherwise, dot);
                    self.scope.truncate(before);
                }
                Node::Range { each, otherwise } => {
                    self.range(each, otherwise, dot);
                    self.scope.truncate(before);
                }
                Node::Text(_) | Node::Break | Node::Continue => {}
            }
        }
        self.scope.truncate(outer);
    }

    fn range(&mut self, each: &'a Branch, otherwise: &'a [Node], dot: &Known<'a>) {
        let subject = self.pipeline(&each.subject, dot);
        self.nodes(otherwise, dot);
        let (key, element) = match subject.example().map(Value::dereferenced) {
            Some(Value::Map(map)) => (Known::Like(Value::borrowed("")), Known::like(map.get(""))),
            Some(Value::Vector(_)) => (Known::Like(Value::int(0)), Known::Like(Value::Sample(&EXAMPLE_RESULT[0], 0))),
            Some(count @ Value::Int(..)) => (Known::Nothing, Known::Like(count)),
            None | Some(Value::Bytes(_) | Value::Missing | Value::Nil) => (Known::Nothing, Known::Nothing),
            Some(other) => {
                self.report(each.subject.offset, format!("range can't iterate over a {}", other.type_name()));
                (Known::Nothing, Known::Nothing)
            }
        };
        self.scope.extend(each.subject.targets.iter().rev().map(|target| target.id).zip([element.clone(), key]));
        self.nodes(&each.body, &element);
    }

    fn pipeline(&mut self, pipeline: &'a Pipeline, dot: &Known<'a>) -> Known<'a> {
        let mut piped = None;
        for command in &pipeline.commands {
            piped = Some(self.command(command, piped, dot).unwrap_or_else(|message| {
                self.report(command.offset, message);
                Known::Nothing
            }));
        }
        let known = piped.unwrap_or(Known::Nothing);
        self.scope.extend(pipeline.targets.iter().map(|target| (target.id, known.clone())));
        known
    }

    fn command(&mut self, command: &'a Command, piped: Option<Known<'a>>, dot: &Known<'a>) -> Checked<'a> {
        let Command { head, arguments, .. } = command;
        match &head.term {
            _ if !head.fields.is_empty() => self.operand(head, arguments, piped, dot),
            Term::Function { function, .. } => self.call(function, &Value::Missing, arguments, piped, dot),
            _ if piped.is_some() || !arguments.is_empty() => Err(format!("can't give argument to non-function {head}")),
            Term::Nil => Err("nil is not a command".to_owned()),
            _ => self.operand(head, &[], None, dot),
        }
    }

    fn variable(&self, variable: &Variable) -> Known<'a> {
        let declared = self.scope.iter().rfind(|(id, _)| *id == variable.id && !self.assigned.contains(id));
        declared.map_or(Known::Nothing, |(_, known)| known.clone())
    }

    fn operand(
        &mut self,
        operand: &'a Operand,
        written: &'a [Operand],
        piped: Option<Known<'a>>,
        dot: &Known<'a>,
    ) -> Checked<'a> {
        let mut known = match &operand.term {
            Term::Dot => dot.clone(),
            Term::Variable(variable) => self.variable(variable),
            Term::Function { function, .. } => self.call(function, &Value::Missing, &[], None, dot)?,
            Term::Group(pipeline) => {
                // `and` and `or` may skip these parentheses, and with them any declaration inside.
                let outer = self.scope.len();
                let known = self.pipeline(pipeline, dot);
                self.scope[outer..].iter_mut().for_each(|(_, declared)| *declared = Known::Nothing);
                known
            }
            _ => Known::Exactly(crate::functions::Parameter::Any.admit_literal(operand)?),
        };
        for (index, name) in operand.fields.iter().enumerate() {
            let Some(receiver) = known.example().cloned() else { return Ok(Known::Nothing) };
            let (written, piped) =
                if index + 1 == operand.fields.len() { (written, piped.clone()) } else { (&[][..], None) };
            known = match member(&receiver, false, name, piped.is_some() || !written.is_empty())? {
                Member::Data { value, .. } => Known::like(value),
                Member::Method(method) => self.call(method, &receiver, written, piped, dot)?,
            };
        }
        Ok(known)
    }

    fn call(
        &mut self,
        function: &Function,
        receiver: &Value<'a>,
        written: &'a [Operand],
        piped: Option<Known<'a>>,
        dot: &Known<'a>,
    ) -> Checked<'a> {
        function.check_count(written.len(), piped.is_some())?;
        let mut arguments = Vec::new();
        for (index, operand) in written.iter().enumerate() {
            arguments.push(match operand.is_literal() {
                true => Known::Exactly(function.parameter(index).admit_literal(operand)?),
                false => self.operand(operand, &[], None, dot)?,
            });
        }
        arguments.extend(piped);
        for (index, argument) in arguments.iter_mut().enumerate() {
            if let Known::Exactly(value) | Known::Like(value) = argument {
                *value = function.parameter(index).admit(value.clone())?;
            }
        }
        if let Some(Known::Exactly(Value::String(first))) = arguments.first() {
            constant_pattern_fault(function.name, first).map_or(Ok(()), Err)?;
            if function.name == "printf" {
                check_format(first, &arguments[1..])?;
            }
        }
        self.try_out(function, receiver, written.first(), &arguments)
    }

    /// Runs a function whose arguments fit. Its failure is a fault only if it cannot be due to the examples.
    fn try_out(
        &mut self,
        function: &Function,
        receiver: &Value<'a>,
        first_written: Option<&'a Operand>,
        known: &[Known<'a>],
    ) -> Checked<'a> {
        let run = match (function.body, function.name) {
            (Body::Uncallable(reason), _) => return Err(reason.to_owned()),
            (Body::StopAt(_), _) | (_, "args") => return Ok(Known::Nothing),
            (_, "query") => return Ok(Known::Like(Value::Vector(Vector::new(&*EXAMPLE_RESULT, 0)))),
            (Body::Run(run), _) => run,
        };
        let Some(mut arguments) = known.iter().map(|known| known.example().cloned()).collect::<Option<Vec<_>>>() else {
            return Ok(Known::Nothing);
        };
        for (argument, known) in arguments.iter_mut().zip(known) {
            // An example that passes for a number, a pattern and a position alike.
            match (argument, known) {
                (Value::String(example), Known::Like(_)) => *example = text::Text::Borrowed(b"0"),
                (Value::Int(example, IntType::Int), Known::Like(_)) => *example = 0,
                _ => {}
            }
        }
        let is_constant =
            receiver.is_nil() && !known.is_empty() && known.iter().all(|k| matches!(k, Known::Exactly(_)));
        // Past its second argument `eq` may have stopped at a match.
        let types_decide = matches!(function.name, "eq" | "ne" | "lt" | "le" | "gt" | "ge") && known.len() <= 2
            || matches!(function.name, "len" | "call");
        match run(&mut Call { workspace: &mut self.workspace, receiver, arguments: &arguments, first_written }) {
            Ok(value) if is_constant => Ok(Known::Exactly(value)),
            Ok(value) => Ok(Known::like(value)),
            Err(reason) if reason.starts_with("exceeded") => Ok(Known::Nothing),
            Err(reason) if is_constant || types_decide || reason.starts_with("can't ") => {
                Err(format!("error calling {}: {reason}{}", function.name, hint(&reason)))
            }
            Err(_) => Ok(Known::Nothing),
        }
    }
}

fn hint(reason: &str) -> &'static str {
    match reason.strip_prefix("incompatible types for comparison: ") {
        Some("float64 and int" | "int and float64") => "; write the number with a point, as in 10.0",
        Some("string and int" | "int and string") => "; a label is a string, even if it holds digits",
        _ => "",
    }
}

fn check_format(format: &[u8], known: &[Known<'_>]) -> Result<(), String> {
    // Whether a collection's entries mismatch depends on its having any, and a `*` depends on a number's size.
    let plain =
        |known: &Known<'_>| !matches!(known.example(), None | Some(Value::Map(_) | Value::Vector(_) | Value::Bytes(_)));
    if format.contains(&b'*') || !known.iter().all(plain) {
        return Ok(());
    }
    let arguments: Vec<_> = known.iter().filter_map(Known::example).cloned().collect();
    let mut out = Vec::new();
    let mut printer = Printer::new(&mut out);
    printer.printf(format, &arguments);
    let Some(start) = printer.first_complaint else { return Ok(()) };
    let complaint = text::repaired(&out[start..]);
    let end = complaint.find(['=', ')']).unwrap_or(complaint.len());
    let (shown, elided) = (&complaint[..end], if complaint[end..].starts_with('=') { "=…" } else { "" });
    let hint = match shown {
        "%!d(float64" => "; the value is a float, so use %.0f",
        "%!s(float64" => "; the value is a float, so use %v",
        "%!(NOVERB" => "; write a percent sign as %%",
        _ => "",
    };
    Err(format!("printf {} prints {shown}{elided}){hint}", quoted(format)))
}
