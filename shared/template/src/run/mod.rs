//! Rendering a parsed template for one alert.

mod blocks;
mod commands;
mod failure;
mod member;
mod variables;

use std::cell::Cell;
use std::ops::Range;

pub(crate) use member::{Member, member};
pub(crate) use variables::predefined;

use self::failure::{Failure, Place};
use self::variables::Variables;
use crate::functions::Workspace;
use crate::limits::DEPTH;
use crate::scope::Scope;
use crate::syntax::Tree;
use crate::value::Value;
use crate::{NeedsQuery, text};

/// A buffer that grew beyond this is not kept for the next rendering.
const KEPT_BYTES: usize = 64 << 10;

thread_local! {
    /// Output is bytes until the end, because two broken strings can join into one character.
    static BUFFER: Cell<Vec<u8>> = const { Cell::new(Vec::new()) };
}

type Run<T> = Result<T, Box<Failure>>;

struct Machine<'a> {
    tree: &'a Tree,
    workspace: Workspace<'a>,
    variables: Variables<'a>,
    /// The part looked at last, which is the one that Go blames for a failure.
    place: Place<'a>,
    /// The named template that is running, if any.
    running: Option<&'a [u8]>,
    depth: usize,
    /// Where in a message's text its actions have printed.
    printed: Vec<Range<usize>>,
}

/// A message's text, and where in it actions have printed.
pub(crate) type Output = (Vec<u8>, Vec<Range<usize>>);

pub(crate) fn render_message<'a>(tree: &'a Tree, context: &'a Scope<'a>, dot: Value<'a>) -> Result<Output, String> {
    let mut machine = Machine::new(tree, Workspace::new(context, Vec::new()), Variables::only_root(dot.clone()));
    machine.nodes(&tree.body, &dot).map_err(|failure| failure.0)?;
    Ok((machine.workspace.buffer, machine.printed))
}

pub(crate) fn render(tree: &Tree, context: &Scope<'_>, out: &mut String) -> Result<(), NeedsQuery> {
    let mut machine = Machine::new(tree, Workspace::new(context, BUFFER.take()), Variables::new(context));
    let outcome = machine.nodes(&tree.body, &Value::Alert(context));
    let Workspace { mut buffer, wanted_query, .. } = machine.workspace;
    match outcome {
        Ok(_) => out.push_str(&text::repaired(&buffer)),
        Err(_) if wanted_query.is_some() => {}
        Err(failure) => out.push_str(&failure.0),
    }
    if buffer.capacity() <= KEPT_BYTES {
        buffer.clear();
        BUFFER.set(buffer);
    }
    wanted_query.map_or(Ok(()), |expr| Err(NeedsQuery(expr)))
}

impl<'a> Machine<'a> {
    #[inline]
    fn new(tree: &'a Tree, workspace: Workspace<'a>, variables: Variables<'a>) -> Self {
        Self { tree, workspace, variables, place: Place::Start, running: None, depth: 0, printed: Vec::new() }
    }

    #[cold]
    fn failure(&self, reason: String) -> Box<Failure> {
        if self.tree.is_message {
            return Box::new(Failure::of_message(&self.tree.source, self.place, &reason));
        }
        Box::new(Failure::new(self.workspace.context.rule, &self.tree.source, self.running, self.place, &reason))
    }

    #[inline]
    fn spend(&mut self, steps: usize) -> Run<()> {
        self.workspace.budget.spend(steps).map_err(|reason| self.failure(reason))
    }

    /// Goes one level further in. The caller lowers `depth` again, unless it fails.
    fn descend(&mut self) -> Run<()> {
        self.depth += 1;
        if self.depth > DEPTH {
            Err(self.failure(format!("exceeded maximum template depth ({DEPTH})")))
        } else {
            Ok(())
        }
    }
}
