//! Moves one rule's alerts through pending, firing and resolved.

use std::cmp::Ordering;

use nightbell_rules::AlertingSpec;
use nightbell_series::{Duration, Labels, Timestamp};

use crate::expand::EXPANSION_ERROR;
use crate::outcome::{Body, Findings, Instance, Others};
use crate::{Alert, AlertState, Debt, Moment, Origin, Outcome, Phase, Reason, Rule, RuleState, Transition};

/// How long a resolved alert is sent again.
pub(crate) const RESOLVED_RETENTION: Duration = Duration::from_mins(15);
/// After this long without a tick nobody can say that a pending alert's condition held throughout.
const OUTAGE_TOLERANCE: Duration = Duration::from_mins(60);

/// What an evaluation changed.
#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) transitions: Vec<Transition>,
    /// Alerts that ended before any Alertmanager had taken them.
    pub(crate) never_paged: usize,
}

impl RuleState {
    /// The state that `outcome` would lead to, for writing a rule's samples before the commit.
    pub fn preview(&self, rule: &Rule, outcome: &Outcome, moment: &Moment) -> Self {
        let mut next = self.clone();
        next.advance(Some(rule), outcome, moment);
        next
    }

    /// Applies one outcome. A rule that has left its group has no definition.
    pub(crate) fn advance(&mut self, rule: Option<&Rule>, outcome: &Outcome, moment: &Moment) -> Changes {
        // A store refuses a marker that has the time of the sample before it.
        let ended_at = self.evaluated_at.map_or(moment.at, |last| moment.at.max(last + Duration::from_millis(1)));
        let mut changes = Changes::default();
        self.error.clone_from(&outcome.error);
        self.reason = outcome.error.as_ref().map(|_| Reason::Error);
        match &outcome.body {
            Body::Clash | Body::NoSeries => {}
            Body::Series(samples) => self.record(samples.iter().map(|s| s.labels.clone()).collect(), ended_at),
            Body::Stopped(reason) => {
                self.reason = Some(*reason);
                self.record(Vec::new(), ended_at);
                changes = self.pass(None, &Findings::default(), Some(*reason), moment).into_changes(self);
            }
            Body::Alerts(findings) => {
                self.reason = findings.reason;
                let spec = rule.and_then(|rule| rule.spec.alerting.as_ref());
                let mut pass = self.pass(spec, findings, None, moment);
                let active = pass.alerts.iter().filter(|a| a.is_active() && a.origin == Origin::Series).count();
                if let Some(error) = rule.and_then(|r| r.over_limit(active, "alerts")).filter(|_| self.error.is_none())
                {
                    (self.error, self.reason) = (Some(error), Some(Reason::Error));
                    let hold = Findings { others: Others::Hold, reason: self.reason, ..Findings::default() };
                    pass = self.pass(spec, &hold, None, moment);
                }
                changes = pass.into_changes(self);
            }
        }
        self.track_alert_series(&changes.transitions, ended_at);
        if !moment.outputs.receiver {
            self.stale.clear();
        }
        self.muted = matches!(outcome.body, Body::Clash);
        self.established |= self.error.is_none();
        self.starved = if outcome.starved { self.starved.saturating_add(1) } else { 0 };
        self.evaluated_at = self.evaluated_at.max(Some(moment.at));
        self.took_micros = outcome.took_micros;
        self.delivery_error = None;
        changes
    }

    /// Walks the stored alerts and the found ones together; both are in the order of their labels.
    fn pass(&self, spec: Option<&AlertingSpec>, findings: &Findings, stop: Option<Reason>, moment: &Moment) -> Passed {
        let gap = self.evaluated_at.map_or(Duration::ZERO, |last| moment.at - last);
        let mut pass = Pass {
            at: self.evaluated_at.map_or(moment.at, |last| last.max(moment.at)),
            moment,
            hold: spec.map_or(Duration::ZERO, |spec| spec.hold),
            keep_firing_for: spec.map_or(Duration::ZERO, |spec| spec.keep_firing_for),
            missing_evaluations: spec.and_then(|spec| spec.missing_evaluations).unwrap_or(1),
            restart_timers: gap > OUTAGE_TOLERANCE && gap > moment.interval * 2,
            adopting: !self.established,
            stop,
            findings,
            done: Passed {
                alerts: Vec::with_capacity(self.alerts.len().max(findings.active.len())),
                ..Passed::default()
            },
        };
        let active = match &findings.fallback {
            Some(fallback) if !self.alerts.iter().any(|alert| alert.is_active() && is_own(alert)) => {
                std::slice::from_ref(fallback)
            }
            _ => &findings.active,
        };
        let (mut stored, mut found) = (self.alerts.iter().peekable(), active.iter().peekable());
        loop {
            let order = match (stored.peek(), found.peek()) {
                (Some(alert), Some(instance)) => alert.labels.cmp(&instance.labels),
                (Some(_), None) => Ordering::Less,
                (None, Some(_)) => Ordering::Greater,
                (None, None) => return pass.done,
            };
            pass.visit(stored.next_if(|_| order.is_le()), found.next_if(|_| order.is_ge()));
        }
    }
}

fn is_own(alert: &Alert) -> bool {
    matches!(alert.origin, Origin::Series | Origin::Policy)
}

#[derive(Default)]
struct Passed {
    alerts: Vec<Alert>,
    changes: Changes,
}

impl Passed {
    fn into_changes(self, state: &mut RuleState) -> Changes {
        state.alerts = self.alerts;
        self.changes
    }
}

struct Pass<'a> {
    at: Timestamp,
    moment: &'a Moment,
    hold: Duration,
    keep_firing_for: Duration,
    missing_evaluations: u32,
    restart_timers: bool,
    adopting: bool,
    stop: Option<Reason>,
    findings: &'a Findings,
    done: Passed,
}

