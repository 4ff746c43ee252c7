//! Who says that an alert has ended: a destination hears an end only when no rule still fires those labels to it.
//!
//! The end is committed before the look. So of two rules that end together, at least one sees that the other has.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;
use std::time::Duration;

use futures::future::{BoxFuture, Shared};
use nightbell_engine::{Alert, AlertState, Destination, Entry, GroupState, News, RuleId, RuleState, Wait};
use nightbell_remote::{Arrival, relabel};
use nightbell_series::{Labels, Timestamp, overlay};
use tokio::time::{Instant, timeout, timeout_at};

use super::errand::{Course, Errand, Verdict};
use super::standing::{Incident, Standing};
use crate::catalog::Identity;
use crate::records::{self, FEW};
use crate::tick::apply::Applied;
use crate::tick::commit;
use crate::tick::directory::Names;
use crate::tick::read::Tick;
use crate::tick::services::Services;
use crate::{Config, Error, GroupId};

/// How long pages wait for the look, so that they and the ends can go together.
const PAGES_WAIT: Duration = Duration::from_millis(300);
/// No two evaluations of a rule are closer than this in practice.
const SLOW_RESEND: Duration = Duration::from_millis(500);
/// A copy that was read before an alert ended has been stored by this long after the end, or never will be.
const COPYING: nightbell_series::Duration = nightbell_series::Duration::from_mins(5);

/// An alert as one destination knows it.
type Known = (Option<String>, Labels);

/// What the look found.
#[derive(Default)]
pub(super) struct Sight {
    /// The ends, by rule, destination and the alert's own labels, that are not to be sent.
    withheld: HashMap<(usize, Known), Course>,
    /// Routine resends of ends are left out, rather than read many groups at every tick.
    skips_resends: bool,
    /// The groups that can give the same alerts; `None` for any.
    groups: Option<BTreeSet<GroupId>>,
    /// The rules of folders that have been left for others. Like those of an overdue group, they do not count.
    left_behind: HashSet<RuleId>,
    /// The names of rules that another group is about to store a copy of.
    being_copied: HashSet<String>,
    directory: Option<Arc<Names>>,
    /// What still fires to each channel that has an end to hear, other groups included.
    pub(super) standing: Standing,
}

impl Sight {
    fn identity(&self, rule: RuleId) -> Option<Identity> {
        self.directory.as_ref()?.identities.get(&rule).copied()
    }
}

pub(super) type PendingSight<'a> = Shared<BoxFuture<'a, Result<Arc<Sight>, Arc<str>>>>;

/// Whether the look is done, or soon will be.
pub(super) async fn comes_soon(sight: &PendingSight<'_>) -> bool {
    timeout(PAGES_WAIT, sight.clone()).await.is_ok()
}

/// Keeps the errands that are to be sent, and gives the others their verdicts.
pub(super) async fn screen<'a>(
    sight: &PendingSight<'_>,
    errands: &mut Vec<Errand<'a>>,
    verdicts: &mut Vec<Verdict<'a>>,
) {
    if !errands.iter().any(Errand::is_end) {
        return;
    }
    let sight = sight.clone().await;
    errands.retain(|errand| {
        match &sight {
            _ if !errand.is_end() => return true,
            Ok(sight) if sight.skips_resends && errand.is_routine() => {}
            Ok(sight) => match sight.withheld.get(&own_key(errand)) {
                Some(&course) => verdicts.push(errand.unsent(course)),
                None => return true,
            },
            Err(error) => verdicts.push(errand.ended(Arrival::Untried, error)),
        }
        false
    });
}

fn own_key(errand: &Errand<'_>) -> (usize, Known) {
    (errand.rule, (errand.to.channel().map(str::to_owned), errand.alert.labels.clone()))
}

pub(super) struct Look<'a> {
    services: &'a Services,
    tick: &'a Tick,
    state: &'a GroupState,
    /// A group that was overdue by then does not count. Nobody is blamed for a time when this group had no ticks either.
    watched_until: Timestamp,
    at: Timestamp,
    began: Instant,
}

impl<'a> Look<'a> {
    pub(super) fn new(services: &'a Services, tick: &'a Tick, state: &'a GroupState, applied: &Applied) -> Self {
        let at = applied.moment.at;
        let watched_until = applied.previous_slot.map_or(at, |slot| at.min(slot + state.grid.interval));
        Self { services, tick, state, watched_until, at, began: Instant::now() }
    }

