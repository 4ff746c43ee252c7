//! The expressions that a template gives to `query`, as far as its text fixes them.

use std::collections::{BTreeSet, HashMap};

use super::Usage;
use crate::syntax::{Node, Operand, Pipeline, Term, Tree};
use crate::{UNKNOWN_TEXT, text};

/// A longer expression counts as unknown, since variables can double a text at each step.
const LONGEST: usize = 1 << 14;

struct Finder {
    /// Variables that some `=` sets, of which nothing is known anywhere.
    assigned: BTreeSet<usize>,
    variables: HashMap<usize, String>,
    found: BTreeSet<String>,
}

pub(crate) fn queries(tree: &Tree) -> Vec<String> {
    let mut finder = Finder { assigned: Usage::of(tree).assigned, variables: HashMap::new(), found: BTreeSet::new() };
    for body in [&tree.body].into_iter().chain(tree.definitions.values()) {
        finder.nodes(body, &unknown());
    }
    finder.found.into_iter().collect()
}

fn unknown() -> String {
    UNKNOWN_TEXT.into()
}

impl Finder {
    fn nodes(&mut self, nodes: &[Node], dot: &str) {
        for node in nodes {
            match node {
                Node::Action(pipeline) => _ = self.pipeline(pipeline, dot),
                Node::Include(include) => include.argument.iter().for_each(|argument| _ = self.pipeline(argument, dot)),
                Node::Choice { sets_dot, branches, otherwise } => {
                    for branch in branches {
                        let subject = self.pipeline(&branch.subject, dot);
                        self.nodes(&branch.body, if *sets_dot { &subject } else { dot });
                    }
                    self.nodes(otherwise, dot);
                }
                Node::Range { each, otherwise } => {
                    self.pipeline(&each.subject, dot);
                    self.variables.extend(each.subject.targets.iter().map(|target| (target.id, unknown())));
                    self.nodes(&each.body, &unknown());
                    self.nodes(otherwise, dot);
                }
                Node::Text(_) | Node::Break | Node::Continue => {}
            }
        }
    }

    fn pipeline(&mut self, pipeline: &Pipeline, dot: &str) -> String {
        let mut piped = None;
        for command in &pipeline.commands {
            let mut arguments: Vec<String> = command.arguments.iter().map(|one| self.operand(one, dot)).collect();
            arguments.extend(piped);
            let name = if let Term::Function { function, .. } = command.head.term { function.name } else { "" };
            let text = match (name, arguments.as_slice()) {
                ("", _) => self.operand(&command.head, dot),
                ("print", _) => arguments.concat(),
                ("printf", [format, values @ ..]) => formatted(format, values),
                ("query", [expr]) => {
                    self.found.insert(expr.clone());
                    unknown()
                }
                _ => unknown(),
            };
            piped = Some(text).filter(|text| text.len() <= LONGEST).or_else(|| Some(unknown()));
        }
        let text = piped.unwrap_or_default();
        for target in &pipeline.targets {
            // Which of two declarations holds depends on the block.
            self.variables.entry(target.id).and_modify(|known| *known = unknown()).or_insert_with(|| text.clone());
        }
        text
    }

    fn operand(&mut self, operand: &Operand, dot: &str) -> String {
        let text = match &operand.term {
            Term::Dot => Some(dot.to_owned()),
            Term::String(literal) => Some(text::repaired(&literal.bytes).into_owned()),
            Term::Number(number) => Some(number.spelling.to_string()),
            Term::Variable(variable) if !self.assigned.contains(&variable.id) => {
                self.variables.get(&variable.id).cloned()
            }
            Term::Group(pipeline) => Some(self.pipeline(pipeline, dot)),
            _ => None,
        };
        text.filter(|_| operand.fields.is_empty()).unwrap_or_else(unknown)
    }
}

fn formatted(format: &str, values: &[String]) -> String {
    let (mut out, mut rest, mut values) = (String::new(), format, values.iter());
    while let Some((before, after)) = rest.split_once('%').filter(|_| out.len() <= LONGEST) {
        let Some(verb) = after.find(|c: char| c.is_ascii_alphabetic() || c == '%') else { return unknown() };
        out += before;
        // After an index such as `%[2]s`, it is not plain which value goes where.
        if after[..verb].contains(['[', '*']) {
            values = [].iter();
        }
        let mut value = || values.next().cloned().unwrap_or_else(unknown);
        out += &match after.as_bytes()[verb] {
            b'%' => "%".to_owned(),
            b'q' => format!("{:?}", value()).replace(&UNKNOWN_TEXT.escape_debug().to_string(), &unknown()),
            b's' | b'v' => value(),
            _ => value().replace(UNKNOWN_TEXT, "0"),
        };
        rest = &after[verb + 1..];
    }
    out + rest
}
