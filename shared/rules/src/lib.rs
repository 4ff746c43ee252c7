//! Rule files to validated groups, or to diagnostics with positions. It takes bytes and does no I/O.
//!
//! [`GroupSpec`] and [`Condition`] use nothing else here, so a program that only evaluates links no YAML or PromQL code.

mod comparison;
mod condition;
mod embedded;
mod file;
mod lint;
mod load;
pub mod namespace;
mod other_file;
mod promql;
mod reads;
mod render;
mod report;
mod spec;
mod templates;
mod tokens;
pub mod yaml;

pub use comparison::{Comparison, Relation};
pub use condition::{Condition, ConditionError};
pub use file::{Mark, RuleFile, Selector};
pub use lint::WARNINGS;
pub use load::options::SourceOptions;
pub use load::{LoadOptions, load};
pub use other_file::{FoundFile, OtherFile, load_found};
pub use promql::{Form, Operand, Operation, Outline, WrittenName, comparisons, parse_selector};
pub use render::render;
pub use report::{Diagnostic, Severity};
pub use spec::{
    AlertingSpec, DEFAULT_REPEAT_AFTER, EVAL_OFFSET_ORIGIN, GroupSpec, Language, NonNumbers, Notify, OnError, OnNoData,
    QuerySpec, RangeSpec, Reads, Reducer, RuleSpec,
};
pub use yaml::MAX_FILE_BYTES;
