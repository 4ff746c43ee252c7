//! A name as a rule writes it, which may not be one that the querier has.

/// The name of a metric or a label, or a label's value.
#[derive(Clone, Copy, Debug)]
pub struct WrittenName<'a>(pub &'a str);