    /// Finds which of the ends among `errands`, or that follow them, must not be sent.
    pub(super) async fn before(
        &self,
        errands: impl Iterator<Item = &'a Errand<'a>> + Send,
    ) -> Result<Arc<Sight>, Arc<str>> {
        let ends: Vec<&Errand<'_>> = errands.filter(|errand| errand.ending().is_some()).collect();
        if ends.is_empty() {
            return Ok(Arc::default());
        }
        let looked = timeout_at(self.tick.deadlines.delivery, self.others(&ends)).await.unwrap_or(Err(Error::Deadline));
        let (mut sight, states, replaced) =
            looked.map_err(|error| format!("cannot check whether another rule still fires what has ended: {error}"))?;
        sight.standing = Standing::within(self.tick, self.state, ends.iter().copied());
        for rule in states.values().filter(|state| !self.is_overdue(state)).flat_map(GroupState::rule_states) {
            let counts = !replaced.contains(&rule.id) && !sight.left_behind.contains(&rule.id);
            if let Some(identity) = sight.identity(rule.id).filter(|_| counts) {
                sight.standing.add(identity, rule);
            }
        }
        // Only a rule that shares the incident will close it.
        let is_apart = |channel: Option<&str>| sight.directory.is_some() && self.keeps_incidents(channel);
        let wanted: HashSet<Known> = ends.iter().filter_map(|errand| self.known_by(errand)).collect();
        // For each identity that fires: until when a rule that is ticked vouches for it, if any is.
        let mut firing: HashMap<(Known, Option<Identity>), Option<Timestamp>> = HashMap::new();
        for (state, counts) in states.values().map(|state| (state, !self.is_overdue(state))).chain([(self.state, true)])
        {
            for (rule, alert, known) in self.firing(state, &wanted).filter(|(rule, ..)| !replaced.contains(&rule.id)) {
                // Alertmanager hears no end from a rule that it has not heard from, nor a channel before the page.
                let entry = alert.ledger.entry(Destination::of(known.0.as_deref()));
                let will_speak = entry.is_some_and(|entry| match known.0 {
                    Some(_) => entry.news() != Some(News::Page),
                    None => entry.told_at.is_some(),
                });
                let counts = counts && !sight.left_behind.contains(&rule.id);
                let vouches = counts.then(|| rule.evaluated_at.filter(|_| will_speak).unwrap_or_default());
                let identity = sight.identity(rule.id).filter(|_| is_apart(known.0.as_deref()));
                let latest = firing.entry((known, identity)).or_default();
                *latest = vouches.max(*latest);
            }
        }
        for errand in ends {
            let was_deferred = errand.entry.owed.as_ref().is_some_and(|owed| owed.wait == Wait::Deferred);
            let is_news =
                |seen: Timestamp| !errand.is_routine() && errand.ending().is_some_and(|end| seen < end.resolved_at);
            let known = if firing.is_empty() { None } else { self.known_by(errand) };
            let is_told = || states.values().chain([self.state]).any(|state| has_ended_it(state, errand));
            // The copy may be from before the end. It would then fire on, believing that the channel knows.
            let may_be_revived = errand.to.channel().is_some()
                && sight.being_copied.contains(errand.origin.name)
                && errand.ending().is_some_and(|end| self.at - end.resolved_at < COPYING);
            let identity = is_apart(errand.to.channel()).then_some(errand.origin.identity);
            let course = match known.and_then(|known| firing.get(&(known, identity))) {
                // The other rule may be a copy that nobody ticks any more.
                Some(&Some(seen)) if is_news(seen) => Course::Deferred,
                Some(Some(_)) => Course::LeftToAnother,
                // The other rule has ended too, and has told the channel. Alertmanager does not mind a repeat.
                None if was_deferred && errand.to.channel().is_some() && is_told() => Course::LeftToAnother,
                Some(None) | None if may_be_revived => Course::Deferred,
                Some(None) | None => continue,
            };
            sight.withheld.insert(own_key(errand), course);
        }
        Ok(Arc::new(sight))
    }