impl Pass<'_> {
    fn visit(&mut self, stored: Option<&Alert>, found: Option<&Instance>) {
        let from = stored.map_or(AlertState::Inactive, Alert::state);
        let mut alert = match (stored, found) {
            (Some(alert), _) if alert.is_active() => alert.clone(),
            // A new alert supersedes a resolved one with the same labels.
            (_, Some(instance)) => self.raise(instance),
            (Some(resolved), None) => return self.retain(resolved),
            (None, None) => return,
        };
        if self.restart_timers && from == AlertState::Pending {
            alert.active_at = self.at;
        }
        let lives = match found {
            Some(instance) => {
                refresh(&mut alert, instance);
                self.affirm(&mut alert, self.findings.reason);
                true
            }
            None => self.outlives_absence(&mut alert),
        };
        let to = if lives { alert.state() } else { AlertState::Inactive };
        if from != to {
            let Alert { labels, value, reason, .. } = &alert;
            self.done.changes.transitions.push(Transition {
                labels: labels.clone(),
                from,
                to,
                value: *value,
                reason: *reason,
            });
        }
        if !lives {
            let Phase::Firing { fired_at, .. } = alert.phase else { return };
            self.done.changes.never_paged += usize::from(alert.debt == Debt::First);
            alert.phase = Phase::Resolved { fired_at, resolved_at: self.at };
            alert.debt = Debt::First;
        }
        self.done.alerts.push(alert);
    }

    fn raise(&self, instance: &Instance) -> Alert {
        let adopted = self.findings.adopted.get(&instance.labels).filter(|_| self.adopting);
        let active_at = adopted.map_or(self.at, |since| self.at.min(*since));
        let mut alert = Alert {
            labels: instance.labels.clone(),
            annotations: instance.annotations.clone(),
            value: instance.value,
            active_at,
            phase: Phase::Pending,
            origin: instance.origin,
            reason: None,
            misses: 0,
            sent: None,
            debt: Debt::None,
            announced: Vec::new(),
        };
        if self.at - active_at >= self.hold {
            // An adopted alert fired at the first evaluation after its `for`, which keeps `startsAt` as it was.
            let interval = self.moment.interval.millis().max(1);
            let waited = self.moment.interval * ((self.hold.millis() + interval - 1) / interval);
            fire(&mut alert, self.at.min(active_at + waited));
        }
        alert
    }

    fn retain(&mut self, resolved: &Alert) {
        let recent =
            matches!(resolved.phase, Phase::Resolved { resolved_at, .. } if self.at - resolved_at < RESOLVED_RETENTION);
        if recent || resolved.debt == Debt::First || !resolved.announced.is_empty() {
            self.done.alerts.push(resolved.clone());
        }
    }

    /// The alert's condition holds, or counts as holding.
    fn affirm(&self, alert: &mut Alert, reason: Option<Reason>) {
        alert.reason = reason;
        alert.misses = 0;
        match &mut alert.phase {
            Phase::Firing { keep_firing_since, .. } => *keep_firing_since = None,
            Phase::Pending if self.at - alert.active_at >= self.hold => fire(alert, self.at),
            Phase::Pending | Phase::Resolved { .. } => {}
        }
    }

    /// Whether an active alert that this evaluation did not produce lives on.
    fn outlives_absence(&self, alert: &mut Alert) -> bool {
        let findings = self.findings;
        alert.reason = self.stop.or(findings.reason);
        let stand_in_is_over = match alert.origin {
            Origin::Error => findings.reason.is_none_or(|reason| reason == Reason::NoData),
            Origin::NoData => findings.reason.is_none(),
            Origin::Series | Origin::Policy => false,
        };
        if self.stop.is_some() || stand_in_is_over {
            return false;
        }
        let in_doubt = findings.labels_in_doubt && !alert.labels.packed().contains(EXPANSION_ERROR);
        if findings.others == Others::StayActive && is_own(alert) {
            self.affirm(alert, findings.reason);
            return true;
        }
        if findings.others != Others::End || in_doubt {
            alert.reason.get_or_insert(Reason::Held);
            return true;
        }
        let holding = find(&findings.holding, &alert.labels);
        if let (Some(instance), Phase::Firing { .. }) = (holding, alert.phase) {
            refresh(alert, instance);
            self.affirm(alert, Some(Reason::Held));
            return true;
        }
        let is_missing = alert.origin == Origin::Series
            && holding.is_none()
            && findings.normal.as_ref().is_some_and(|normal| normal.binary_search(&alert.labels).is_err());
        alert.misses = if is_missing { alert.misses.saturating_add(1) } else { 0 };
        if is_missing {
            alert.reason.get_or_insert(Reason::MissingSeries);
            if alert.misses < self.missing_evaluations {
                return true;
            }
        }
        let may_linger = is_own(alert) && !self.keep_firing_for.is_zero();
        if let (Phase::Firing { keep_firing_since, .. }, true) = (&mut alert.phase, may_linger)
            && self.at - *keep_firing_since.get_or_insert(self.at) < self.keep_firing_for
        {
            alert.reason = Some(Reason::Held);
            return true;
        }
        false
    }
}

fn find<'a>(instances: &'a [Instance], labels: &Labels) -> Option<&'a Instance> {
    instances.binary_search_by(|instance| instance.labels.cmp(labels)).ok().map(|position| &instances[position])
}

fn refresh(alert: &mut Alert, instance: &Instance) {
    alert.annotations = instance.annotations.clone();
    alert.value = instance.value;
    alert.origin = instance.origin;
}

fn fire(alert: &mut Alert, fired_at: Timestamp) {
    alert.phase = Phase::Firing { fired_at, keep_firing_since: None };
    alert.debt = Debt::First;
}
