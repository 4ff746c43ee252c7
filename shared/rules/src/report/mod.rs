//! What is wrong with a file, and where.

mod diagnostic;
mod source;
mod spelling;

use std::collections::HashSet;

pub use diagnostic::{Diagnostic, Severity};
pub(crate) use source::{Place, Source};
pub(crate) use spelling::suggestion;

pub(crate) const MAX_DIAGNOSTICS: usize = 1000;

/// A diagnostic before its place is turned into a line and a column.
#[derive(Debug)]
pub(crate) struct Problem {
    pub(crate) place: Place,
    pub(crate) name: &'static str,
    pub(crate) message: String,
    pub(crate) hint: Option<String>,
}

impl Place {
    pub(crate) fn problem(self, name: &'static str, message: impl Into<String>) -> Problem {
        Problem { place: self, name, message: message.into(), hint: None }
    }
}

impl Problem {
    pub(crate) fn hint(self, hint: impl Into<String>) -> Self {
        self.hint_if_any(Some(hint.into()))
    }

    pub(crate) fn hint_if_any(self, hint: Option<String>) -> Self {
        Self { hint: hint.or(self.hint), ..self }
    }

    /// For a fault after which nothing more can be read.
    pub(crate) fn alone(self) -> Vec<Diagnostic> {
        vec![Diagnostic::new(Severity::Error, self)]
    }
}

/// Gathers a file's problems, each once however often an alias or a rule template repeats it.
#[derive(Debug)]
pub(crate) struct Report {
    severity: Severity,
    group: Option<String>,
    rule: Option<String>,
    seen: HashSet<(usize, String)>,
    found: Vec<Diagnostic>,
    raised: usize,
}

impl Report {
    pub(crate) fn new(severity: Severity) -> Self {
        Self { severity, group: None, rule: None, seen: HashSet::new(), found: Vec::new(), raised: 0 }
    }

    /// Names the group that the following problems lie in.
    pub(crate) fn enter_group(&mut self, name: Option<&str>) {
        (self.group, self.rule) = (name.map(diagnostic::shortened), None);
    }

    /// Names the rule that the following problems lie in.
    pub(crate) fn enter_rule(&mut self, name: Option<&str>) {
        self.rule = name.map(diagnostic::shortened);
    }

    pub(crate) fn add(&mut self, mut problem: Problem) {
        self.raised += 1;
        if self.is_full() || !self.seen.insert((problem.place.start(), problem.message.clone())) {
            return;
        }
        if self.found.len() == MAX_DIAGNOSTICS {
            let message = format!("more than {MAX_DIAGNOSTICS} problems; the rest are not listed");
            problem = problem.place.problem("too-many-problems", message);
        }
        let (group, rule) = (self.group.clone(), self.rule.clone());
        self.found.push(Diagnostic { group, rule, ..Diagnostic::new(self.severity, problem) });
    }

    /// The value, or `None` with the problem noted.
    pub(crate) fn note<T>(&mut self, result: Result<T, Problem>) -> Option<T> {
        result.map_err(|problem| self.add(problem)).ok()
    }

    /// Rises with every problem, listed or not.
    pub(crate) fn raised(&self) -> usize {
        self.raised
    }

    /// Whether looking for more problems is wasted work.
    pub(crate) fn is_full(&self) -> bool {
        self.found.len() > MAX_DIAGNOSTICS
    }

    /// The problems in file order.
    pub(crate) fn into_diagnostics(mut self) -> Vec<Diagnostic> {
        self.found.sort_by_key(|found| (found.name == "too-many-problems", found.line, found.column));
        self.found
    }

    /// `value`, if there was no problem.
    pub(crate) fn finish<T>(self, value: T) -> Result<T, Vec<Diagnostic>> {
        if self.found.is_empty() { Ok(value) } else { Err(self.into_diagnostics()) }
    }
}