    /// The states of the other groups that may give the same alerts, and the removed rules whose heirs speak for them.
    async fn others(
        &self,
        ends: &[&Errand<'_>],
    ) -> Result<(Sight, BTreeMap<GroupId, GroupState>, HashSet<RuleId>), Error> {
        let (store, own) = (&*self.services.store, self.tick.id);
        let names: BTreeSet<&str> = ends.iter().map(|errand| errand.origin.name).collect();
        let renames = ends.iter().any(|errand| self.may_lose_its_name(errand));
        let mut patience = 3;
        loop {
            let directory = self.services.directory.current(store).await?;
            let groups = directory
                .as_ref()
                .filter(|_| !renames && patience > 0)
                .map(|known| known.sharing(names.iter().copied()));
            let others: Option<BTreeSet<_>> =
                groups.as_ref().map(|groups| groups.iter().copied().filter(|id| *id != own).collect());
            let skips_resends = others.as_ref().is_none_or(|others| others.len() > FEW);
            let left = directory.iter().flat_map(|known| &known.left_behind);
            let left_behind = left.filter(|(_, time)| *time < self.watched_until).map(|(rule, _)| *rule).collect();
            let mut sight =
                Sight { skips_resends, groups, left_behind, directory: directory.clone(), ..Sight::default() };
            if skips_resends && ends.iter().all(|errand| errand.is_routine()) {
                return Ok((sight, BTreeMap::new(), HashSet::new()));
            }
            let mut states = records::read_states(store, others.as_ref()).await?;
            states.remove(&own);
            let Some(directory) = directory else { return Ok((sight, states, HashSet::new())) };
            // A rule may have moved to a group that was not read.
            if others.is_some()
                && states.values().chain([self.state]).any(|state| state.generation > directory.generation)
            {
                patience -= 1;
                continue;
            }
            let has = |states: &BTreeMap<GroupId, GroupState>, (group, heir): (GroupId, RuleId)| {
                let state = if group == own { Some(self.state) } else { states.get(&group) };
                state.is_some_and(|state| state.rules.iter().any(|rule| rule.id == heir))
            };
            // An heir may have taken over between the read of its group and that of its forerunner's.
            let heirs =
                directory.heirs.iter().map(|(_, heir)| *heir).filter(|heir| heir.0 != own && !has(&states, *heir));
            let again = heirs
                .map(|heir| heir.0)
                .filter(|id| others.as_ref().is_none_or(|others| others.contains(id)))
                .collect();
            states.extend(records::read_states(store, Some(&again)).await?);
            let replaced =
                directory.heirs.iter().filter(|(_, heir)| has(&states, *heir)).map(|(rule, _)| *rule).collect();
            let is_awaited = |&(group, rule): &(GroupId, RuleId)| {
                let mut stored = states.get(&group).into_iter().flat_map(|state| &state.rules);
                group != own
                    && directory.copies.contains(&rule)
                    && !stored.any(|copy| copy.id == rule && copy.evaluated_at.is_some())
            };
            let copied = names.iter().filter(|name| directory.named(name).iter().any(is_awaited));
            sight.being_copied = copied.map(|name| (*name).to_owned()).collect();
            return Ok((sight, states, replaced));
        }
    }

    /// Looks again after ends have gone out. A rule that began to fire meanwhile, or is overdue, then pages anew.
    pub(super) async fn after(&self, sight: &PendingSight<'_>, verdicts: &[Verdict<'_>]) {
        let Some(Ok(sight)) = sight.peek() else { return };
        // A routine resend is not waited for, so a slow one may have landed after a page by its own rule.
        let was_slow = self.began.elapsed() > SLOW_RESEND;
        let may_have_arrived = |course| matches!(course, Course::Sent(Arrival::Unanswered | Arrival::Taken));
        let sent = verdicts
            .iter()
            .filter(|v| v.errand.is_end() && may_have_arrived(v.course) && (was_slow || !v.errand.is_routine()));
        let sent: Vec<&Errand<'_>> = sent.map(|verdict| &verdict.errand).collect();
        let mut groups = sight.groups.clone();
        groups.iter_mut().for_each(|groups| groups.extend(was_slow.then_some(self.tick.id)));
        if sent.is_empty() || groups.as_ref().is_some_and(BTreeSet::is_empty) {
            return;
        }
        let wanted: HashSet<Known> = sent.iter().filter_map(|errand| self.known_by(errand)).collect();
        let senders: HashSet<(RuleId, &Labels)> = sent
            .iter()
            .filter(|e| !e.is_routine())
            .map(|e| (self.state.rule_state(e.rule).id, &e.alert.labels))
            .collect();
        let closed = sent
            .iter()
            .filter(|errand| self.keeps_incidents(errand.to.channel()))
            .filter_map(|errand| Incident::of(errand));
        let closed: HashSet<Incident> =
            closed.filter(|incident| sight.standing.count(incident, &[]) == Some(0)).collect();
        let belied = |state: &GroupState| -> Vec<(RuleId, Labels, Option<String>)> {
            let firing =
                self.firing(state, &wanted).filter(|(rule, alert, _)| !senders.contains(&(rule.id, &alert.labels)));
            let mut belied =
                Vec::from_iter(firing.map(|(rule, alert, (channel, _))| (rule.id, alert.labels.clone(), channel)));
            for (rule, incident) in
                state.rule_states().flat_map(|rule| closed.iter().map(move |incident| (rule, incident)))
            {
                let is_told = |alert: &&Alert| {
                    alert.ledger.entry(Destination::Channel(&incident.channel)).is_some_and(Entry::may_know)
                };
                let alerts = incident.alerts(sight.identity(rule.id).unwrap_or_default(), rule).filter(is_told);
                belied.extend(alerts.map(|alert| (rule.id, alert.labels.clone(), Some(incident.channel.clone()))));
            }
            belied
        };
        let retell = |state: &mut GroupState| {
            let (belied, is_overdue) = (belied(state), self.is_overdue(state));
            for (id, labels, channel) in &belied {
                let rule = state.rule_states_mut().find(|rule| rule.id == *id);
                let Some(alert) = rule.and_then(|rule| rule.alert_mut(labels)) else { continue };
                match Destination::of(channel.as_deref()) {
                    to if is_overdue || sight.left_behind.contains(id) => alert.ledger.retell_if_confirmed(to),
                    to => alert.ledger.retell(to, self.at),
                }
            }
            !belied.is_empty()
        };
        let mend = async {
            let store = &*self.services.store;
            for (id, _) in
                records::read_states(store, groups.as_ref()).await?.iter().filter(|(_, s)| !belied(s).is_empty())
            {
                commit::read_and_update(self.services, id, retell).await?;
            }
            Ok::<_, Error>(())
        };
        if let Err(error) = timeout_at(self.tick.deadlines.second_look, mend).await.unwrap_or(Err(Error::Deadline)) {
            tracing::warn!(%error, "cannot check whether another rule has begun to fire what was just resolved");
        }
    }

