//! `/api/v1/rules` and `/api/v1/alerts`. Answers are written straight from the state, which they borrow.

mod alert;
mod alertmanager;
mod alerts;
mod broken;
mod rule;
mod rules;

use nightbell_ruler::{GroupView, Snapshot};

pub(crate) use alertmanager::AlertmanagerJson;
pub(crate) use alerts::alerts;
pub use alerts::alerts_json;
pub(crate) use rules::rules;
pub use rules::rules_json;

/// The order in which Prometheus lists groups.
pub(crate) fn by_file_and_name(snapshot: &Snapshot) -> Vec<&GroupView> {
    let mut groups = Vec::from_iter(&snapshot.groups);
    groups.sort_by_key(|view| (&view.state.file, &view.state.name));
    groups
}
