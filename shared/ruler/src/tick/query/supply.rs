//! What a rule's readers can expect to find of its samples.

use std::time::Duration;

use nightbell_engine::{Group, Input, RuleState};
use nightbell_series::Timestamp;

#[derive(Clone, Default)]
pub(super) struct Supply {
    /// Why its samples for the slot may be missing.
    pub(super) missing: Option<String>,
    /// The receiver did not take them, and is likely to take them later.
    pub(super) unwritten: bool,
    /// Nothing is wrong with them, but they have not reached the querier.
    pub(super) in_transit: bool,
    /// An earlier tick wrote them, and may not have seen them show.
    pub(super) unawaited: bool,
    /// They come from a store that has just come back.
    pub(super) recovering: bool,
    /// It has a gap after this slot.
    pub(super) whole_until: Option<Timestamp>,
    /// How long it and its own inputs have spent catching up.
    pub(super) delay: Duration,
}

impl Supply {
    /// Of a rule that is not evaluated in this tick. One that came from a group past this slot wrote nothing for it.
    pub(super) fn stored(name: &str, state: &RuleState, slot: Timestamp) -> Self {
        let missing = state.outdated || state.evaluated_at.is_none();
        Self {
            unawaited: true,
            recovering: state.is_recovering(slot),
            ..if missing { Self::lacking(name) } else { Self::default() }
        }
    }

    pub(super) fn lacking(name: &str) -> Self {
        Self { missing: Some(format!("the samples of {name}, which it reads, may be missing")), ..Self::default() }
    }

    /// Adds one input's supply. What a rule is only able to select, and does not name, cannot hold its alerts.
    ///
    /// A reader of all `ALERTS` is held while some are in transit, which unlike a rule's own trouble passes.
    pub(super) fn add(&mut self, input: &Self, (group, reader): (&Group, usize), link: &Input) {
        self.delay = self.delay.max(input.delay);
        self.unawaited |= input.unawaited;
        let is_alert_read =
            group.rules[reader].spec.reads.names_alerts() && group.rules[link.rule].spec.alerting.is_some();
        if link.named || (input.in_transit && is_alert_read) {
            self.missing = self.missing.take().or_else(|| input.missing.clone());
            self.unwritten |= input.unwritten;
            self.recovering |= input.recovering;
            self.whole_until = self.whole_until.into_iter().chain(input.whole_until).min();
        }
    }
}
