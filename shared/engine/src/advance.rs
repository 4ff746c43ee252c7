//! Applies one outcome to one rule's state: its health, its recovery from an outage, its series and its alerts.

use nightbell_series::{Duration, Timestamp};

use crate::evidence::Evidence;
use crate::lifecycle::Changes;
use crate::outcome::{Body, Contact, Findings};
use crate::{Moment, Outcome, Progress, Reason, Rule, RuleState};

/// With no evaluation for longer than this and two intervals, the store may have been down unnoticed.
const UNWATCHED: Duration = Duration::from_mins(2);

impl RuleState {
    /// The state that `outcome` would lead to, for writing a rule's samples before the commit.
    pub fn preview(&self, rule: &Rule, outcome: &Outcome, moment: &Moment) -> Self {
        let mut next = self.clone();
        next.advance(Some(rule), outcome, moment);
        next
    }

    /// Whether, at this evaluation time, its store may still lack series after an outage.
    pub fn is_recovering(&self, at: Timestamp) -> bool {
        self.recovering_until.is_some_and(|until| at < until)
    }

    /// Applies one outcome. A rule that has left its group has no definition.
    pub(crate) fn advance(&mut self, rule: Option<&Rule>, outcome: &Outcome, moment: &Moment) -> Changes {
        let at = outcome.slot.unwrap_or(moment.at);
        self.starved = if outcome.starved { self.starved.saturating_add(1) } else { 0 };
        if outcome.is_postponed() {
            // The failure of its last evaluation says more.
            if self.error.is_none() || !outcome.starved {
                self.error.clone_from(&outcome.error);
            }
            (self.progress, self.reason) = (Progress::Behind, Some(Reason::Error));
            return Changes::default();
        }
        let follows_gap = self.note_contact(outcome, at, moment);
        // A store refuses a marker that has the time of the sample before it.
        let ended_at = self.evaluated_at.map_or(at, |last| at.max(last + Duration::from_millis(1)));
        self.error.clone_from(&outcome.error);
        self.reason = None;
        let stopped = Findings::default();
        let (findings, stop) = match &outcome.body {
            Body::Clash | Body::Postponed => (None, None),
            Body::NoSeries => {
                // A rule that has never written is behind from its first slot on.
                self.recorded_until.get_or_insert(at - moment.interval);
                (None, None)
            }
            Body::Series(samples) => {
                // Those that it lacks get no marker, and lapse by themselves if they have really ended.
                self.recorded.retain(|labels| !outcome.partial || !outcome.lacks(labels));
                self.record(samples.iter().map(|s| s.labels.clone()).collect(), ended_at);
                self.recorded_until = Some(at);
                (None, None)
            }
            Body::Stopped(reason) => {
                self.record(Vec::new(), ended_at);
                (self.recorded_until, self.reason) = (None, *reason);
                (Some(&stopped), Some(*reason))
            }
            Body::Alerts(findings) => {
                self.reason = findings.reason;
                (Some(&**findings), None)
            }
        };
        let recovering = outcome.contact == Contact::Answered && (outcome.reads_recovering || self.is_recovering(at));
        let mut changes = findings.map_or_else(Changes::default, |findings| {
            self.pass(rule, &Evidence { findings, outcome, stop, recovering, follows_gap, at }, moment.interval)
        });
        self.error = self.error.take().or(changes.error.take());
        self.reason = self.error.as_ref().map(|_| Reason::Error).or(self.reason).or(changes.hold);
        // The answer may also lack the series of an alert that has yet to begin.
        let may_miss_one =
            |until: Timestamp| findings.is_some() && !outcome.reads_recovering && until < at + moment.interval;
        self.revisit_at =
            self.recovering_until.filter(|until| changes.hold == Some(Reason::Recovering) || may_miss_one(*until));
        self.track_alert_series(&changes.transitions, ended_at);
        if !moment.outputs.receiver {
            self.stale.clear();
        }
        self.muted = matches!(outcome.body, Body::Clash);
        self.outdated = outcome.leaves_series_outdated();
        self.established |=
            self.error.is_none() || !changes.transitions.is_empty() && outcome.contact == Contact::Answered;
        self.progress = if self.error.is_some() || self.outdated { Progress::Failed } else { Progress::Finished };
        self.evaluated_at = self.evaluated_at.max(Some(at));
        self.took_micros = outcome.took_micros;
        self.delivery_error = None;
        changes
    }

    /// The first answer after an interruption starts the grace. Returns whether that was no failure, only a gap.
    fn note_contact(&mut self, outcome: &Outcome, at: Timestamp, moment: &Moment) -> bool {
        let gap = self.evaluated_at.map_or(Duration::ZERO, |last| at - last);
        let follows_gap = !self.interrupted && gap > UNWATCHED.max(moment.interval * 2);
        self.interrupted |= outcome.contact == Contact::Failed || follows_gap;
        if outcome.contact == Contact::Answered && std::mem::take(&mut self.interrupted) {
            let grace = outcome.recovery_grace;
            self.recovering_until = (!grace.is_zero()).then_some(moment.valid_from.max(at) + grace);
        }
        self.recovering_until = self.recovering_until.filter(|until| at < *until);
        follows_gap
    }
}
