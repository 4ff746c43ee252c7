//! Which labels the series of an expression can still have.

use std::collections::BTreeSet;

use nightbell_series::METRIC_NAME;
use promql_parser::label::Labels;
use promql_parser::parser::token::{T_BOTTOMK, T_LOR, T_TOPK};
use promql_parser::parser::value::ValueType;
use promql_parser::parser::{AggregateExpr, BinaryExpr, Call, Expr, LabelModifier, VectorMatchCardinality};

pub(super) type Names = BTreeSet<String>;

/// What is known of the labels of an expression's series.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) enum KeptLabels {
    /// They have no other labels. Where `listed`, a `by` list says that they have just these.
    Only { names: Names, listed: bool },
    /// They may have any but these.
    AllBut(Names),
}

impl KeptLabels {
    const ANY: Self = Self::AllBut(Names::new());
    const NONE: Self = Self::Only { names: Names::new(), listed: true };

    pub(crate) fn lacks(&self, name: &str) -> bool {
        match self {
            Self::Only { names, .. } => !names.contains(name),
            Self::AllBut(names) => names.contains(name),
        }
    }

    /// The `by` list that every series follows, less the metric name, which takes no part in a join.
    pub(crate) fn by_list(&self) -> Option<BTreeSet<&str>> {
        let Self::Only { names, listed: true } = self else { return None };
        Some(names.iter().map(String::as_str).filter(|name| *name != METRIC_NAME).collect())
    }

    /// The labels of series that come from one or the other.
    pub(crate) fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Only { mut names, listed }, Self::Only { names: others, listed: others_listed }) => {
                let listed = listed && others_listed && names == others;
                names.extend(others);
                Self::Only { names, listed }
            }
            (Self::AllBut(mut names), other) | (other, Self::AllBut(mut names)) => {
                names.retain(|name| other.lacks(name));
                Self::AllBut(names)
            }
        }
    }

    fn perhaps_with(self, added: Names) -> Self {
        if added.is_empty() { self } else { self.or(Self::Only { names: added, listed: false }) }
    }

    fn without(mut self, dropped: Names) -> Self {
        match &mut self {
            Self::Only { names, .. } => dropped.iter().for_each(|name| _ = names.remove(name)),
            Self::AllBut(names) => names.extend(dropped),
        }
        self
    }

    fn grouped(self, modifier: &LabelModifier, words: &[String], listed: bool) -> Self {
        match modifier {
            LabelModifier::Exclude(labels) => self.without(unmask(labels, words)),
            LabelModifier::Include(labels) => {
                let listed = listed || self.by_list().is_some();
                Self::Only {
                    names: unmask(labels, words).into_iter().filter(|name| !self.lacks(name)).collect(),
                    listed,
                }
            }
        }
    }
}

/// `words` are the strings and label names that `tree` has numbers for.
pub(super) fn kept(tree: &Expr, words: &[String]) -> KeptLabels {
    match tree {
        Expr::Aggregate(aggregate) => aggregated(aggregate, words),
        Expr::Binary(binary) => combined(binary, words),
        Expr::Call(call) => returned(call, words),
        Expr::Unary(unary) => kept(&unary.expr, words),
        Expr::Paren(paren) => kept(&paren.expr, words),
        Expr::Subquery(subquery) => kept(&subquery.expr, words),
        _ => KeptLabels::ANY,
    }
}

fn word(number: &str, words: &[String]) -> Option<String> {
    words.get(number.trim_start_matches('l').parse::<usize>().ok()?).cloned()
}

pub(super) fn unmask(labels: &Labels, words: &[String]) -> Names {
    labels.labels.iter().filter_map(|label| word(label, words)).collect()
}

/// The text of an argument that is a string.
pub(super) fn string(argument: &Expr, words: &[String]) -> Option<String> {
    match argument {
        Expr::StringLiteral(string) => word(&string.val, words),
        Expr::Paren(paren) => string(&paren.expr, words),
        _ => None,
    }
}

/// The label that a string argument names.
fn named(argument: &Expr, words: &[String]) -> Names {
    Names::from_iter(string(argument, words))
}

fn aggregated(aggregate: &AggregateExpr, words: &[String]) -> KeptLabels {
    let grouped = match &aggregate.modifier {
        _ if matches!(aggregate.op.id(), T_TOPK | T_BOTTOMK) => kept(&aggregate.expr, words),
        Some(modifier) => kept(&aggregate.expr, words).grouped(modifier, words, true),
        None => KeptLabels::NONE,
    };
    grouped.perhaps_with(aggregate.param.as_deref().map(|label| named(label, words)).unwrap_or_default())
}

fn combined(binary: &BinaryExpr, words: &[String]) -> KeptLabels {
    let (left, right) = (|| kept(&binary.lhs, words), || kept(&binary.rhs, words));
    let Some(modifier) = &binary.modifier else {
        return if binary.lhs.value_type() == ValueType::Scalar { right() } else { left() };
    };
    match (&modifier.card, &modifier.matching) {
        _ if binary.op.id() == T_LOR => left().or(right()),
        _ if binary.rhs.value_type() == ValueType::Scalar => left(),
        _ if binary.lhs.value_type() == ValueType::Scalar => right(),
        (VectorMatchCardinality::ManyToOne(added), _) => left().perhaps_with(unmask(added, words)),
        (VectorMatchCardinality::OneToMany(added), _) => right().perhaps_with(unmask(added, words)),
        (VectorMatchCardinality::OneToOne, Some(matching)) => left().grouped(matching, words, false),
        _ => left(),
    }
}

fn returned(call: &Call, words: &[String]) -> KeptLabels {
    let arguments = &call.args.args;
    let series =
        arguments.iter().find(|argument| matches!(argument.value_type(), ValueType::Vector | ValueType::Matrix));
    let Some(series) = series.filter(|_| call.func.return_type == ValueType::Vector) else { return KeptLabels::NONE };
    match (call.func.name, arguments.get(1)) {
        ("absent" | "absent_over_time", _) => KeptLabels::ANY,
        ("label_replace" | "label_join", Some(label)) => kept(series, words).perhaps_with(named(label, words)),
        ("histogram_quantile" | "histogram_fraction", _) => kept(series, words).without(["le".to_owned()].into()),
        _ => kept(series, words),
    }
}
