//! The variables of a running template. The predefined ones cost nothing until they are assigned to.

use crate::scope::{PARTICULARS, Scope};
use crate::syntax::Variable;
use crate::value::{Map, Value};

pub(super) struct Variables<'a> {
    /// The source of the predefined variables; none inside a named template.
    context: Option<&'a Scope<'a>>,
    /// Predefined variables that were given a new value.
    reassigned: Vec<(usize, Value<'a>)>,
    /// Innermost last.
    declared: Vec<(usize, Value<'a>)>,
}

#[inline]
pub(crate) fn predefined<'a>(id: usize, context: &'a Scope<'a>) -> Option<Value<'a>> {
    Some(match id {
        Variable::ROOT => Value::Alert(context),
        Variable::LABELS => Value::Map(Map::Labels(context.labels)),
        Variable::EXTERNAL_LABELS => Value::Map(Map::Labels(context.external_labels)),
        Variable::EXTERNAL_URL => Value::borrowed(context.external_url),
        Variable::VALUE => Value::Float(context.value),
        Variable::VALUES => Value::Map(Map::Values(context.values)),
        _ => return context.particular(PARTICULARS.get(id - Variable::FIRST_PARTICULAR)?),
    })
}

impl<'a> Variables<'a> {
    pub(super) fn new(context: &'a Scope<'a>) -> Self {
        Self { context: Some(context), reassigned: Vec::new(), declared: Vec::new() }
    }

    /// Those of a named template, which has only `$`.
    pub(super) fn only_root(root: Value<'a>) -> Self {
        Self { context: None, reassigned: Vec::new(), declared: vec![(Variable::ROOT, root)] }
    }

    pub(super) fn count(&self) -> usize {
        self.declared.len()
    }

    /// Forgets all but the first `count`.
    pub(super) fn truncate(&mut self, count: usize) {
        self.declared.truncate(count);
    }

    pub(super) fn declare(&mut self, variable: &Variable, value: Value<'a>) {
        self.declared.push((variable.id, value));
    }

    #[inline]
    pub(super) fn get(&self, variable: &Variable) -> Result<Value<'a>, String> {
        match self.reassigned.iter().chain(&self.declared).rfind(|(id, _)| *id == variable.id) {
            Some((_, value)) => Ok(value.clone()),
            None => (self.context.and_then(|context| predefined(variable.id, context)))
                .ok_or_else(|| format!("undefined variable: {}", variable.name)),
        }
    }

    pub(super) fn assign(&mut self, variable: &Variable, value: Value<'a>) -> Result<(), String> {
        match self.reassigned.iter_mut().chain(&mut self.declared).rfind(|(id, _)| *id == variable.id) {
            Some((_, slot)) => *slot = value,
            None => self.get(variable).map(|_| self.reassigned.push((variable.id, value)))?,
        }
        Ok(())
    }
}
