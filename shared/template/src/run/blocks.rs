//! Running text, actions, conditions, loops and named templates.

use std::mem;

use super::failure::Place;
use super::variables::Variables;
use super::{Machine, Run};
use crate::go::print::{self, described};
use crate::go::quote::quoted;
use crate::limits::{self, TEXT_BYTES};
use crate::syntax::{Branch, Include, Node};
use crate::text::Append;
use crate::value::{IntType, Value};

/// How a list of nodes ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Flow {
    Done,
    Break,
    Continue,
}

type Turns<'a> = Box<dyn Iterator<Item = (Value<'a>, Value<'a>)> + 'a>;

impl<'a> Machine<'a> {
    pub(super) fn nodes(&mut self, nodes: &'a [Node], dot: &Value<'a>) -> Run<Flow> {
        self.spend(nodes.len() + 1)?;
        for node in nodes {
            match node {
                Node::Text(text) => self.workspace.buffer.put(text),
                Node::Action(pipeline) => {
                    let value = self.pipeline(pipeline, dot)?;
                    if pipeline.targets.is_empty() {
                        let start = self.workspace.buffer.len();
                        print::show(&value, &mut self.workspace.buffer);
                        if self.tree.is_message {
                            self.printed.push(start..self.workspace.buffer.len());
                        }
                    }
                }
                _ => match self.block(node, dot)? {
                    Flow::Done => {}
                    flow => return Ok(flow),
                },
            }
            if self.workspace.buffer.len() > TEXT_BYTES {
                return Err(self.failure(limits::too_much_text()));
            }
        }
        Ok(Flow::Done)
    }

    fn block(&mut self, node: &'a Node, dot: &Value<'a>) -> Run<Flow> {
        let outer_variables = self.variables.count();
        let flow = match node {
            Node::Choice { sets_dot, branches, otherwise } => self.choice(*sets_dot, branches, otherwise, dot),
            Node::Range { each, otherwise } => self.range(each, otherwise, dot),
            // A variable declared in its argument outlives it.
            Node::Include(include) => return self.include(include, dot),
            Node::Break => Ok(Flow::Break),
            Node::Continue => Ok(Flow::Continue),
            Node::Text(_) | Node::Action(_) => Ok(Flow::Done),
        };
        self.variables.truncate(outer_variables);
        flow
    }

    fn inner_nodes(&mut self, nodes: &'a [Node], dot: &Value<'a>) -> Run<Flow> {
        self.descend()?;
        let flow = self.nodes(nodes, dot);
        self.depth -= 1;
        flow
    }

    fn choice(&mut self, sets_dot: bool, branches: &'a [Branch], otherwise: &'a [Node], dot: &Value<'a>) -> Run<Flow> {
        for branch in branches {
            let subject = self.pipeline(&branch.subject, dot)?;
            if subject.is_true() {
                return self.inner_nodes(&branch.body, if sets_dot { &subject } else { dot });
            }
        }
        self.inner_nodes(otherwise, dot)
    }

    fn range(&mut self, each: &'a Branch, otherwise: &'a [Node], dot: &Value<'a>) -> Run<Flow> {
        let mut turns = self.turns(each, dot)?.peekable();
        if turns.peek().is_none() {
            // In Go a `break` in the `else` leaves only this loop, while a `continue` reaches the one around it.
            return self.inner_nodes(otherwise, dot).map(|flow| if flow == Flow::Break { Flow::Done } else { flow });
        }
        let loop_variables = self.variables.count();
        for (key, element) in turns {
            self.set_loop_variables(each, key, &element)?;
            if self.inner_nodes(&each.body, &element)? == Flow::Break {
                break;
            }
            self.variables.truncate(loop_variables);
        }
        Ok(Flow::Done)
    }

    fn set_loop_variables(&mut self, each: &'a Branch, key: Value<'a>, element: &Value<'a>) -> Run<()> {
        match each.subject.targets.as_slice() {
            [for_key, for_element] => {
                self.assign(for_key, key).and_then(|()| self.assign(for_element, element.clone()))
            }
            [for_element] => self.assign(for_element, element.clone()),
            _ => Ok(()),
        }
    }

    /// The key and the element of each turn of a loop.
    fn turns(&mut self, each: &'a Branch, dot: &Value<'a>) -> Run<Turns<'a>> {
        let numbered = |(index, element)| (Value::int(index as i64), element);
        Ok(match self.pipeline(&each.subject, dot)?.dereferenced() {
            Value::Missing | Value::Nil => Box::new(std::iter::empty()),
            Value::Map(map) => {
                let entries = map.entries();
                self.spend(entries.len())?;
                Box::new(entries.into_iter())
            }
            Value::Vector(vector) => {
                Box::new((0..).map_while(move |index| vector.get(index)).enumerate().map(numbered))
            }
            Value::Data(data) if data.kind.fields().is_empty() => {
                Box::new((0..data.items.len()).map(move |place| (data.key(place), data.items[place].clone())))
            }
            Value::Bytes(bytes) => {
                let elements = (0..bytes.len()).map(move |index| Value::Int(bytes[index].into(), IntType::Uint8));
                Box::new(elements.enumerate().map(numbered))
            }
            Value::Int(count, kind) if each.subject.targets.len() < 2 => {
                Box::new((0..count).map(move |number| (Value::Missing, Value::Int(number, kind))))
            }
            count @ Value::Int(..) => {
                let count = described(&count, 'v');
                return Err(self.failure(format!("can't use {count} to iterate over more than one variable")));
            }
            other => {
                let shown = crate::text::written(|out| print::show(&other, out));
                return Err(self.failure(format!("range can't iterate over {shown}")));
            }
        })
    }

    fn include(&mut self, include: &'a Include, dot: &Value<'a>) -> Run<Flow> {
        self.place = Place::Include(include);
        let Some(body) = self.tree.definitions.get(&include.name) else {
            return Err(self.failure(format!("template {} not defined", quoted(&include.name))));
        };
        let dot = include.argument.as_ref().map_or(Ok(Value::Missing), |argument| self.pipeline(argument, dot))?;
        self.place = Place::Include(include);
        let outer_variables = mem::replace(&mut self.variables, Variables::only_root(dot.clone()));
        let outer_name = self.running.replace(&include.name);
        let flow = self.inner_nodes(body, &dot);
        (self.variables, self.running) = (outer_variables, outer_name);
        flow
    }
}
