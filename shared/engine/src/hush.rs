//! Keeps pages and reminders from channels, and lets them go again. An end waits only behind its own page.

use nightbell_series::{Labels, Timestamp};

use crate::severities::Outranked;
use crate::{Entry, Group, GroupState, News, Wait};

/// A page or reminder that a channel is owed, or will be once a higher severity has ended.
#[derive(Clone, Copy, Debug)]
pub struct Call<'a> {
    /// Where it is in the state.
    pub place: CallPlace,
    /// The alert's own labels.
    pub labels: &'a Labels,
    /// The channel's name.
    pub channel: &'a str,
    /// Its rule has no `notify`, so routes chose the channel.
    pub is_routed: bool,
    /// A higher severity fires to that channel for the same object.
    pub is_outranked: bool,
    /// The end of the silence that has kept it back so far.
    pub silenced_until: Option<Timestamp>,
}

/// The positions of a rule, of its alert, and of the channel in that alert's ledger.
#[derive(Clone, Copy, Debug)]
pub struct CallPlace(usize, usize, usize);

/// Why a call is kept back.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Hush {
    /// A silence matches, until this time.
    Silenced(Timestamp),
    /// Its routes are outside their hours.
    Muted,
    /// See [`Call::is_outranked`].
    Outranked,
}

impl GroupState {
    /// Every call. A steady group has none.
    pub fn calls<'a>(&'a self, group: &Group) -> Vec<Call<'a>> {
        let (outranked, mut calls) = (Outranked::among(group, self), Vec::new());
        for (position, rule) in self.rule_states().enumerate() {
            for (number, alert) in rule.alerts.iter().enumerate() {
                for (place, (channel, entry)) in alert.ledger.channels.iter().enumerate() {
                    let was_outranked = entry.owed.as_ref().is_some_and(|owed| owed.wait == Wait::Outranked);
                    let is_outranked = !entry.unwanted && outranked.contains(position, alert, channel)
                        || was_outranked && !outranked.is_judged(position);
                    if is_outranked || entry.news().is_some_and(|news| news != News::End) {
                        let silenced = entry.owed.as_ref().filter(|owed| owed.wait == Wait::Silenced);
                        calls.push(Call {
                            place: CallPlace(position, number, place),
                            labels: &alert.labels,
                            channel,
                            is_routed: self.notify(group, position).is_none(),
                            is_outranked,
                            silenced_until: silenced.and_then(|owed| owed.not_before),
                        });
                    }
                }
            }
        }
        calls
    }

    /// Keeps back or lets go each of [`GroupState::calls`]. Returns whether that changed anything.
    pub fn hush(&mut self, verdicts: &[(CallPlace, Option<Hush>)], at: Timestamp) -> bool {
        let mut has_changed = false;
        for &(CallPlace(position, number, place), hush) in verdicts {
            let entry = &mut self.rule_state_mut(position).alerts[number].ledger.channels[place].1;
            match hush {
                Some(hush) => has_changed |= entry.keep_back(hush, at),
                None if entry.is_hushed() => {
                    entry.owe(entry.news().unwrap_or(News::Page), at);
                    has_changed = true;
                }
                None => {}
            }
        }
        has_changed
    }
}

impl Entry {
    /// Whether its page or reminder is kept back.
    pub fn is_hushed(&self) -> bool {
        self.owed.as_ref().is_some_and(|owed| !matches!(owed.wait, Wait::No | Wait::Deferred))
    }

    /// Returns whether that is a change.
    fn keep_back(&mut self, hush: Hush, at: Timestamp) -> bool {
        if self.owed.is_none() {
            self.owe(News::Repeat, at);
        }
        let new = match hush {
            Hush::Silenced(until) => (Wait::Silenced, Some(until)),
            Hush::Muted => (Wait::Muted, None),
            Hush::Outranked => (Wait::Outranked, None),
        };
        self.owed.as_mut().is_some_and(|owed| {
            let old = (owed.wait, owed.not_before);
            (owed.wait, owed.not_before) = new;
            old != new
        })
    }
}
