//! What each destination has been told of one alert, and what it is still to be told.
//!
//! A destination is owed at most one firing and then one end, however often the alert flaps, so the ledger does not
//! grow with an outage. These types are stored: see [`crate::codec`] before changing them.

use std::fmt;

use nightbell_series::{Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::Reason;

/// Somewhere that alerts go.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub enum Destination<'a> {
    /// Every replica of Alertmanager.
    Alertmanager,
    /// The channel of this name.
    Channel(&'a str),
}

impl<'a> Destination<'a> {
    /// The channel of this name, or else Alertmanager.
    pub fn of(channel: Option<&'a str>) -> Self {
        channel.map_or(Self::Alertmanager, Self::Channel)
    }

    /// The channel's name, if it is one.
    pub fn channel(self) -> Option<&'a str> {
        match self {
            Self::Alertmanager => None,
            Self::Channel(name) => Some(name),
        }
    }
}

/// One alert's entries.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ledger {
    /// Alertmanager's.
    pub alertmanager: Option<Entry>,
    /// Those of channels, by name.
    pub channels: Vec<(String, Entry)>,
    /// How the alert last ended, until it fires again.
    pub end: Option<Box<End>>,
}

/// How an alert ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct End {
    /// When it began to fire.
    pub fired_at: Timestamp,
    /// When it stopped.
    pub resolved_at: Timestamp,
    /// Why, where its condition was not the cause.
    pub reason: Option<Reason>,
    /// A destination was not told, because another rule still fired the same labels to it.
    pub left_to_another: bool,
}

/// One alert at one destination.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Entry {
    /// What it is still to be told.
    pub owed: Option<Box<Owed>>,
    /// The evaluation time of the last send that it took.
    pub told_at: Option<Timestamp>,
    /// It has taken a firing, or may have, that ends at this time. Only Alertmanager ends an alert by itself.
    pub believes_until: Option<Timestamp>,
    /// The latest send, until its fate is known. A routine resend is acknowledged only if it fails.
    pub offered: Option<Sent>,
    /// The external labels under which a channel knows the alert, and so must hear its end.
    pub external_labels: Option<Labels>,
    /// Relabelling drops the alert, so it was settled without being sent. Or the channel is to hear only its end.
    pub unwanted: bool,
}

/// News that a destination has not taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Owed {
    /// What it is. A page is followed by the ledger's end, if there is one.
    pub news: News,
    /// When it became news.
    pub since: Timestamp,
    /// The run that last took it on. Others leave it alone while that run has a lease.
    pub run: u64,
    /// How often it has been refused.
    pub refusals: u8,
    /// How often a message with it has gone unanswered.
    pub timeouts: u8,
    /// Why it is not being sent.
    pub wait: Wait,
    /// When a refusal's pause is over, a deferred end is looked at again, or a silence is due to end.
    pub not_before: Option<Timestamp>,
}

/// Why news is not being sent. The first two are stored as the flag that format 2 has in their place.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Wait {
    /// It is.
    No,
    /// An end is left to another rule, and is sent only if that rule turns out not to be ticked.
    Deferred,
    /// A silence matches the alert.
    Silenced,
    /// The routes to the channel are outside their hours.
    Muted,
    /// A higher severity fires to the channel for the same object.
    Outranked,
}

/// What a destination can be told, most urgent first.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum News {
    /// The alert has begun to fire.
    Page,
    /// It has ended.
    End,
    /// It is as it was.
    Repeat,
}

/// One send.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sent {
    /// The evaluation time of the send.
    pub at: Timestamp,
    /// Its `endsAt`.
    pub ends_at: Timestamp,
}

/// Why a destination has not taken all that one rule owes it.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Setback {
    /// The channel, or `None` for Alertmanager.
    pub channel: Option<String>,
    /// What went wrong.
    pub error: String,
    /// It asked for nothing to be sent until then.
    pub not_before: Option<Timestamp>,
}

impl Setback {
    /// Whose it is.
    pub fn destination(&self) -> Destination<'_> {
        Destination::of(self.channel.as_deref())
    }
}

impl fmt::Display for Setback {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match &self.channel {
            Some(channel) => write!(f, "channel {channel}: {}", self.error),
            None => f.write_str(&self.error),
        }
    }
}

impl Entry {
    pub(crate) fn owing(news: News, since: Timestamp) -> Self {
        let mut entry = Self::default();
        entry.owe(news, since);
        entry
    }

    /// What it is still to be told.
    pub fn news(&self) -> Option<News> {
        self.owed.as_ref().map(|owed| owed.news)
    }

    /// Whether it has taken a firing, or one may be on its way.
    pub fn may_know(&self) -> bool {
        self.believes_until.is_some() || self.offered.is_some() || self.news() == Some(News::End)
    }

