//! The commonest templates are only text and `{{ $labels.name }}`. They need no interpreter.

use nightbell_series::Labels;

use crate::limits::TEXT_BYTES;
use crate::syntax::{Node, Term, Tree, Variable};

/// A longer template is left to the interpreter, which counts its steps.
const MOST_PIECES: usize = 64;

#[derive(Clone, Debug)]
enum Piece {
    Text(Box<str>),
    Label(Box<str>),
}

#[derive(Clone, Debug)]
pub(crate) struct Plain(Vec<Piece>);

impl Plain {
    pub(crate) fn of(tree: &Tree) -> Option<Self> {
        let piece = |node: &Node| match node {
            Node::Text(text) => Some(Piece::Text(text.clone())),
            Node::Action(pipeline) if pipeline.targets.is_empty() => {
                let [command] = pipeline.commands.as_slice() else { return None };
                match (&command.head.term, command.head.fields.as_slice(), command.arguments.is_empty()) {
                    (Term::Variable(Variable { id: Variable::LABELS, .. }), [name], true) => {
                        Some(Piece::Label(name.clone()))
                    }
                    _ => None,
                }
            }
            _ => None,
        };
        tree.body.iter().map(piece).collect::<Option<Vec<_>>>().filter(|pieces| pieces.len() <= MOST_PIECES).map(Self)
    }

    /// Returns `false`, having written nothing, if the output is over the limit, which the interpreter reports.
    pub(crate) fn render(&self, labels: &Labels, out: &mut String) -> bool {
        let start = out.len();
        for piece in &self.0 {
            out.push_str(match piece {
                Piece::Text(text) => text,
                Piece::Label(name) => labels.get(name).unwrap_or_default(),
            });
            if out.len() - start > TEXT_BYTES {
                out.truncate(start);
                return false;
            }
        }
        true
    }
}
