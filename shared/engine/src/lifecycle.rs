//! Moves one rule's alerts through pending, firing and resolved, and holds those whose condition is not known.

use std::cmp::Ordering;
use std::collections::{HashMap, HashSet};

use nightbell_series::{Duration, Labels, Timestamp};

use crate::evidence::Evidence;
use crate::lookup::BySeries;
use crate::outcome::{Instance, Others};
use crate::{Alert, AlertState, End, Ledger, Origin, Phase, Reason, Rule, RuleState, Transition};

/// How long a resolved alert is sent again.
pub(crate) const RESOLVED_RETENTION: Duration = Duration::from_mins(15);
/// After this long without a tick nobody can say that a pending alert's condition held throughout.
const OUTAGE_TOLERANCE: Duration = Duration::from_mins(60);
/// The longest that failure upon failure can hold an alert that every answer lacks.
const LONGEST_RECOVERY: Duration = Duration::from_mins(15);

/// What an evaluation changed.
#[derive(Default)]
pub(crate) struct Changes {
    pub(crate) transitions: Vec<Transition>,
    /// Alerts that ended before any Alertmanager had taken them.
    pub(crate) never_paged: usize,
    /// What is wrong, where that shows only against the stored alerts.
    pub(crate) error: Option<String>,
    /// Why alerts that the answer lacks were kept.
    pub(crate) hold: Option<Reason>,
}

impl RuleState {
    /// Walks the stored alerts and the found ones together; both are in the order of their labels.
    pub(crate) fn pass(&mut self, rule: Option<&Rule>, evidence: &Evidence<'_>, interval: Duration) -> Changes {
        let Evidence { findings, at, .. } = *evidence;
        let by_series = BySeries::new(&self.alerts);
        let mut found = by_series.keep_labels(&findings.active, evidence);
        let has_series = || self.alerts.iter().any(|alert| alert.is_active() && alert.origin == Origin::Series);
        for stand_in in findings.fallback.iter().filter(|_| !has_series()).chain(&findings.overflow) {
            let stand_in = by_series.keep_labels(std::slice::from_ref(stand_in), evidence)[0].clone();
            if let Err(place) = found.binary_search_by(|instance| instance.labels.cmp(&stand_in.labels)) {
                found.to_mut().insert(place, stand_in);
            }
        }
        let forerunners = || found.iter().filter_map(|instance| Some((instance, by_series.forerunner(instance)?)));
        let spec = rule.and_then(|rule| rule.spec.alerting.as_ref());
        let gap = self.evaluated_at.map_or(Duration::ZERO, |last| at - last);
        let mut pass = Pass {
            evidence,
            at: self.evaluated_at.map_or(at, |last| last.max(at)),
            interval,
            hold: spec.map_or(Duration::ZERO, |spec| spec.hold),
            keep_firing_for: spec.map_or(Duration::ZERO, |spec| spec.keep_firing_for),
            missing_evaluations: spec.and_then(|spec| spec.missing_evaluations).unwrap_or(1),
            restart_timers: gap > OUTAGE_TOLERANCE && gap > interval * 2,
            repeats_slot: self.evaluated_at == Some(at),
            adopting: !self.established,
            lookups_fail: found.iter().any(|instance| instance.in_doubt),
            holding: &by_series.keep_labels(&findings.holding, evidence),
            continued: forerunners().map(|(new, old)| (new.labels.clone(), old.active_at)).collect(),
            completed: forerunners().map(|(_, old)| old.labels.clone()).collect(),
            changes: Changes::default(),
        };

        let mut newcomers = Vec::new();
        let mut unvisited = found.iter().peekable();
        self.alerts.retain_mut(|alert| {
            let mut instance = None;
            while let Some(next) = unvisited.peek() {
                match next.labels.cmp(&alert.labels) {
                    Ordering::Greater => break,
                    Ordering::Equal if alert.is_active() => instance = unvisited.next(),
                    _ => newcomers.extend(unvisited.next()),
                }
            }
            pass.visit(alert, instance)
        });
        newcomers.extend(unvisited);

        // Alerts that are kept count too. They go on ending, which makes room.
        let kept = self.alerts.iter().filter(|alert| alert.is_active() && alert.origin == Origin::Series).count();
        let wanted = kept + newcomers.iter().filter(|instance| instance.origin == Origin::Series).count();
        if let Some(error) = rule.and_then(|rule| rule.over_limit(wanted, "alerts")) {
            newcomers.retain(|instance| instance.origin != Origin::Series);
            pass.changes.error = Some(error);
        }
        self.admit(&newcomers, &mut pass);
        pass.changes
    }

