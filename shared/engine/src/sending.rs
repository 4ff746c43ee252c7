//! Decides what each destination is owed, what is given up, and what one tick takes on.

use std::collections::BTreeMap;

use nightbell_rules::Notify;
use nightbell_series::{Duration, Labels, Timestamp};

use crate::lifecycle::RESOLVED_RETENTION;
use crate::{
    Alert, AlertState, Destination, End, Entry, Lease, Ledger, Moment, News, Reason, RuleOutbox, RuleState, Sent,
    Setback, Wait,
};

/// How long after an alert's end a channel can still be told of it.
const CHANNEL_RETENTION: Duration = Duration::from_mins(24 * 60);
/// News that has waited this long is an error, even if no attempt has lived to say why.
const OVERDUE: Duration = Duration::from_mins(2);

/// A channel that an alert goes to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Recipient<'a> {
    /// Its name.
    pub channel: &'a str,
    /// The time between its reminders.
    pub repeat_after: Duration,
}

/// Gives the channels of an alert whose rule has no `notify`.
pub type Routes<'a> = &'a dyn Fn(&Labels) -> Vec<Recipient<'a>>;

/// What is the same for every rule of a step.
pub(crate) struct Dispatch<'a> {
    pub(crate) moment: &'a Moment,
    pub(crate) leases: &'a [Lease],
    /// Channels that have asked for a pause.
    pub(crate) resting: &'a [String],
}

impl RuleState {
    /// Gives each firing alert an entry for each of its destinations, and owes channels the reminders that are due.
    ///
    /// Returns how many alerts that have ended are dropped unheard, because the rule no longer names their channel.
    pub(crate) fn enrol(&mut self, notify: Option<&Notify>, routes: Routes<'_>, moment: &Moment) -> usize {
        let mut dropped = 0;
        let own = notify.map(|Notify { channels, repeat_after }| {
            Vec::from_iter(channels.iter().map(|channel| Recipient { channel, repeat_after: *repeat_after }))
        });
        let was_answered = self.error.is_none() && self.reason != Some(Reason::RuleDeleted);
        for alert in &mut self.alerts {
            if alert.state() != AlertState::Firing && alert.ledger.channels.is_empty() {
                continue;
            }
            let routed = if own.is_none() { routes(&alert.labels) } else { Vec::new() };
            let recipients = own.as_ref().unwrap_or(&routed);
            let named = |channel: &str| recipients.iter().find(|recipient| recipient.channel == channel);
            if alert.state() != AlertState::Firing {
                let is_moot = |(channel, entry): &mut (String, Entry)| named(channel).is_none() && !entry.may_know();
                let moot = alert.ledger.channels.extract_if(.., is_moot).count();
                dropped += moot;
                // The page goes to the channels that have taken the place of one that never had it.
                add_entries(&mut alert.ledger, if moot > 0 { recipients } else { &[] }, moment.at);
                continue;
            }
            let confirmed = alert.reason.is_none() || (was_answered && alert.doubted_since.is_none());
            let ledger = &mut alert.ledger;
            if moment.outputs.alertmanager {
                ledger.alertmanager.get_or_insert_with(|| Entry::owing(News::Page, moment.at));
            }
            ledger.channels.retain_mut(|(channel, entry)| {
                entry.unwanted = named(channel).is_none();
                if let Some(Recipient { repeat_after, .. }) = named(channel) {
                    let due = |told: Timestamp| moment.at - told >= *repeat_after;
                    if entry.owed.is_none() && entry.told_at.map_or(confirmed, due) {
                        entry.owe(entry.told_at.map_or(News::Page, |_| News::Repeat), moment.at);
                    }
                    return true;
                }
                // A channel that the rule no longer names hears only the end of what it was told.
                entry.close_offer();
                entry.owed = None;
                entry.may_know()
            });
            add_entries(ledger, recipients, moment.at);
        }
        dropped
    }

