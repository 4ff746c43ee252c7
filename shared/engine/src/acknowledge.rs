//! Records how a delivery went. Another tick may have committed meanwhile, so everything is matched by identity.

use std::collections::HashSet;

use nightbell_series::{Duration, Labels, Timestamp};

use crate::{
    Alert, Destination, Entry, Fate, GroupState, Ledger, News, Owed, RuleId, RuleState, Sent, Series, Setback,
    StaleMarker, Wait,
};

/// The pause after a first refusal. Each further one triples it.
const FIRST_PAUSE: Duration = Duration::from_secs(5);
const LONGEST_PAUSE: Duration = Duration::from_mins(10);
/// How often a deferred end is looked at again.
const DEFERRAL: Duration = Duration::MINUTE;

/// How the delivery of one commit went.
#[derive(Clone, Debug, Default)]
pub struct Acknowledgement {
    /// The rules that have something to record.
    pub rules: Vec<RuleAcknowledgement>,
    /// The ids of the batches that the history now holds.
    pub history: Vec<u64>,
}

/// How the delivery of one rule's results went. A routine resend that arrived needs no mention.
#[derive(Clone, Debug, Default)]
pub struct RuleAcknowledgement {
    /// Which rule.
    pub id: RuleId,
    /// The evaluation that `error` belongs to.
    pub evaluated_at: Option<Timestamp>,
    /// Sends that were taken, in order.
    pub settled: Vec<SentAlert>,
    /// Alerts that relabelling dropped.
    pub unwanted: Vec<SentAlert>,
    /// News for a channel that neither the rule nor the configuration names any more.
    pub abandoned: Vec<SentAlert>,
    /// Sends that did not arrive.
    pub failed: Vec<SentAlert>,
    /// Sends that got no answer, and may have arrived.
    pub unanswered: Vec<SentAlert>,
    /// Sends that were refused.
    pub refused: Vec<SentAlert>,
    /// Ends that were not sent, because another rule still fires their labels.
    pub left_to_others: Vec<SentAlert>,
    /// The same, where that rule has not been evaluated since and may never be.
    pub deferred: Vec<SentAlert>,
    /// Why destinations did not take everything.
    pub setbacks: Vec<Setback>,
    /// Markers that need not be written again.
    pub markers: Vec<StaleMarker>,
    /// Has no effect.
    #[deprecated = "a channel's news is acknowledged alert by alert, as Alertmanager's is"]
    pub notices: Vec<(String, bool)>,
    /// Why samples were not written.
    pub error: Option<String>,
}

/// One send of one alert to one destination.
#[derive(Clone, Debug)]
pub struct SentAlert {
    labels: Labels,
    channel: Option<String>,
    /// What was owed and since when; `None` for a routine resend.
    owed: Option<(News, Timestamp)>,
    offered: Option<Sent>,
    external_labels: Option<Labels>,
}

impl SentAlert {
    /// The send that a committed alert has on offer to a destination.
    pub fn new(alert: &Alert, to: Destination<'_>) -> Self {
        let entry = alert.ledger.entry(to);
        Self {
            labels: alert.labels.clone(),
            channel: to.channel().map(str::to_owned),
            owed: entry.and_then(owed),
            offered: entry.and_then(|entry| entry.offered),
            external_labels: None,
        }
    }

    /// The send of the end that follows a page, where the alert had ended before the channel was told of it.
    pub fn then_end(self, resolved_at: Timestamp) -> Self {
        Self { owed: Some((News::End, resolved_at)), ..self }
    }

    /// The same, sent to a channel with these external labels.
    pub fn under(self, external_labels: &Labels) -> Self {
        Self { external_labels: Some(external_labels.clone()), ..self }
    }

    fn destination(&self) -> Destination<'_> {
        Destination::of(self.channel.as_deref())
    }
}

impl From<&Alert> for SentAlert {
    fn from(alert: &Alert) -> Self {
        Self::new(alert, Destination::Alertmanager)
    }
}

fn owed(entry: &Entry) -> Option<(News, Timestamp)> {
    entry.owed.as_ref().map(|owed| (owed.news, owed.since))
}

impl GroupState {
    /// Clears what was taken, owes what was not, and gives up the lease of `run`.
    pub fn acknowledge(&mut self, acknowledgement: &Acknowledgement, run: u64) {
        self.acknowledge_part(acknowledgement, run);
        self.leases.retain(|lease| lease.run != run);
    }

    /// The same for the destinations that are done, while `run` is still sending to others.
    pub fn acknowledge_part(&mut self, acknowledgement: &Acknowledgement, run: u64) {
        for rule in &acknowledgement.rules {
            if let Some(state) = self.rule_states_mut().find(|state| state.id == rule.id) {
                state.release(rule, run);
                state.acknowledge(rule);
            }
        }
        self.history.retain(|batch| !acknowledgement.history.contains(&batch.id));
        self.forget_spent_rules();
    }

    /// Drops deleted rules that have nothing left to send, and says whether there were any.
    pub fn forget_spent_rules(&mut self) -> bool {
        let before = self.departed.len();
        self.departed.retain(|departed| matches!(departed.fate, Fate::Held { .. }) || !departed.state.is_spent());
        self.departed.len() < before
    }
}

