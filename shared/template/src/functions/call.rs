//! What a running function can reach.

use std::borrow::Cow;
use std::collections::HashMap;

use super::signature::Outcome;
use crate::go::print::Printer;
use crate::go_regex::Compiled;
use crate::limits::{self, BYTES_PER_STEP, Budget, TEXT_BYTES};
use crate::scope::Scope;
use crate::syntax::Operand;
use crate::text::{self, Text};
use crate::value::Value;

/// What lasts from one call to the next in one rendering.
pub(crate) struct Workspace<'a> {
    pub(crate) context: &'a Scope<'a>,
    /// The output so far. A function builds its result at the end of this and then takes it off again.
    pub(crate) buffer: Vec<u8>,
    pub(crate) budget: Budget,
    /// Set, along with an error, by a `query` whose result is not at hand.
    pub(crate) wanted_query: Option<String>,
    pub(super) queries_made: usize,
    pub(super) computed_patterns: Option<HashMap<String, Compiled>>,
}

impl<'a> Workspace<'a> {
    pub(crate) fn new(context: &'a Scope<'a>, buffer: Vec<u8>) -> Self {
        Self { context, buffer, budget: Budget::full(), wanted_query: None, queries_made: 0, computed_patterns: None }
    }
}

pub(crate) struct Call<'c, 'a> {
    pub(crate) workspace: &'c mut Workspace<'a>,
    /// The value whose method this is; `Missing` for a function.
    pub(crate) receiver: &'c Value<'a>,
    pub(crate) arguments: &'c [Value<'a>],
    /// The first argument as it is written, unless it came through a pipe.
    pub(crate) first_written: Option<&'a Operand>,
}

impl<'c, 'a> Call<'c, 'a> {
    pub(super) fn text(&self, index: usize) -> Cow<'c, str> {
        text::repaired(self.arguments[index].bytes())
    }

    /// The string that `write` makes of the arguments.
    #[inline]
    pub(super) fn writes(&mut self, write: impl FnOnce(&[Value<'a>], &mut Vec<u8>)) -> Outcome<'a> {
        let Workspace { buffer, budget, .. } = self.workspace;
        let start = buffer.len();
        write(self.arguments, buffer);
        let result = &buffer[start..];
        if result.len() > TEXT_BYTES {
            return Err(limits::too_much_text());
        }
        budget.spend(result.len() / BYTES_PER_STEP)?;
        let result = Text::copy_of(result);
        buffer.truncate(start);
        Ok(Value::String(result))
    }

    /// The string that `rewrite` makes of the arguments' text.
    pub(super) fn rewrites(&mut self, rewrite: fn(&[u8], &mut Vec<u8>)) -> Outcome<'a> {
        if let [Value::String(only)] = self.arguments {
            return self.writes(|_, out| rewrite(only, out));
        }
        let printed = self.writes(|all, out| Printer::new(out).print_shown(all))?;
        self.writes(|_, out| rewrite(printed.bytes(), out))
    }

    /// Why `call` fails, as it always does: no value in a rule's template is a function.
    pub(super) fn not_a_function(&self) -> String {
        let callee = &self.arguments[0];
        let name = match (self.first_written, callee) {
            (_, Value::Missing | Value::Nil) => return "call of nil".to_owned(),
            (Some(operand), _) => operand.bare_group().map_or_else(|| operand.to_string(), ToString::to_string),
            (None, Value::String(_) | Value::Html(_)) => self.text(0).into_owned(),
            (None, _) => format!("<{} Value>", callee.type_name()),
        };
        format!("non-function {name} of type {}", callee.type_name())
    }
}
