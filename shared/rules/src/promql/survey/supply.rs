//! Which selectors each label of an expression's result can come from.

use promql_parser::parser::token::{T_BOTTOMK, T_LOR, T_TOPK};
use promql_parser::parser::value::ValueType;
use promql_parser::parser::{BinaryExpr, Call, Expr, LabelModifier, VectorMatchCardinality};

use super::{Leaves, is_absence};
use crate::promql::labels::{Names, string, unmask};

/// Where an expression's labels come from.
#[derive(Default)]
pub(crate) struct Supply {
    paths: Vec<Path>,
    /// The labels that it may set itself.
    made: Names,
}

/// The way from one selector to the result.
struct Path {
    selector: usize,
    only: Option<Names>,
    dropped: Names,
}

impl Supply {
    /// The indexes of the selectors whose series can pass on this label, or `None` if the expression can set it.
    pub(crate) fn sources(&self, label: &str) -> Option<Vec<usize>> {
        let passes =
            |path: &&Path| !path.dropped.contains(label) && path.only.as_ref().is_none_or(|only| only.contains(label));
        (!self.made.contains(label)).then(|| self.paths.iter().filter(passes).map(|path| path.selector).collect())
    }

    pub(super) fn of(node: &Expr, leaves: &Leaves<'_>) -> Self {
        let words = &leaves.masked.words;
        if let Some((selector, _)) = leaves.selector(node) {
            return Self { paths: vec![Path { selector, only: None, dropped: Names::new() }], made: Names::new() };
        }
        match node {
            Expr::Paren(paren) => Self::of(&paren.expr, leaves),
            Expr::Unary(unary) => Self::of(&unary.expr, leaves),
            Expr::Subquery(subquery) => Self::of(&subquery.expr, leaves),
            Expr::Aggregate(over) if matches!(over.op.id(), T_TOPK | T_BOTTOMK) => Self::of(&over.expr, leaves),
            Expr::Aggregate(over) => {
                let grouped = over.modifier.as_ref().map(|by| Self::of(&over.expr, leaves).grouped(by, words));
                grouped.unwrap_or_default().making(over.param.as_deref().and_then(|label| string(label, words)))
            }
            Expr::Call(call) => Self::returned(call, leaves),
            Expr::Binary(binary) => Self::combined(binary, leaves),
            _ => Self::default(),
        }
    }

    fn returned(call: &Call, leaves: &Leaves<'_>) -> Self {
        let arguments = &call.args.args;
        let series = arguments.iter().find(|one| matches!(one.value_type(), ValueType::Vector | ValueType::Matrix));
        let Some(series) = series.filter(|_| call.func.return_type == ValueType::Vector) else {
            return Self::default();
        };
        let inner = Self::of(series, leaves);
        match (call.func.name, arguments.get(1)) {
            (name, _) if is_absence(name) => {
                let matchers = inner.paths.iter().flat_map(|path| &leaves.selections[path.selector].selector.matchers);
                Self::default().making(matchers.filter(|it| it.operator == "=").map(|it| it.name.clone()))
            }
            ("label_replace" | "label_join", Some(label)) => inner.making(string(label, &leaves.masked.words)),
            _ => inner,
        }
    }

    fn combined(binary: &BinaryExpr, leaves: &Leaves<'_>) -> Self {
        let words = &leaves.masked.words;
        let (left, right) = (Self::of(&binary.lhs, leaves), Self::of(&binary.rhs, leaves));
        let copying = |many: Self, one: Self, copied: Names| many.without(&copied).and(one.only(&copied));
        match binary.modifier.as_ref().map(|modifier| (&modifier.card, &modifier.matching)) {
            _ if binary.op.id() == T_LOR => left.and(right),
            _ if binary.lhs.value_type() == ValueType::Scalar => right,
            Some((VectorMatchCardinality::ManyToOne(copied), _)) => copying(left, right, unmask(copied, words)),
            Some((VectorMatchCardinality::OneToMany(copied), _)) => copying(right, left, unmask(copied, words)),
            Some((VectorMatchCardinality::OneToOne, Some(matching))) => left.grouped(matching, words),
            _ => left,
        }
    }

    fn grouped(self, modifier: &LabelModifier, words: &[String]) -> Self {
        let names = unmask(modifier.labels(), words);
        if modifier.is_include() { self.only(&names) } else { self.without(&names) }
    }

    fn only(mut self, names: &Names) -> Self {
        for path in &mut self.paths {
            path.only = Some(path.only.as_ref().map_or_else(|| names.clone(), |only| only & names));
        }
        self
    }

    fn without(mut self, names: &Names) -> Self {
        self.paths.iter_mut().for_each(|path| path.dropped.extend(names.iter().cloned()));
        self
    }

    fn making(mut self, names: impl IntoIterator<Item = String>) -> Self {
        self.made.extend(names);
        self
    }

    fn and(mut self, other: Self) -> Self {
        self.paths.extend(other.paths);
        self.making(other.made)
    }
}
