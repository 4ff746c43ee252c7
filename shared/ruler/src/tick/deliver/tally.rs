//! Turns how each part of a delivery went into an acknowledgement and a report.

use std::collections::BTreeMap;

use nightbell_engine::{Acknowledgement, Destination, GroupState, RuleAcknowledgement, Setback};
use nightbell_remote::Arrival;
use nightbell_series::Timestamp;

use super::errand::{Course, Verdict, Verdicts};
use super::samples::Written;
use crate::tick::report::TickReport;

/// One destination, or the receiver, or the history.
pub(super) enum Part<'a> {
    Alerts(Verdicts<'a>),
    Samples(Written),
    /// Each batch's id, or why it was not written.
    History(Vec<Result<u64, String>>),
}

pub(super) struct Tally<'a> {
    state: &'a GroupState,
    rules: BTreeMap<usize, RuleAcknowledgement>,
    history: Vec<u64>,
    pub(super) report: TickReport,
}

impl<'a> Tally<'a> {
    pub(super) fn new(state: &'a GroupState) -> Self {
        Self { state, rules: BTreeMap::new(), history: Vec::new(), report: TickReport::default() }
    }

    /// Whether a rule has something to record. The history can wait.
    pub(super) fn has_news(&self) -> bool {
        !self.rules.is_empty()
    }

    /// All that has been added since the last time.
    pub(super) fn take(&mut self) -> Acknowledgement {
        let rules: Vec<_> = std::mem::take(&mut self.rules).into_values().collect();
        let errors =
            rules.iter().flat_map(|rule| rule.setbacks.iter().map(Setback::to_string).chain(rule.error.clone()));
        errors.for_each(|error| self.report.note(error));
        Acknowledgement { rules, history: std::mem::take(&mut self.history) }
    }

    pub(super) fn add(&mut self, part: Part<'_>, present: Timestamp) {
        match part {
            Part::Alerts(Verdicts { each, resent, messages }) => {
                let any = |arrival| each.iter().any(|verdict| verdict.course == Course::Sent(arrival));
                let took_some = resent > 0 || any(Arrival::Taken);
                self.report.backlog |= took_some && (any(Arrival::Untried) || any(Arrival::Unanswered));
                self.report.alerts_sent += resent;
                self.report.messages_sent += messages;
                each.iter().for_each(|verdict| self.add_verdict(verdict, present));
            }
            Part::Samples(written) => {
                (self.report.samples_written, self.report.samples_failed) = (written.taken, written.lost);
                for (position, markers, error) in written.rules {
                    let rule = self.rule(position);
                    rule.markers.extend(markers);
                    rule.error = rule.error.take().or(error);
                }
            }
            Part::History(batches) => batches.into_iter().for_each(|batch| match batch {
                Ok(id) => self.history.push(id),
                Err(error) => self.report.note(format!("history: {error}")),
            }),
        }
    }

    fn add_verdict(&mut self, Verdict { errand, course, error, retry_after }: &Verdict<'_>, present: Timestamp) {
        let is_taken = *course == Course::Sent(Arrival::Taken);
        self.report.alerts_sent += usize::from(is_taken && errand.to == Destination::Alertmanager);
        self.report.dropped += usize::from(*course == Course::Abandoned);
        self.report.undelivered += usize::from(error.is_some() || *course == Course::Abandoned);
        let is_as_before = if errand.entry.unwanted { *course == Course::Unwanted } else { is_taken };
        if is_as_before && errand.is_routine() {
            return;
        }
        let rule = self.rule(errand.rule);
        let list = match course {
            Course::LeftToAnother => &mut rule.left_to_others,
            Course::Deferred => &mut rule.deferred,
            Course::Unwanted => &mut rule.unwanted,
            Course::Abandoned => &mut rule.abandoned,
            Course::Sent(Arrival::Taken) => &mut rule.settled,
            Course::Sent(Arrival::Untried | Arrival::Failed) => &mut rule.failed,
            Course::Sent(Arrival::Unanswered) => &mut rule.unanswered,
            Course::Sent(Arrival::Refused) => &mut rule.refused,
        };
        list.push(errand.sent());
        let Some(error) = error else { return };
        let (channel, not_before) = (errand.to.channel(), retry_after.map(|pause| present + pause));
        match rule.setbacks.iter_mut().find(|setback| setback.destination() == errand.to) {
            Some(known) => known.not_before = known.not_before.max(not_before),
            None => rule.setbacks.push(Setback {
                channel: channel.map(str::to_owned),
                error: error.to_string(),
                not_before,
            }),
        }
    }

    fn rule(&mut self, position: usize) -> &mut RuleAcknowledgement {
        let (id, evaluated_at) = (self.state.rule_state(position).id, self.state.rule_state(position).evaluated_at);
        self.rules.entry(position).or_insert_with(|| RuleAcknowledgement { id, evaluated_at, ..Default::default() })
    }
}