    /// Lists in `outbox` what is to be sent now, and returns how much news was given up.
    ///
    /// Routine resends follow evaluations only. Between them an alert goes out if it is owed or about to expire.
    pub(crate) fn dispatch(&mut self, dispatch: &Dispatch<'_>, outbox: &mut RuleOutbox) -> usize {
        let (at, mut dropped) = (dispatch.moment.at, 0);
        let mut oldest: BTreeMap<Option<String>, Timestamp> = BTreeMap::new();
        for (position, alert) in self.alerts.iter_mut().enumerate() {
            dropped += give_up(alert, dispatch.moment);
            let (firing, end) = (alert.state() == AlertState::Firing, alert.ledger.end.as_deref().copied());
            if let Some(entry) = &mut alert.ledger.alertmanager
                && dispatch.offer_to_alertmanager(entry, firing, end, outbox.evaluated)
            {
                outbox.alerts.push(position);
            }
            for (place, (channel, entry)) in alert.ledger.channels.iter_mut().enumerate() {
                if !entry.is_hushed()
                    && !dispatch.resting.contains(channel)
                    && dispatch.offer(entry, Destination::Channel(channel), at)
                {
                    outbox.news.push((position, place));
                }
            }
            for (to, owed) in alert
                .ledger
                .entries()
                .filter_map(|(to, entry)| Some((to, entry.owed.as_ref().filter(|owed| owed.wait == Wait::No)?)))
            {
                let since = oldest.entry(to.channel().map(str::to_owned)).or_insert(owed.since);
                *since = owed.since.min(*since);
            }
        }
        self.setbacks.retain(|setback| oldest.remove(&setback.channel).is_some());
        for (channel, since) in oldest.into_iter().filter(|(_, since)| at - *since > OVERDUE) {
            let who = if channel.is_some() { "it" } else { "Alertmanager" };
            let error = format!("{who} has not taken the news of {since}");
            self.setbacks.push(Setback { channel, error, not_before: None });
        }
        dropped
    }
}

fn add_entries(ledger: &mut Ledger, recipients: &[Recipient<'_>], at: Timestamp) {
    for &Recipient { channel, .. } in recipients {
        if ledger.entry(Destination::Channel(channel)).is_none() {
            ledger.channels.push((channel.to_owned(), Entry::owing(News::Page, at)));
        }
    }
}

/// Drops the entries that are no longer of use, and returns how many of them were owed an end.
fn give_up(alert: &mut Alert, moment: &Moment) -> usize {
    if !moment.outputs.alertmanager {
        alert.ledger.alertmanager = None;
    }
    let Some(age) = alert.ledger.end.as_ref().map(|end| moment.at - end.resolved_at) else { return 0 };
    let mut dropped = 0;
    alert.ledger.retain(|to, entry| {
        let of_use = match to {
            Destination::Channel(_) => age < CHANNEL_RETENTION,
            Destination::Alertmanager => age < RESOLVED_RETENTION || Some(moment.at) < entry.believes_until,
        };
        dropped += usize::from(!of_use && entry.owed.is_some());
        of_use
    });
    dropped
}

impl Dispatch<'_> {
    fn offer_to_alertmanager(&self, entry: &mut Entry, firing: bool, end: Option<End>, evaluated: bool) -> bool {
        let Moment { at, valid_from, interval, resend_delay, .. } = *self.moment;
        let period = resend_delay.max(interval);
        let ends_at = end.map_or(valid_from + period * 4, |end| end.resolved_at);
        let last_end = entry.offered.map(|sent| sent.ends_at).or(entry.believes_until);
        // There may be no second chance, as when the interval has just been made longer.
        if firing && entry.owed.is_none() && last_end < Some(valid_from + period * 2) {
            entry.owe(News::Repeat, at);
        }
        if entry.owed.is_some() {
            return self.offer(entry, Destination::Alertmanager, ends_at);
        }
        // A send that a wrong clock has dated must not keep the next ones waiting.
        let last = entry.offered.map(|sent| sent.at).or(entry.told_at).filter(|last| *last - at <= period);
        let is_current = firing || end.is_some_and(|end| at - end.resolved_at < RESOLVED_RETENTION);
        let due = evaluated && is_current && last.is_none_or(|last| at - last >= resend_delay);
        if due {
            entry.close_offer();
            entry.offered = Some(Sent { at, ends_at });
        }
        due
    }

    /// Takes on what is owed, unless another run has or a refusal's pause is not over.
    fn offer(&self, entry: &mut Entry, to: Destination<'_>, ends_at: Timestamp) -> bool {
        let Some(owed) = entry.owed.as_mut() else { return false };
        let claims = |lease: &Lease| lease.run == owed.run && (lease.covers_alertmanager || to.channel().is_some());
        if Some(self.moment.at) < owed.not_before || self.leases.iter().any(claims) {
            return false;
        }
        owed.run = self.moment.commit;
        entry.close_offer();
        entry.offered = Some(Sent { at: self.moment.at, ends_at });
        true
    }
}
