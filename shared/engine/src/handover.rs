//! Joins the state of a rule that has moved with whatever its new place already knows.

use nightbell_series::Timestamp;

use crate::{Alert, RuleState};

impl RuleState {
    /// Takes over everything that `former` had. Its next evaluation ends the alerts that it does not produce.
    pub fn inherit(&mut self, former: Self) {
        if self.evaluated_at.is_none() {
            (self.error, self.reason, self.muted) = (former.error, former.reason, former.muted);
        }
        self.evaluated_at = self.evaluated_at.max(former.evaluated_at);
        self.established |= former.established;
        self.notices.splice(0..0, former.notices);
        self.recorded.extend(former.recorded);
        self.recorded.sort();
        self.recorded.dedup();
        self.stale.extend(former.stale);

        let mut displaced = Self::default();
        self.alerts.extend(former.alerts);
        self.alerts.sort_by(|a, b| a.labels.cmp(&b.labels).then_with(|| seniority(b).cmp(&seniority(a))));
        self.alerts.dedup_by(|junior, senior| {
            let same = junior.labels == senior.labels;
            if same {
                displaced.alerts.push(junior.clone());
                junior.announced.retain(|told| senior.announced.iter().all(|a| a.channel != told.channel));
                if senior.fired_at().is_some() {
                    senior.announced.append(&mut junior.announced);
                }
            }
            same
        });
        self.disown(&displaced, self.evaluated_at.unwrap_or_default());
    }
}

/// Firing outranks pending, which outranks resolved; then the older outranks the newer.
fn seniority(alert: &Alert) -> (crate::AlertState, std::cmp::Reverse<Timestamp>) {
    (alert.state(), std::cmp::Reverse(alert.active_at))
}