impl RuleState {
    /// News that has come while these sends were under way need no longer wait for them.
    fn release(&mut self, all: &RuleAcknowledgement, run: u64) {
        let lists = [
            &all.settled,
            &all.unwanted,
            &all.failed,
            &all.unanswered,
            &all.refused,
            &all.left_to_others,
            &all.deferred,
        ];
        for sent in lists.into_iter().flatten() {
            let entry = self.alert_mut(&sent.labels).and_then(|alert| alert.ledger.entry_mut(sent.destination()));
            if let Some(owed) = entry.and_then(|entry| entry.owed.as_mut()).filter(|owed| owed.run == run) {
                owed.run = 0;
            }
        }
    }

    fn acknowledge(&mut self, acknowledgement: &RuleAcknowledgement) {
        self.update(&acknowledgement.settled, settle);
        self.update(&acknowledgement.left_to_others, leave_to_another);
        self.update(&acknowledgement.deferred, defer);
        self.update(&acknowledgement.failed, |ledger, sent| _ = withdraw(ledger, sent, false));
        self.update(&acknowledgement.unanswered, |ledger, sent| {
            withdraw(ledger, sent, true).into_iter().for_each(|owed| owed.timeouts = owed.timeouts.saturating_add(1));
        });
        self.update(&acknowledgement.unwanted, |ledger, sent| {
            settle(ledger, sent);
            ledger.entry_mut(sent.destination()).into_iter().for_each(|entry| entry.unwanted = true);
        });
        self.update(&acknowledgement.abandoned, |ledger, sent| ledger.retain(|known, _| known != sent.destination()));
        self.update(&acknowledgement.refused, |ledger, sent| {
            let owed = withdraw(ledger, sent, false).filter(|owed| matches!(owed.wait, Wait::No | Wait::Deferred));
            if let (Some(owed), Some(Sent { at, .. })) = (owed, sent.offered) {
                let pause = FIRST_PAUSE * 3_i64.pow(owed.refusals.min(9).into());
                (owed.refusals, owed.not_before) =
                    (owed.refusals.saturating_add(1), Some(at + pause.min(LONGEST_PAUSE)));
            }
        });

        let alerts = &self.alerts;
        self.setbacks.retain(|setback| {
            let to = setback.destination();
            acknowledgement.setbacks.iter().all(|new| new.destination() != to)
                && alerts.iter().any(|alert| alert.ledger.entry(to).is_some_and(|entry| entry.owed.is_some()))
        });
        self.setbacks.extend(acknowledgement.setbacks.iter().cloned());
        let written: HashSet<(&Labels, Series, Timestamp)> =
            acknowledgement.markers.iter().map(|marker| (&marker.labels, marker.series, marker.since)).collect();
        self.stale.retain(|marker| !written.contains(&(&marker.labels, marker.series, marker.since)));
        if self.evaluated_at == acknowledgement.evaluated_at && acknowledgement.error.is_some() {
            self.delivery_error.clone_from(&acknowledgement.error);
        }
    }

    /// Changes the ledger of each send, unless it has other news by now.
    fn update(&mut self, sends: &[SentAlert], change: impl Fn(&mut Ledger, &SentAlert)) {
        for sent in sends {
            let Some(position) = self.position(&sent.labels) else { continue };
            let ledger = &mut self.alerts[position].ledger;
            let is_it = |e: &Entry| owed(e) == sent.owed && (sent.owed.is_some() || e.offered == sent.offered);
            if ledger.entry(sent.destination()).is_some_and(is_it) {
                change(ledger, sent);
            }
        }
    }
}

fn settle(ledger: &mut Ledger, sent: &SentAlert) {
    let (to, end) = (sent.destination(), ledger.end.as_deref().copied());
    let (Some(entry), Some(offered)) = (ledger.entry_mut(to), sent.offered) else { return };
    let external_labels = entry.external_labels.take().or(sent.external_labels.clone());
    *entry =
        Entry { told_at: Some(offered.at), believes_until: Some(offered.ends_at), external_labels, ..Entry::default() };
    if let (Some((News::Page, _)), Some(end)) = (sent.owed, end) {
        entry.owe(News::End, end.resolved_at);
    }
}

fn leave_to_another(ledger: &mut Ledger, sent: &SentAlert) {
    ledger.retain(|known, _| known != sent.destination());
    ledger.end.iter_mut().for_each(|end| end.left_to_another = true);
}

fn defer(ledger: &mut Ledger, sent: &SentAlert) {
    ledger.end.iter_mut().for_each(|end| end.left_to_another = true);
    if let Some(owed) = withdraw(ledger, sent, false) {
        (owed.wait, owed.not_before) = (Wait::Deferred, sent.offered.map(|offered| offered.at + DEFERRAL));
    }
}

/// The send was not taken. Returns what is owed as a result.
fn withdraw<'a>(ledger: &'a mut Ledger, sent: &SentAlert, may_have_arrived: bool) -> Option<&'a mut Owed> {
    let fires = ledger.end.is_none();
    let entry = ledger.entry_mut(sent.destination())?;
    let offered = entry.offered.take_if(|offered| Some(*offered) == sent.offered);
    if let Some(offered) = offered.filter(|_| entry.owed.is_none() && fires) {
        entry.owe(News::Repeat, offered.at);
    }
    if may_have_arrived {
        entry.believes_until = entry.believes_until.max(offered.map(|offered| offered.ends_at));
        entry.external_labels = entry.external_labels.take().or(sent.external_labels.clone());
    }
    entry.owed.as_deref_mut()
}
