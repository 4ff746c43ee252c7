//! `/api/v1/rules` and `/api/v1/alerts`. Answers are written straight from the state, which they borrow.

mod alert;
mod alerts;
mod broken;
mod rule;
mod rules;

pub(crate) use alerts::alerts;
pub use alerts::alerts_json;
pub(crate) use rules::rules;
pub use rules::rules_json;
