//! What becomes of a group's state when its queries move to an earlier time, or to another store.

use nightbell_series::Duration;

use crate::{Group, GroupState};

impl GroupState {
    /// Takes on the group's `query_offset` and data source. `same_receiver` says that its samples go where they did.
    pub fn follow_source(&mut self, group: &Group, same_receiver: bool) {
        if self.definition.is_none() {
            return;
        }
        let before = std::mem::replace(&mut self.query_offset, group.query_offset);
        // A group that has not run has only copied its rules' times, and no offset to go with them.
        let back = if self.slot.is_some() { group.query_offset + before * -1 } else { Duration::ZERO };
        for rule in &mut self.rules {
            // Until its queries are past the time of the last, an alert may be missing because it had not begun.
            if let Some(last) = rule.evaluated_at.filter(|_| back.millis() > 0 && !rule.alerts.is_empty()) {
                rule.recovering_until = rule.recovering_until.max(Some(last + back));
            }
            // One tenant must not get markers for another's series, which lapse by themselves.
            if !same_receiver && self.slot.is_some() {
                (rule.recorded, rule.stale) = Default::default();
            }
        }
        self.datasource.clone_from(&group.datasource);
    }
}
