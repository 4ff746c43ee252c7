//! Whether an expression gives series whatever their values are.

use promql_parser::parser::token::{T_AVG, T_COUNT, T_DIV, T_LAND, T_LOR, T_LUNLESS, T_MAX, T_MIN, T_SUB, T_SUM};
use promql_parser::parser::value::ValueType;
use promql_parser::parser::{AggregateExpr, BinaryExpr, Call, Expr};

use super::standing::{is_health, is_standing};
use super::{Leaves, is_absence};
use crate::promql::trace::comparison;

/// An expression that nothing filters.
pub(crate) struct Unfiltered {
    pub(crate) cause: Cause,
    /// The selectors that its series come from, by index. It is filtered after all if a rule filters one of them.
    pub(crate) sources: Vec<usize>,
}

/// Why nothing is filtered. The later ones tell the writer more.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Cause {
    NoComparison,
    AlwaysTrue,
    Bool,
    Fallback,
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Presence {
    /// It reads no series, as `vector(1)` does. Whoever writes that means it.
    Constant,
    Always(Cause),
    /// Nothing filters it, but its series may be there only when something is wrong.
    Unsure,
    Filtered,
}

/// The least and the greatest value.
type Bounds = (f64, f64);
const ANY: Bounds = (f64::NEG_INFINITY, f64::INFINITY);
const NOT_NEGATIVE: Bounds = (0.0, f64::INFINITY);
const TRUTH: Bounds = (0.0, 1.0);

struct Flow {
    presence: Presence,
    bounds: Bounds,
    sources: Vec<usize>,
}

pub(super) fn unfiltered(tree: &Expr, leaves: &Leaves<'_>) -> Option<Unfiltered> {
    let Flow { presence: Presence::Always(cause), sources, .. } = flow(tree, leaves) else { return None };
    Some(Unfiltered { cause, sources })
}

impl Flow {
    fn of(presence: Presence) -> Self {
        Self { presence, bounds: ANY, sources: Vec::new() }
    }

    fn within(self, bounds: Bounds) -> Self {
        Self { bounds, ..self }
    }

    /// Nobody works out a value from a series whose being there is the news.
    fn computed(self, cause: Cause) -> Self {
        match self.presence {
            Presence::Unsure => Self { presence: Presence::Always(cause), ..self },
            Presence::Always(earlier) => Self { presence: Presence::Always(cause.max(earlier)), ..self },
            Presence::Constant | Presence::Filtered => self,
        }
    }

    fn joined(mut self, other: Self) -> Self {
        self.sources.extend(other.sources);
        Self { presence: self.presence.max(other.presence), ..self }
    }
}

fn flow(node: &Expr, leaves: &Leaves<'_>) -> Flow {
    if let Some(number) = leaves.number(node) {
        return Flow::of(Presence::Constant).within((number, number));
    }
    if let Some((index, selector)) = leaves.selector(node) {
        let presence = if is_standing(selector) { Presence::Always(Cause::NoComparison) } else { Presence::Unsure };
        return Flow { presence, bounds: if is_health(selector) { TRUTH } else { ANY }, sources: vec![index] };
    }
    match node {
        Expr::Paren(paren) => flow(&paren.expr, leaves),
        Expr::Subquery(subquery) => flow(&subquery.expr, leaves),
        Expr::Unary(unary) => {
            let inner = flow(&unary.expr, leaves);
            // The mask writes a plus as a minus too, so either sign is possible.
            let largest = inner.bounds.0.abs().max(inner.bounds.1.abs());
            inner.within((-largest, largest))
        }
        Expr::Aggregate(aggregate) => aggregated(aggregate, flow(&aggregate.expr, leaves)),
        Expr::Call(call) => returned(call, leaves),
        Expr::Binary(binary) => combined(binary, flow(&binary.lhs, leaves), flow(&binary.rhs, leaves)),
        _ => Flow::of(Presence::Constant),
    }
}

fn aggregated(aggregate: &AggregateExpr, inner: Flow) -> Flow {
    match aggregate.op.id() {
        T_MIN | T_MAX | T_AVG => inner,
        T_SUM if inner.bounds.0 >= 0.0 => inner.within(NOT_NEGATIVE),
        // Counting them is how series that come with trouble are used.
        T_COUNT if inner.presence == Presence::Unsure => Flow::of(Presence::Filtered),
        // Not from 1, because `count(x) > 0` is how people ask whether `x` is there.
        T_COUNT => inner.within(NOT_NEGATIVE),
        _ => inner.within(ANY),
    }
}

fn returned(call: &Call, leaves: &Leaves<'_>) -> Flow {
    let (name, arguments) = (call.func.name, &call.args.args);
    let series = arguments.iter().find(|one| matches!(one.value_type(), ValueType::Vector | ValueType::Matrix));
    let Some(inner) = series.or(arguments.first()).map(|argument| flow(argument, leaves)) else {
        return Flow::of(Presence::Constant);
    };
    match name {
        _ if is_absence(name) => Flow::of(Presence::Filtered),
        // It gives NaN where its argument gives nothing.
        "scalar" if inner.presence != Presence::Constant => Flow::of(Presence::Always(Cause::NoComparison)),
        "rate" | "irate" | "increase" | "changes" | "resets" => {
            inner.computed(Cause::NoComparison).within(NOT_NEGATIVE)
        }
        "delta" | "idelta" | "deriv" | "predict_linear" | "histogram_quantile" => {
            inner.computed(Cause::NoComparison).within(ANY)
        }
        "abs" => inner.within(NOT_NEGATIVE),
        "min_over_time" | "max_over_time" | "avg_over_time" | "last_over_time" | "label_replace" | "label_join" => {
            inner
        }
        _ => inner.within(ANY),
    }
}

fn combined(binary: &BinaryExpr, left: Flow, right: Flow) -> Flow {
    let is_scalar = |side: &Expr| side.value_type() == ValueType::Scalar;
    let (left_bounds, right_bounds) = (left.bounds, right.bounds);
    let both = match (binary.op.id(), is_scalar(&binary.lhs), is_scalar(&binary.rhs)) {
        (T_LUNLESS, ..) => return Flow::of(Presence::Filtered),
        (T_LOR, ..) => return either(left, right),
        (T_LAND, ..) => return left.joined(right),
        (_, false, true) => left,
        (_, true, false) => right,
        _ => left.joined(right),
    };
    match comparison(binary) {
        Some(ways) if always_holds(ways, left_bounds, right_bounds) => both.computed(Cause::AlwaysTrue).within(ANY),
        Some(_) => Flow::of(Presence::Filtered),
        None if binary.return_bool() => both.computed(Cause::Bool).within(TRUTH),
        // `*` and `+` are also how labels are copied onto a series.
        None if matches!(binary.op.id(), T_DIV | T_SUB) => both.computed(Cause::NoComparison).within(ANY),
        None => both.within(ANY),
    }
}

fn either(left: Flow, right: Flow) -> Flow {
    let bounds = (left.bounds.0.min(right.bounds.0), left.bounds.1.max(right.bounds.1));
    let surer = match (left.presence, right.presence) {
        (Presence::Constant, _) => left,
        (_, Presence::Constant) => Flow::of(Presence::Always(Cause::Fallback)),
        (first, second) if first <= second => left,
        _ => right,
    };
    surer.within(bounds)
}

fn always_holds([below, equal, above]: [bool; 3], left: Bounds, right: Bounds) -> bool {
    below && (left.1 < right.0 || equal && left.1 == right.0 && left.1.is_finite())
        || above && (left.0 > right.1 || equal && left.0 == right.1 && left.0.is_finite())
}
