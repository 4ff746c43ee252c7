//! Which parts of the alert a template reads.

use std::collections::BTreeSet;

use crate::syntax::{Command, Node, Operand, Pipeline, Term, Tree, Variable};
use crate::text;

#[derive(Default)]
pub(crate) struct Usage {
    pub(crate) calls_query: bool,
    pub(crate) uses_value: bool,
    /// The ids of the variables that some `=` sets.
    pub(super) assigned: BTreeSet<usize>,
    /// The ids of the variables that some `:=` sets.
    declared: BTreeSet<usize>,
    read_labels: BTreeSet<String>,
    tested_labels: BTreeSet<String>,
}

/// What holds at one place in the template.
#[derive(Clone, Copy)]
struct Setting {
    dot_is_alert: bool,
    root_is_alert: bool,
    /// Whether the value decides something, so that an empty label is provided for.
    in_test: bool,
}

impl Usage {
    pub(crate) fn of(tree: &Tree) -> Self {
        let mut usage = Self::default();
        usage.nodes(&tree.body, Setting { dot_is_alert: true, root_is_alert: true, in_test: false });
        for (name, body) in &tree.definitions {
            let given_alert = tree.body.iter().any(|node| match node {
                Node::Include(include) => {
                    include.name == *name && include.argument.as_ref().is_some_and(is_whole_alert)
                }
                _ => false,
            });
            usage.nodes(body, Setting { dot_is_alert: given_alert, root_is_alert: given_alert, in_test: false });
        }
        usage
    }

    pub(crate) fn expected_labels(self) -> Vec<String> {
        if self.assigned.contains(&Variable::LABELS) || self.declared.contains(&Variable::LABELS) {
            return Vec::new();
        }
        self.read_labels.difference(&self.tested_labels).cloned().collect()
    }

    fn nodes(&mut self, nodes: &[Node], setting: Setting) {
        let with_new_dot = Setting { dot_is_alert: false, ..setting };
        for node in nodes {
            match node {
                Node::Action(pipeline) => self.pipeline(pipeline, setting),
                Node::Include(include) => include.argument.iter().for_each(|argument| self.pipeline(argument, setting)),
                Node::Choice { sets_dot, branches, otherwise } => {
                    for branch in branches {
                        self.pipeline(&branch.subject, Setting { in_test: true, ..setting });
                        self.nodes(&branch.body, if *sets_dot { with_new_dot } else { setting });
                    }
                    self.nodes(otherwise, setting);
                }
                Node::Range { each, otherwise } => {
                    self.pipeline(&each.subject, setting);
                    self.nodes(&each.body, with_new_dot);
                    self.nodes(otherwise, setting);
                }
                Node::Text(_) | Node::Break | Node::Continue => {}
            }
        }
    }

    fn pipeline(&mut self, pipeline: &Pipeline, mut setting: Setting) {
        let targets = if pipeline.assigns { &mut self.assigned } else { &mut self.declared };
        targets.extend(pipeline.targets.iter().map(|target| target.id));
        // From the last stage back, since a test covers all that is piped into it.
        for command in pipeline.commands.iter().rev() {
            setting.in_test |= matches!(function_name(&command.head), Some("or" | "and" | "not"));
            self.command(command, setting);
        }
    }

    fn command(&mut self, command: &Command, setting: Setting) {
        if let (Some("index"), [map, key]) = (function_name(&command.head), command.arguments.as_slice())
            && let (Some([]), Some(key)) = (after_labels(map, setting), key.string_literal())
        {
            self.label(&text::repaired(&key.bytes), setting);
        }
        for operand in [&command.head].into_iter().chain(&command.arguments) {
            if let Some([name, ..]) = after_labels(operand, setting) {
                self.label(name, setting);
            }
            self.uses_value |= after_alert_field(operand, "Value", setting).is_some();
            match &operand.term {
                Term::Variable(variable) => {
                    self.uses_value |= matches!(variable.id, Variable::VALUE | Variable::VALUES)
                }
                Term::Function { function, .. } => self.calls_query |= function.name == "query",
                Term::Group(pipeline) => self.pipeline(pipeline, setting),
                _ => {}
            }
        }
    }

    fn label(&mut self, name: &str, setting: Setting) {
        if setting.in_test { &mut self.tested_labels } else { &mut self.read_labels }.insert(name.to_owned());
    }
}

fn function_name(operand: &Operand) -> Option<&'static str> {
    if let Term::Function { function, .. } = operand.term { Some(function.name) } else { None }
}

/// Whether it is just `.` or `$`.
fn is_whole_alert(pipeline: &Pipeline) -> bool {
    let [Command { head, .. }] = pipeline.commands.as_slice() else { return false };
    head.fields.is_empty() && matches!(head.term, Term::Dot | Term::Variable(Variable { id: Variable::ROOT, .. }))
}

/// The further fields, if the operand starts with this field of the alert.
fn after_alert_field<'o>(operand: &'o Operand, field: &str, setting: Setting) -> Option<&'o [Box<str>]> {
    let is_alert = match operand.term {
        Term::Dot => setting.dot_is_alert,
        Term::Variable(Variable { id: Variable::ROOT, .. }) => setting.root_is_alert,
        _ => false,
    };
    operand.fields.split_first().filter(|(first, _)| is_alert && ***first == *field).map(|(_, rest)| rest)
}

/// The further fields, if the operand starts with the alert's labels.
fn after_labels(operand: &Operand, setting: Setting) -> Option<&[Box<str>]> {
    match operand.term {
        Term::Variable(Variable { id: Variable::LABELS, .. }) => Some(&operand.fields),
        _ => after_alert_field(operand, "Labels", setting),
    }
}
