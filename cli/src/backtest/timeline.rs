//! Follows a group's states from slot to slot, and keeps when each alert fired.

use std::collections::HashMap;

use nightbell_engine::{AlertState, RuleState};
use nightbell_rules::GroupSpec;
use nightbell_series::{Duration, Labels, Timestamp};
use serde::Serialize;

pub(super) struct Timeline(Vec<RuleTimeline>);

#[derive(Default, Serialize)]
pub(super) struct RuleTimeline {
    pub(super) file: String,
    pub(super) group: String,
    pub(super) rule: String,
    /// How often one of its alerts began to fire.
    pub(super) firings: usize,
    pub(super) firing_seconds: f64,
    /// How often one of its alerts was pending and ended without firing.
    pub(super) only_pending: usize,
    pub(super) failed_evaluations: usize,
    pub(super) first_failure: Option<FailedEvaluation>,
    pub(super) alerts: Vec<AlertTimeline>,
    /// The alerts that are active now, each with its firing once that has begun.
    #[serde(skip)]
    active: HashMap<Labels, Option<Firing>>,
    #[serde(skip)]
    ended: HashMap<Labels, Vec<Firing>>,
}

#[derive(Serialize)]
pub(super) struct FailedEvaluation {
    pub(super) at: Timestamp,
    pub(super) error: String,
}

#[derive(Serialize)]
pub(super) struct AlertTimeline {
    pub(super) labels: Labels,
    pub(super) firings: Vec<Firing>,
}

#[derive(Clone, Copy, Serialize)]
pub(super) struct Firing {
    active_at: Timestamp,
    pub(super) fired_at: Timestamp,
    /// `None` if it still fires when the backtest ends.
    pub(super) resolved_at: Option<Timestamp>,
}

impl Firing {
    pub(super) fn length(&self, end: Timestamp) -> Duration {
        self.resolved_at.unwrap_or(end) - self.fired_at
    }
}

impl Timeline {
    pub(super) fn new(file: &str, group: &GroupSpec) -> Self {
        let rules = group.rules.iter().map(|rule| RuleTimeline {
            file: file.to_owned(),
            group: group.name.clone(),
            rule: rule.name.clone(),
            ..RuleTimeline::default()
        });
        Self(rules.collect())
    }

    /// Takes the states after a tick at which something changed or failed.
    pub(super) fn note(&mut self, at: Timestamp, states: &[RuleState]) {
        self.0.iter_mut().zip(states).for_each(|(rule, state)| rule.note(at, state));
    }

    pub(super) fn finish(mut self, end: Timestamp) -> Vec<RuleTimeline> {
        self.0.iter_mut().for_each(|rule| rule.finish(end));
        self.0
    }
}

impl RuleTimeline {
    fn note(&mut self, at: Timestamp, state: &RuleState) {
        if let Some(error) = &state.error {
            self.failed_evaluations += 1;
            self.first_failure.get_or_insert_with(|| FailedEvaluation { at, error: error.clone() });
        }
        let is_over = |labels: &Labels| state.alert(labels).is_none_or(|alert| !alert.is_active());
        for (labels, firing) in self.active.extract_if(|labels, _| is_over(labels)) {
            match firing {
                Some(firing) => self.ended.entry(labels).or_default().push(Firing { resolved_at: Some(at), ..firing }),
                None => self.only_pending += 1,
            }
        }
        for alert in state.alerts.iter().filter(|alert| alert.state() != AlertState::Inactive) {
            let firing = |fired_at| Firing { active_at: alert.active_at, fired_at, resolved_at: None };
            self.active.insert(alert.labels.clone(), alert.fired_at().map(firing));
        }
    }

    fn finish(&mut self, end: Timestamp) {
        for (labels, firing) in self.active.drain().filter_map(|(labels, firing)| Some((labels, firing?))) {
            self.ended.entry(labels).or_default().push(firing);
        }
        self.alerts = self.ended.drain().map(|(labels, firings)| AlertTimeline { labels, firings }).collect();
        self.alerts.sort_by(|a, b| a.labels.iter().cmp(b.labels.iter()));
        self.firings = self.lengths(end).count();
        self.firing_seconds = self.total(end).seconds();
    }

    pub(super) fn lengths(&self, end: Timestamp) -> impl Iterator<Item = Duration> {
        self.alerts.iter().flat_map(|alert| &alert.firings).map(move |firing| firing.length(end))
    }

    pub(super) fn total(&self, end: Timestamp) -> Duration {
        self.lengths(end).fold(Duration::ZERO, |total, length| total + length)
    }
}
