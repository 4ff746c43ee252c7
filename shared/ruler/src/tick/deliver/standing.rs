//! Counts the alerts that still fire to a channel, for the rules of one name and labels together.

use std::collections::{HashMap, HashSet};

use nightbell_engine::{Alert, AlertState, Destination, GroupState, RuleState};
use nightbell_series::Labels;

use super::errand::Errand;
use crate::catalog::{Identity, identity};
use crate::group_id::digest;
use crate::tick::read::Tick;

/// What a channel may keep as one incident. An alert that stands for a failed query has a name of its own.
#[derive(Clone, PartialEq, Eq, Hash)]
pub(super) struct Incident {
    rules: Identity,
    alert_name: String,
    pub(super) channel: String,
}

impl Incident {
    pub(super) fn of(errand: &Errand<'_>) -> Option<Self> {
        let (alert_name, channel) = (errand.alert_name().to_owned(), errand.to.channel()?.to_owned());
        Some(Self { rules: errand.origin.identity, alert_name, channel })
    }

    pub(super) fn id(&self) -> String {
        hex::encode(digest::<8>(&[&self.rules, self.alert_name.as_bytes()]))
    }

    /// The firing alerts of a rule with that identity which belong to it.
    pub(super) fn alerts<'a>(&'a self, identity: Identity, rule: &'a RuleState) -> impl Iterator<Item = &'a Alert> {
        let all = if identity == self.rules { &rule.alerts[..] } else { &[] };
        all.iter().filter(|alert| {
            alert.state() == AlertState::Firing && alert.labels.get("alertname") == Some(&self.alert_name)
        })
    }
}

#[derive(Default)]
pub(super) struct Standing(HashMap<Incident, HashSet<Labels>>);

impl Standing {
    /// Of the tick's own group, for the incidents that have news.
    pub(super) fn within<'a>(tick: &Tick, state: &GroupState, news: impl Iterator<Item = &'a Errand<'a>>) -> Self {
        let mut standing = Self(news.filter_map(Incident::of).map(|incident| (incident, HashSet::new())).collect());
        if !standing.0.is_empty() {
            let present = tick.rules.group.rules.iter().map(|rule| identity(&rule.spec));
            let all = present.chain(state.departed.iter().map(|departed| departed.likeness.identity));
            all.zip(state.rule_states()).for_each(|(identity, rule)| standing.add(identity, rule));
        }
        standing
    }

    /// Only an alert whose page may have arrived counts, since only that is sure to send an end.
    pub(super) fn add(&mut self, identity: Identity, rule: &RuleState) {
        for (incident, firing) in &mut self.0 {
            let to = Destination::Channel(&incident.channel);
            let is_known = |alert: &&Alert| alert.ledger.entry(to).is_some_and(|entry| entry.believes_until.is_some());
            firing.extend(incident.alerts(identity, rule).filter(is_known).map(|alert| alert.labels.clone()));
        }
    }

    /// `None` if it has not looked at that incident. `paged` are distinct alerts that count too.
    pub(super) fn count(&self, incident: &Incident, paged: &[&Labels]) -> Option<usize> {
        let known = self.0.get(incident)?;
        Some(known.len() + paged.iter().filter(|labels| !known.contains(**labels)).count())
    }
}