    /// A new alert supersedes a resolved one with the same labels, and takes over its ledger.
    fn admit(&mut self, newcomers: &[&Instance], pass: &mut Pass<'_>) {
        let mut added = Vec::with_capacity(newcomers.len());
        for instance in newcomers {
            match self.position(&instance.labels) {
                Some(place) => {
                    self.alerts[place] = pass.raise(instance, std::mem::take(&mut self.alerts[place].ledger))
                }
                None => added.push(pass.raise(instance, Ledger::default())),
            }
        }
        if self.alerts.is_empty() {
            self.alerts = added;
        } else if !added.is_empty() {
            self.alerts.append(&mut added);
            self.alerts.sort_by(|a, b| a.labels.cmp(&b.labels));
        }
    }
}

fn is_own(alert: &Alert) -> bool {
    matches!(alert.origin, Origin::Series | Origin::Policy)
}

struct Pass<'a> {
    evidence: &'a Evidence<'a>,
    at: Timestamp,
    interval: Duration,
    hold: Duration,
    keep_firing_for: Duration,
    missing_evaluations: u32,
    restart_timers: bool,
    repeats_slot: bool,
    adopting: bool,
    lookups_fail: bool,
    /// The instances for which `keep_firing_while` holds.
    holding: &'a [Instance],
    /// `activeAt` of the alerts that were raised without a label that they now have, by their new labels.
    continued: HashMap<Labels, Timestamp>,
    /// Their old labels.
    completed: HashSet<Labels>,
    changes: Changes,
}