    fn keeps_incidents(&self, channel: Option<&str>) -> bool {
        channel
            .and_then(|name| self.services.remotes.channels.get(name))
            .is_some_and(|channel| channel.keeps_incidents())
    }

    fn is_overdue(&self, state: &GroupState) -> bool {
        state.grid.is_overdue(state.slot, state.grid.anchor, self.watched_until)
    }

    /// The alerts that a group fires to a destination under one of the `wanted` identities.
    fn firing<'s>(
        &'s self,
        state: &'s GroupState,
        wanted: &'s HashSet<Known>,
    ) -> impl Iterator<Item = (&'s RuleState, &'s Alert, Known)> {
        let alerts = state.rule_states().flat_map(|rule| rule.alerts.iter().map(move |alert| (rule, alert)));
        alerts.filter(|(_, alert)| alert.state() == AlertState::Firing).flat_map(move |(rule, alert)| {
            // A page that is kept back may never be told, and then its end is not either.
            let entries = alert.ledger.entries().filter(|(_, entry)| !entry.is_hushed() || entry.may_know());
            let known = entries.filter_map(|(to, entry)| known(&self.services.config, to, entry, &alert.labels));
            known.filter(|known| wanted.contains(known)).map(move |known| (rule, alert, known))
        })
    }

    fn known_by(&self, errand: &Errand<'_>) -> Option<Known> {
        known(&self.services.config, errand.to, errand.entry, &errand.alert.labels)
    }

    /// Whether rules of other names can reach Alertmanager under this alert's labels.
    fn may_lose_its_name(&self, errand: &Errand<'_>) -> bool {
        // An alert that stands for its rule has the rule's name in another label.
        let naming =
            if errand.alert.labels.get("alertname") == Some(errand.origin.name) { "alertname" } else { "rulename" };
        errand.to == Destination::Alertmanager
            && self.services.config.alert_relabel_configs.iter().any(|step| step.can_change(naming))
    }
}

/// Whether a rule of this group has since ended the errand's alert, and says so to its destination itself.
fn has_ended_it(state: &GroupState, errand: &Errand<'_>) -> bool {
    let fired_at = errand.ending().map(|end| end.fired_at);
    state.rule_states().filter_map(|rule| rule.alert(&errand.alert.labels)).any(|Alert { ledger, .. }| {
        let says =
            |entry: &Entry| entry.owed.as_ref().is_none_or(|owed| owed.news == News::End && owed.wait == Wait::No);
        ledger.end.as_ref().is_some_and(|end| Some(end.resolved_at) > fired_at)
            && ledger.entry(errand.to).is_some_and(says)
    })
}

/// The labels that a destination is sent, or `None` if relabelling drops the alert.
pub(super) fn known(config: &Config, to: Destination<'_>, entry: &Entry, labels: &Labels) -> Option<Known> {
    let whole = match entry.external_labels.as_ref().unwrap_or(&config.external_labels) {
        none if none.is_empty() => labels.clone(),
        external => Labels::from_pairs(overlay(labels.iter(), external.iter())),
    };
    match to {
        Destination::Alertmanager => Some((None, relabel(&whole, &config.alert_relabel_configs)?)),
        Destination::Channel(name) => Some((Some(name.to_owned()), whole)),
    }
}
