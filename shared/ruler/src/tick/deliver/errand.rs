//! One alert on its way to one destination, and what became of it.

use std::sync::Arc;

use nightbell_engine::{Alert, Destination, End, Entry, GroupState, News, SentAlert, Setback};
use nightbell_remote::{Arrival, OutgoingAlert};
use nightbell_series::{Duration, Labels};

use crate::catalog::{Identity, identity};
use crate::tick::apply::Applied;
use crate::tick::read::Tick;
use crate::tick::services::Services;

#[derive(Clone, Copy)]
pub(super) struct Errand<'a> {
    /// A position among the state's rules, departed ones included.
    pub(super) rule: usize,
    pub(super) origin: &'a Origin<'a>,
    pub(super) alert: &'a Alert,
    pub(super) to: Destination<'a>,
    pub(super) entry: &'a Entry,
    pub(super) news: News,
}

/// What the errands of one rule share.
pub(super) struct Origin<'a> {
    pub(super) name: &'a str,
    /// Worked out only where a channel has news.
    pub(super) identity: Identity,
    /// `None` once it is deleted.
    pub(super) id: Option<u64>,
    link: String,
    /// The channels that it names.
    pub(super) channels: &'a [String],
    /// The configured ones.
    external_labels: &'a Labels,
    setbacks: &'a [Setback],
}

/// How an errand ended.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Course {
    Sent(Arrival),
    /// Another rule will say when its labels have ended.
    LeftToAnother,
    /// The same, unless that rule turns out not to be ticked.
    Deferred,
    /// Relabelling dropped it.
    Unwanted,
    /// Its channel is gone from the rule and from the configuration.
    Abandoned,
}

pub(super) struct Verdict<'a> {
    pub(super) errand: Errand<'a>,
    pub(super) course: Course,
    pub(super) error: Option<Arc<str>>,
    pub(super) retry_after: Option<Duration>,
}

/// How the errands to one destination ended.
#[derive(Default)]
pub(super) struct Verdicts<'a> {
    pub(super) each: Vec<Verdict<'a>>,
    /// Routine resends of firing alerts that were taken. They are the bulk of a steady tick, and are only counted.
    pub(super) resent: usize,
    /// How many messages a channel took.
    pub(super) messages: usize,
}

/// One for each of the state's rules.
pub(super) fn origins<'a>(
    services: &'a Services,
    tick: &'a Tick,
    state: &'a GroupState,
    applied: &Applied,
) -> Vec<Origin<'a>> {
    let link_base = services.remotes.link_base_of(tick.site.datasource.as_deref());
    let origins = applied.outbox.rules.iter().enumerate().map(|(position, outbox)| {
        let (name, expr) = state.describe(&tick.rules.group, position);
        let is_needed = !outbox.alerts.is_empty() || !outbox.news.is_empty();
        let link = is_needed.then(|| link_base.to_owned() + &nightbell_template::table_link(expr));
        let (identity, id) = match tick.rules.group.rules.get(position) {
            Some(_) if outbox.news.is_empty() => Default::default(),
            Some(rule) => (identity(&rule.spec), Some(state.rules[position].id.0)),
            None => (state.departed[position - state.rules.len()].likeness.identity, None),
        };
        let notify = state.notify(&tick.rules.group, position);
        let (channels, external_labels) =
            (notify.map_or(&[][..], |notify| &notify.channels), &services.config.external_labels);
        let setbacks = &state.rule_state(position).setbacks;
        Origin { name, identity, id, link: link.unwrap_or_default(), channels, external_labels, setbacks }
    });
    origins.collect()
}

/// Those for Alertmanager, and those for channels.
pub(super) fn all<'a>(
    state: &'a GroupState,
    applied: &'a Applied,
    origins: &'a [Origin<'a>],
) -> (Vec<Errand<'a>>, Vec<Errand<'a>>) {
    let rules = &applied.outbox.rules;
    let (mut posts, mut news) = (Vec::with_capacity(rules.iter().map(|outbox| outbox.alerts.len()).sum()), Vec::new());
    for (rule, ((state, outbox), origin)) in state.rule_states().zip(rules).zip(origins).enumerate() {
        let errand = |alert, to, entry: &'a Entry| Errand {
            rule,
            origin,
            alert,
            to,
            entry,
            news: entry.news().unwrap_or(News::Repeat),
        };
        for alert in outbox.alerts.iter().map(|&position| &state.alerts[position]) {
            posts.extend(
                alert.ledger.alertmanager.as_ref().map(|entry| errand(alert, Destination::Alertmanager, entry)),
            );
        }
        for (alert, place) in outbox.news.iter().map(|&(position, place)| (&state.alerts[position], place)) {
            let (channel, entry) = &alert.ledger.channels[place];
            news.push(errand(alert, Destination::Channel(channel), entry));
        }
    }
    (posts, news)
}

impl<'a> Errand<'a> {
    /// How the alert has ended, be that this errand's news or the next's.
    pub(super) fn ending(&self) -> Option<&'a End> {
        self.alert.ledger.end.as_deref()
    }

    /// Its rule's name, unless it stands for a query that failed or had no data.
    pub(super) fn alert_name(&self) -> &'a str {
        self.alert.labels.get("alertname").unwrap_or_default()
    }

    /// Whether it says that the alert has ended.
    pub(super) fn is_end(&self) -> bool {
        self.news != News::Page && self.ending().is_some()
    }

    /// A resend that is acknowledged only if it fails.
    pub(super) fn is_routine(&self) -> bool {
        self.entry.owed.is_none()
    }

    /// Whether the destination did not take all of its rule's news last time.
    pub(super) fn has_failed_before(&self) -> bool {
        self.origin.setbacks.iter().any(|setback| setback.destination() == self.to)
    }

    /// The errand that follows a page whose alert has ended meanwhile.
    pub(super) fn sequel(&self) -> Option<Self> {
        (self.news == News::Page && self.ending().is_some()).then_some(Self { news: News::End, ..*self })
    }

    pub(super) fn outgoing(&self) -> OutgoingAlert<'a> {
        let Alert { labels, annotations, active_at, .. } = self.alert;
        let (starts_at, ends_at) = match self.ending() {
            Some(end) => (end.fired_at, end.resolved_at),
            None => (
                self.alert.fired_at().unwrap_or(*active_at),
                self.entry.offered.map_or(*active_at, |sent| sent.ends_at),
            ),
        };
        OutgoingAlert { labels, annotations, starts_at, ends_at, generator_url: &self.origin.link }
    }

    /// Those under which a channel already knows the alert, or else the configured ones.
    pub(super) fn external_labels(&self) -> &'a Labels {
        self.entry.external_labels.as_ref().unwrap_or(self.origin.external_labels)
    }

    pub(super) fn sent(&self) -> SentAlert {
        let sent = SentAlert::new(self.alert, self.to);
        let sent = if self.to.channel().is_some() { sent.under(self.external_labels()) } else { sent };
        match self.ending() {
            Some(end) if self.news == News::End => sent.then_end(end.resolved_at),
            _ => sent,
        }
    }

    pub(super) fn unsent(self, course: Course) -> Verdict<'a> {
        Verdict { errand: self, course, error: None, retry_after: None }
    }

    pub(super) fn ended(self, arrival: Arrival, error: &Arc<str>) -> Verdict<'a> {
        let error = (arrival != Arrival::Taken).then(|| error.clone());
        Verdict { errand: self, course: Course::Sent(arrival), error, retry_after: None }
    }
}
