//! What can be told of a template without rendering it.

mod faults;
mod usage;

pub(crate) use faults::faults;
pub(crate) use usage::Usage;
