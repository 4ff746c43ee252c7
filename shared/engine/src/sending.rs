//! Which alerts go to Alertmanager at a tick.

use crate::lifecycle::RESOLVED_RETENTION;
use crate::{Debt, Moment, Phase, RuleState, Sent};

impl RuleState {
    /// Marks the alerts that are due as sent, and returns their positions.
    ///
    /// Routine resends follow evaluations only. Between them an alert goes out if it is owed or about to expire.
    pub(crate) fn mark_sent(&mut self, evaluated: bool, moment: &Moment) -> Vec<usize> {
        if !moment.outputs.alertmanager {
            self.alerts.iter_mut().for_each(|alert| alert.debt = Debt::None);
            return Vec::new();
        }
        let valid_until = moment.valid_from + moment.resend_delay.max(moment.interval) * 4;
        let mut due = Vec::new();
        for (position, alert) in self.alerts.iter_mut().enumerate() {
            let routine = evaluated && alert.sent.is_none_or(|sent| moment.at - sent.at >= moment.resend_delay);
            let (resend, ends_at) = match alert.phase {
                Phase::Pending => continue,
                Phase::Resolved { resolved_at, .. } => {
                    (routine && moment.at - resolved_at < RESOLVED_RETENTION, resolved_at)
                }
                Phase::Firing { .. } => {
                    // There may be no second chance, as when the interval has just been made longer.
                    let expiring = alert.sent.is_none_or(|sent| sent.ends_at < moment.valid_from + moment.interval * 2);
                    if expiring && alert.debt == Debt::None {
                        alert.debt = Debt::Again;
                    }
                    (routine, valid_until)
                }
            };
            if resend || alert.debt != Debt::None {
                alert.sent = Some(Sent { at: moment.at, ends_at });
                due.push(position);
            }
        }
        due
    }
}
