//! Counts the alerts that still fire to a channel, for the rules of one name and labels together.

use std::collections::{HashMap, HashSet};

use nightbell_engine::{AlertState, GroupState, RuleState};
use nightbell_series::Labels;

use super::errand::Errand;
use crate::catalog::{Identity, identity};
use crate::tick::read::Tick;

/// By the rules' identity and the channel's name.
#[derive(Default)]
pub(super) struct Standing(HashMap<(Identity, String), HashSet<Labels>>);

impl Standing {
    /// Of the tick's own group, for the identities that have news.
    pub(super) fn within<'a>(tick: &Tick, state: &GroupState, news: impl Iterator<Item = &'a Errand<'a>>) -> Self {
        let key = |errand: &Errand<'_>| Some((errand.origin.identity, errand.to.channel()?.to_owned()));
        let mut standing = Self(news.filter_map(key).map(|key| (key, HashSet::new())).collect());
        if !standing.0.is_empty() {
            let present = tick.rules.group.rules.iter().map(|rule| identity(&rule.spec));
            let all = present.chain(state.departed.iter().map(|departed| departed.likeness.identity));
            all.zip(state.rule_states()).for_each(|(identity, rule)| standing.add(identity, rule));
        }
        standing
    }

    /// What a channel has never been told, such as a silenced alert, does not keep its incident open.
    pub(super) fn add(&mut self, identity: Identity, rule: &RuleState) {
        for ((_, channel), firing) in self.0.iter_mut().filter(|((own, _), _)| *own == identity) {
            let known = rule.alerts.iter().filter(|alert| {
                let mut entries = alert.ledger.channels.iter();
                alert.state() == AlertState::Firing && entries.any(|(name, entry)| name == channel && entry.may_know())
            });
            firing.extend(known.map(|alert| alert.labels.clone()));
        }
    }

    pub(super) fn count(&self, errand: &Errand<'_>) -> usize {
        let key = (errand.origin.identity, errand.to.channel().unwrap_or_default().to_owned());
        self.0.get(&key).map_or(0, HashSet::len)
    }
}