    /// When it was last told, unless it is owed something.
    pub fn settled_at(&self) -> Option<Timestamp> {
        self.told_at.filter(|_| self.owed.is_none())
    }

    /// A run that is sending the news before keeps its claim, so that this cannot overtake that.
    pub(crate) fn owe(&mut self, news: News, since: Timestamp) {
        self.close_offer();
        let run = self.owed.as_ref().map_or(0, |owed| owed.run);
        self.owed =
            Some(Box::new(Owed { news, since, run, refusals: 0, timeouts: 0, wait: Wait::No, not_before: None }));
    }

    /// Stops waiting to hear of the latest send: a routine one has arrived, and any other may have.
    pub(crate) fn close_offer(&mut self) {
        match (self.offered.take(), &self.owed) {
            (Some(sent), None) => (self.told_at, self.believes_until) = (Some(sent.at), Some(sent.ends_at)),
            (Some(sent), Some(_)) => self.believes_until = self.believes_until.max(Some(sent.ends_at)),
            (None, _) => {}
        }
    }
}

impl Ledger {
    /// Every entry, Alertmanager's first.
    pub fn entries(&self) -> impl Iterator<Item = (Destination<'_>, &Entry)> {
        let channels = self.channels.iter().map(|(name, entry)| (Destination::Channel(name), entry));
        self.alertmanager.iter().map(|entry| (Destination::Alertmanager, entry)).chain(channels)
    }

    /// The entry of one destination.
    pub fn entry(&self, to: Destination<'_>) -> Option<&Entry> {
        self.entries().find_map(|(known, entry)| (known == to).then_some(entry))
    }

    pub(crate) fn entry_mut(&mut self, to: Destination<'_>) -> Option<&mut Entry> {
        match to {
            Destination::Alertmanager => self.alertmanager.as_mut(),
            Destination::Channel(name) => self.channels.iter_mut().find(|(known, _)| known == name).map(|(_, e)| e),
        }
    }

    /// Changes each entry, and keeps those for which `keep` says so.
    pub(crate) fn retain(&mut self, mut keep: impl FnMut(Destination<'_>, &mut Entry) -> bool) {
        self.alertmanager.take_if(|entry| !keep(Destination::Alertmanager, entry));
        self.channels.retain_mut(|(name, entry)| keep(Destination::Channel(name), entry));
    }

    /// Whether a destination is owed something.
    pub fn owes(&self) -> bool {
        self.entries().any(|(_, entry)| entry.owed.is_some())
    }

    /// Tells a destination again that the alert fires, since another rule may have told it otherwise.
    pub fn retell(&mut self, to: Destination<'_>, at: Timestamp) {
        if let Some(entry) = self.entry_mut(to) {
            // Another time, so that no send that is under way settles it.
            let after = entry.owed.as_ref().map(|owed| owed.since + Duration::from_millis(1));
            entry.owe(News::Page, after.map_or(at, |after| after.max(at)));
        }
    }

    /// The same for a group that is not being ticked: a channel is told once an answer has shown that the alert fires.
    pub fn retell_if_confirmed(&mut self, to: Destination<'_>) {
        self.entry_mut(to).into_iter().for_each(|entry| entry.told_at = None);
    }

    /// Owes a reminder to each channel that was last told before `time`. Returns whether there was one.
    pub fn remind_those_told_before(&mut self, time: Timestamp, at: Timestamp) -> bool {
        let told = self
            .channels
            .iter_mut()
            .filter(|(_, entry)| !entry.unwanted && entry.settled_at().is_some_and(|told| told < time));
        told.map(|(_, entry)| entry.owe(News::Repeat, at)).count() > 0
    }

    /// A new alert has the labels of this resolved one, which is not sent again.
    pub(crate) fn forget_the_told(&mut self) {
        self.retain(|_, entry| entry.owed.is_some());
        if !self.owes() {
            self.end = None;
        }
    }

    /// The alert fires. That replaces whatever a destination had not yet heard of the times before.
    pub(crate) fn reopen(&mut self, at: Timestamp) {
        self.forget_the_told();
        self.end = None;
        self.retain(|_, entry| {
            entry.owe(News::Page, at);
            entry.told_at = None;
            true
        });
    }

    /// The alert has ended. Returns whether Alertmanager never knew it, and now never will.
    pub(crate) fn close(&mut self, end: End) -> bool {
        self.alertmanager.iter_mut().for_each(Entry::close_offer);
        let never_paged = self.alertmanager.take_if(|entry| entry.believes_until.is_none()).is_some();
        self.retain(|to, entry| {
            // A page that was kept back to the last is not sent now.
            if entry.is_hushed() && !entry.may_know() {
                return false;
            }
            if to == Destination::Alertmanager || entry.news() != Some(News::Page) || entry.is_hushed() {
                entry.owe(News::End, end.resolved_at);
            }
            true
        });
        self.end = Some(Box::new(end));
        never_paged
    }
}
