//! What can be told of a template without rendering it.

mod faults;
mod queries;
mod usage;

pub(crate) use faults::faults;
pub(crate) use queries::queries;
pub(crate) use usage::Usage;
