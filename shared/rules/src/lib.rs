//! Rule files to validated groups, or to diagnostics with positions. It takes bytes and does no I/O.

mod spec;

pub use spec::{
    AlertingSpec, GroupSpec, NonNumbers, Notify, OnError, OnNoData, QuerySpec, RangeSpec, Reads, Reducer, RuleSpec,
};