impl Pass<'_> {
    /// Returns whether the alert stays in the state.
    fn visit(&mut self, alert: &mut Alert, found: Option<&Instance>) -> bool {
        let from = alert.state();
        if let Phase::Resolved { resolved_at, .. } = alert.phase {
            return self.at - resolved_at < RESOLVED_RETENTION || alert.ledger.owes();
        }
        if self.restart_timers && from == AlertState::Pending {
            alert.active_at = self.at;
        }
        let lives = match found {
            Some(instance) => {
                refresh(alert, instance);
                self.affirm(alert, self.reason_for(instance));
                true
            }
            None => self.outlives_absence(alert),
        };
        if !lives && from == AlertState::Firing && alert.reason.is_none() {
            self.evidence.findings.explain_end(alert);
        }
        self.note(alert, from, if lives { alert.state() } else { AlertState::Inactive });
        match (lives, alert.phase, alert.ledger.end.as_deref()) {
            (true, ..) => {}
            (false, Phase::Firing { fired_at, .. }, _) => {
                alert.phase = Phase::Resolved { fired_at, resolved_at: self.at };
                let end = End { fired_at, resolved_at: self.at, reason: alert.reason, left_to_another: false };
                self.changes.never_paged += usize::from(alert.ledger.close(end));
            }
            // It had superseded a resolved alert whose end is still to be told.
            (false, _, Some(&End { fired_at, resolved_at, .. })) if alert.ledger.owes() => {
                alert.phase = Phase::Resolved { fired_at, resolved_at };
            }
            (false, ..) => return false,
        }
        true
    }

    fn note(&mut self, alert: &Alert, from: AlertState, to: AlertState) {
        if from != to {
            let (labels, value, reason) = (alert.labels.clone(), alert.value, alert.reason);
            self.changes.transitions.push(Transition { labels, from, to, value, reason });
        }
    }

    fn reason_for(&self, instance: &Instance) -> Option<Reason> {
        match instance.origin {
            Origin::Series => instance.in_doubt.then_some(Reason::LookupFailed),
            _ => self.evidence.findings.reason.or(Some(Reason::Error)),
        }
    }

    fn raise(&mut self, instance: &Instance, mut ledger: Ledger) -> Alert {
        let adopted = self.evidence.findings.adopted.get(&instance.labels).filter(|_| self.adopting);
        let active_at = self.continued.get(&instance.labels).or(adopted).map_or(self.at, |since| self.at.min(*since));
        ledger.forget_the_told();
        let mut alert = Alert {
            labels: instance.labels.clone(),
            annotations: instance.annotations.clone(),
            value: instance.value,
            active_at,
            phase: Phase::Pending,
            origin: instance.origin,
            reason: self.reason_for(instance),
            misses: 0,
            doubted_since: None,
            lookup: instance.lookup,
            ledger,
        };
        if self.at - active_at >= self.hold {
            // An adopted alert fired at the first evaluation after its `for`, which keeps `startsAt` as it was.
            let interval = self.interval.millis().max(1);
            let waited = self.interval * ((self.hold.millis() + interval - 1) / interval);
            self.fire(&mut alert, self.at.min(active_at + waited));
        }
        self.note(&alert, AlertState::Inactive, alert.state());
        alert
    }

    fn fire(&self, alert: &mut Alert, fired_at: Timestamp) {
        alert.phase = Phase::Firing { fired_at, keep_firing_since: None };
        alert.ledger.reopen(self.at);
    }

    /// The alert's condition holds, or counts as holding.
    fn affirm(&self, alert: &mut Alert, reason: Option<Reason>) {
        (alert.reason, alert.misses) = (reason, 0);
        match &mut alert.phase {
            Phase::Firing { keep_firing_since, .. } => *keep_firing_since = None,
            Phase::Pending if self.at - alert.active_at >= self.hold => self.fire(alert, self.at),
            Phase::Pending | Phase::Resolved { .. } => {}
        }
    }

    /// Whether an active alert that this evaluation did not produce lives on.
    fn outlives_absence(&mut self, alert: &mut Alert) -> bool {
        let Evidence { findings, stop, .. } = *self.evidence;
        alert.reason = stop.unwrap_or(findings.reason);
        let stand_in_is_over = match alert.origin {
            Origin::Error => findings.reason.is_none_or(|reason| reason == Reason::NoData),
            Origin::NoData => findings.reason.is_none(),
            Origin::Series | Origin::Policy => false,
        };
        if self.completed.contains(&alert.labels) {
            alert.reason = Some(Reason::LookupFailed);
            return false;
        }
        if stop.is_some() || stand_in_is_over {
            return false;
        }
        let holding = find(self.holding, &alert.labels);
        let is_normal =
            findings.normal.as_ref().map(|normal| normal.binary_search_by(|one| one.0.cmp(&alert.labels)).is_ok());
        let is_answered = holding.is_some() || is_normal == Some(true);
        if alert.origin == Origin::Series && !is_answered && self.awaits_recovery(alert) {
            return self.hold_for(alert, Reason::Recovering);
        }
        if findings.others == Others::StayActive && is_own(alert) {
            self.affirm(alert, findings.reason);
            return true;
        }
        if findings.others != Others::End {
            alert.reason.get_or_insert(Reason::Held);
            return true;
        }
        if let (Some(instance), Phase::Firing { .. }) = (holding, alert.phase) {
            refresh(alert, instance);
            self.affirm(alert, Some(Reason::Held));
            return true;
        }
        if let Some(why) =
            self.evidence.outcome.missing_input.as_ref().filter(|_| findings.reason != Some(Reason::Error))
        {
            self.changes.error.get_or_insert_with(|| format!("its alerts are held: {why}"));
            return self.hold_for(alert, Reason::Held);
        }
        // It was raised before its series was noted, so it may be any of those whose lookup fails.
        if self.lookups_fail && alert.lookup.is_none() && alert.origin == Origin::Series {
            return self.hold_for(alert, Reason::LookupFailed);
        }
        let is_missing = alert.origin == Origin::Series && holding.is_none() && is_normal == Some(false);
        let new_miss = u32::from(!self.repeats_slot || alert.misses == 0);
        alert.misses = if is_missing { alert.misses.saturating_add(new_miss) } else { 0 };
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

    fn awaits_recovery(&self, alert: &mut Alert) -> bool {
        let grace = self.evidence.outcome.recovery_grace;
        let longest = if self.evidence.follows_gap { grace } else { grace.max(LONGEST_RECOVERY) };
        self.evidence.recovering && self.at - *alert.doubted_since.get_or_insert(self.at) < longest
    }

    fn hold_for(&mut self, alert: &mut Alert, reason: Reason) -> bool {
        (alert.reason, self.changes.hold) = (Some(reason), Some(reason));
        true
    }
}

fn find<'a>(instances: &'a [Instance], labels: &Labels) -> Option<&'a Instance> {
    instances.binary_search_by(|instance| instance.labels.cmp(labels)).ok().map(|position| &instances[position])
}

fn refresh(alert: &mut Alert, instance: &Instance) {
    alert.annotations = instance.annotations.clone();
    (alert.value, alert.origin, alert.lookup) = (instance.value, instance.origin, instance.lookup);
    alert.doubted_since = None;
}
