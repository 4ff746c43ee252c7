//! Checks PromQL as Prometheus does, and finds what it reads and which labels it keeps.
//!
//! promql-parser checks precedence, types and functions. It gives no positions, and differs from Prometheus on names,
//! strings, regular expressions, numbers and durations. So those are checked here and masked before it sees them.

mod comparison;
mod contradiction;
mod cursor;
mod labels;
mod lexer;
mod literal;
mod locate;
mod mask;
mod name;
mod outline;
mod output;
mod postfix;
mod selector;
pub(crate) mod survey;
mod trace;

use std::ops::Range;

pub use comparison::{Operand, comparisons};
pub(crate) use labels::KeptLabels;
pub(crate) use literal::matchers;
use mask::Masked;
pub use name::WrittenName;
pub use outline::{Form, Operation, Outline};
pub(crate) use output::Output;
use promql_parser::parser::value::ValueType;
use promql_parser::parser::{Expr, parse};
pub(crate) use selector::VectorSelector;
pub use selector::parse_selector;

use crate::report::Problem;
use crate::yaml::Text;

/// promql-parser recurses once for each level of the tree; a taller one gets a stack of its own.
const SHORT_TREE: usize = 64;
const STACK_FOR_EACH_LEVEL: usize = 16 << 10;

/// Its time grows with a tree's size times its height. This much of that product is allowed for one file.
const WORK_FOR_A_FILE: usize = 50_000_000;

const UNCHECKED_HINT: &str = "for MetricsQL or LogQL, give a configuration that has the source's `flavor`; for another dialect, set `check_expressions: false`";

/// What is known of a valid expression.
#[derive(Debug)]
pub(crate) struct Analysis {
    pub(crate) selectors: Vec<VectorSelector>,
    pub(crate) labels: KeptLabels,
    pub(crate) result: ValueType,
}

/// Analyses the expressions of one file.
#[derive(Default)]
pub(crate) struct Analyser {
    work: usize,
}

impl Analyser {
    pub(crate) fn analyse(&mut self, text: &Text) -> Result<Analysis, Problem> {
        self.run(text, check).map_err(|Fault { span, name, message, hint }| {
            text.place(span).problem(name, format!("invalid PromQL: {message}")).hint_if_any(hint)
        })
    }

    /// The sorts of series that a valid expression can give.
    pub(crate) fn outputs(&mut self, text: &str) -> Option<Vec<Output>> {
        self.run(text, |masked| Ok(parse(&masked.text).ok().map(|tree| trace::outputs(&tree, &masked)))).ok()?
    }

    fn run<T: Send + 'static>(&mut self, text: &str, work: fn(Masked) -> Result<T, Fault>) -> Result<T, Fault> {
        let masked = mask::mask(text)?;
        if masked.height <= SHORT_TREE {
            return work(masked);
        }
        self.work = self.work.saturating_add(masked.height * masked.operations);
        if self.work > WORK_FOR_A_FILE {
            return Err(Fault::limit(0..0, "the file has too many very long expressions").hint("split it into several"));
        }
        let thread = std::thread::Builder::new().stack_size((masked.height + SHORT_TREE) * STACK_FOR_EACH_LEVEL);
        let checked = thread.spawn(move || work(masked)).ok().and_then(|thread| thread.join().ok());
        checked.unwrap_or_else(|| Err(Fault::limit(0..0, "there is no memory to check an expression this long")))
    }
}

fn check(masked: Masked) -> Result<Analysis, Fault> {
    let tree = parse(&masked.text).map_err(|message| locate::fault(&masked, &message))?;
    if let Some(name) = unstable_function(&tree) {
        let message = format!("the function `{name}` is experimental");
        return Err(Fault::new(locate::call(&masked, name), message).hint(UNCHECKED_HINT));
    }
    Ok(Analysis { labels: labels::kept(&tree, &masked.words), result: tree.value_type(), selectors: masked.selectors })
}

/// A function that Prometheus 3.5 does not have, or has only behind a feature flag.
fn unstable_function(tree: &Expr) -> Option<&'static str> {
    match tree {
        Expr::Call(call) if call.func.experimental || call.func.name == "first_over_time" => Some(call.func.name),
        Expr::Call(call) => call.args.args.iter().find_map(|argument| unstable_function(argument)),
        Expr::Aggregate(over) => over.param.iter().chain([&over.expr]).find_map(|part| unstable_function(part)),
        Expr::Binary(binary) => unstable_function(&binary.lhs).or_else(|| unstable_function(&binary.rhs)),
        Expr::Unary(unary) => unstable_function(&unary.expr),
        Expr::Paren(paren) => unstable_function(&paren.expr),
        Expr::Subquery(subquery) => unstable_function(&subquery.expr),
        _ => None,
    }
}

/// What is wrong, and at which bytes of the expression.
#[derive(Debug)]
struct Fault {
    span: Range<usize>,
    name: &'static str,
    message: String,
    hint: Option<String>,
}

impl Fault {
    fn new(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { span, name: "invalid-expression", message: message.into(), hint: None }
    }

    fn limit(span: Range<usize>, message: impl Into<String>) -> Self {
        Self { name: "limit", ..Self::new(span, message) }
    }

    fn hint(self, hint: impl Into<String>) -> Self {
        Self { hint: Some(hint.into()), ..self }
    }
}
