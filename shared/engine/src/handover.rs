//! Carries a rule's state to a new rule, and lets the old one go without ending what the new one has.

use crate::{Reason, RuleState};

impl RuleState {
    /// Starts from a copy of `former`'s state, with what each destination has been told.
    pub fn inherit(&mut self, former: Self) {
        *self = Self { id: self.id, ..former };
        // A rule that is held writes no samples, whatever slot it has reached.
        self.outdated |= self.reason == Some(Reason::RuleDeleted);
        let reasons = self.alerts.iter_mut().filter(|alert| alert.is_active()).map(|alert| &mut alert.reason);
        for reason in reasons.chain([&mut self.reason]) {
            reason.take_if(|reason| *reason == Reason::RuleDeleted);
        }
    }

    /// Forgets the series and alerts that `heir` answers for. The rest changed after the copy was made, and end as usual.
    pub fn yield_to(&mut self, heir: &Self) {
        (self.recorded, self.stale) = Default::default();
        self.alerts.retain(|alert| {
            let Some(copy) = heir.alert(&alert.labels) else { return true };
            // The heir may have left the end to this very rule, or this rule may have paged since the heir told it.
            let unsaid = copy.ledger.end.as_ref().is_some_and(|end| end.left_to_another || alert.is_active());
            unsaid || (copy.active_at, copy.fired_at()) != (alert.active_at, alert.fired_at())
        });
    }
}
