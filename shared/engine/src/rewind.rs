//! Takes a state back to the present after a clock was ahead.

use nightbell_series::{Duration, Timestamp};

use crate::{GroupState, Phase, RuleState};

impl GroupState {
    /// Makes `slot` the next to be evaluated. Every later time in the state becomes that one, so no alert ends.
    pub fn rewind(&mut self, slot: Timestamp) {
        self.slot = self.slot.min(Some(slot - Duration::from_millis(1)));
        self.rule_states_mut().for_each(|rule| rule.rewind(slot));
    }
}

impl RuleState {
    fn rewind(&mut self, slot: Timestamp) {
        let clamp = |time: &mut Timestamp| *time = slot.min(*time);
        let before = Some(slot - Duration::from_millis(1));
        let ahead = self.evaluated_at.map_or(Duration::ZERO, |last| (last - slot).max(Duration::ZERO));
        self.recovering_until = self.recovering_until.map(|until| until - ahead);
        // The slot may lie in an outage whose grace has run out by the wrong clock.
        self.interrupted |= !ahead.is_zero();
        (self.evaluated_at, self.recorded_until) = (self.evaluated_at.min(before), self.recorded_until.min(before));
        self.setbacks.iter_mut().filter_map(|setback| setback.not_before.as_mut()).for_each(clamp);
        for alert in &mut self.alerts {
            clamp(&mut alert.active_at);
            alert.doubted_since.iter_mut().for_each(clamp);
            match &mut alert.phase {
                Phase::Pending => {}
                Phase::Firing { fired_at, keep_firing_since } => {
                    keep_firing_since.iter_mut().chain([fired_at]).for_each(clamp)
                }
                Phase::Resolved { fired_at, resolved_at } => [fired_at, resolved_at].into_iter().for_each(clamp),
            }
            alert.ledger.end.iter_mut().flat_map(|end| [&mut end.fired_at, &mut end.resolved_at]).for_each(clamp);
            alert.ledger.retain(|_, entry| {
                entry.close_offer();
                entry.told_at.iter_mut().for_each(clamp);
                entry
                    .owed
                    .iter_mut()
                    .flat_map(|owed| owed.not_before.iter_mut().chain([&mut owed.since]))
                    .for_each(clamp);
                true
            });
        }
    }
}
