//! Watches every commit and every delivery, and works out for itself what happened to each alert.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};
use std::sync::Arc;

use nightbell_engine::codec::{self, Format, Stored};
use nightbell_engine::{Alert, AlertState, Destination, GroupState, Phase, Reason, RuleId, RuleState, Series};
use nightbell_rules::{GroupSpec, RuleSpec};
use nightbell_series::{Duration, Labels, Timestamp};
use nightbell_store::Write;

use crate::checks::commits;
use crate::quiet::Quiet;
use crate::trace;
use crate::world::{Heard, Post, State};

/// Longer than any tick, so whoever sends now has seen what was committed this long ago.
const TICK: Duration = Duration::from_secs(55);

/// A committed change of one alert's state.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Change {
    pub(crate) labels: Labels,
    pub(crate) from: AlertState,
    pub(crate) to: AlertState,
    /// It ended and began again within the commit.
    pub(crate) restarted: bool,
    /// The reason that the alert now gives.
    pub(crate) reason: Option<Reason>,
    pub(crate) active_at: Option<Timestamp>,
    /// Since when every answer has lacked it.
    pub(crate) doubted_since: Option<Timestamp>,
    pub(crate) committed_at: Timestamp,
    pub(crate) rule: Arc<Known>,
    /// The rule's evaluation before this one, and this one.
    pub(crate) evaluations: (Option<Timestamp>, Option<Timestamp>),
    pub(crate) error: Option<String>,
    /// When the rule last stored a failure of its querier.
    pub(crate) failed_at: Option<Timestamp>,
    /// The rule has left its group, and whether another has taken its place.
    pub(crate) departed: Option<bool>,
    /// Another group runs the same generated rule, perhaps with another expression.
    pub(crate) has_twin: bool,
    /// The furthest that any other rule has the alert.
    pub(crate) elsewhere: AlertState,
}

/// A rule as it was last defined.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Known {
    pub(crate) id: RuleId,
    pub(crate) spec: RuleSpec,
    pub(crate) query_offset: Duration,
}

impl Known {
    /// Which generated rule it is.
    pub(crate) fn number(&self) -> Option<usize> {
        self.spec.alerting.as_ref()?.annotations.get("rule")?.parse().ok()
    }

    /// Whether its alert with these labels goes to the channel.
    pub(crate) fn reaches(&self, channel: &str, labels: &Labels, quiet: &Quiet) -> bool {
        let is_routed = self.spec.alerting.as_ref().is_some_and(|alerting| alerting.notify.is_none());
        self.notifies(channel) || (is_routed && quiet.routes(labels, channel))
    }

    pub(crate) fn notifies(&self, channel: &str) -> bool {
        self.spec.alerting.iter().flat_map(|a| &a.notify).any(|notify| notify.channels.iter().any(|own| own == channel))
    }
}

#[derive(Default)]
pub(crate) struct Journal {
    pub(crate) groups: BTreeMap<String, GroupState>,
    pub(crate) rules: HashMap<RuleId, Arc<Known>>,
    pub(crate) slots: BTreeMap<String, Vec<Timestamp>>,
    /// When each group's slot was committed.
    opened_at: BTreeMap<(String, Option<Timestamp>), Timestamp>,
    /// When a commit last showed that a rule's samples were refused as out of order.
    pub(crate) outwritten_at: HashMap<RuleId, Timestamp>,
    pub(crate) changes: Vec<Change>,
    /// Every series that a committed state has kept alive, and the last evaluation at which it did.
    pub(crate) series: BTreeMap<(Labels, Series), Option<Timestamp>>,
    /// Each recorded sample's series, the time of the sample before it, its own, and when it was written.
    pub(crate) steps: Vec<(Labels, Timestamp, Timestamp, Timestamp)>,
    /// When each destination last took a firing. `None` is Alertmanager.
    pub(crate) paged: HashMap<(Option<String>, Labels), Timestamp>,
    /// Each firing that a channel took, and when.
    pub(crate) channel_pages: Vec<(&'static str, Labels, Timestamp)>,
    pub(crate) quiet: Quiet,
    /// What a run has taken on to send to a channel.
    offered: HashSet<(Option<String>, Labels)>,
    /// The names of the rules whose `notify` has ever had `chat`.
    pub(crate) named_chat: BTreeSet<String>,
    /// When a clock was last wrong.
    pub(crate) clock_wrong_at: Option<Timestamp>,
    /// The generated rules that have left a file, whether or not a sync has seen that.
    pub(crate) left: HashSet<(String, usize)>,
    /// Alerts in a slow message to a channel, whose lease a wrong clock may have ended early.
    pub(crate) overtaken: HashSet<Labels>,
    pub(crate) events: BTreeMap<String, usize>,
    pub(crate) violations: Vec<String>,
    definitions: HashMap<String, Arc<GroupSpec>>,
    failed_at: HashMap<RuleId, Timestamp>,
    /// Since when each rule has been committed as firing each alert to each destination.
    firing: HashMap<RuleId, HashMap<(Option<&'static str>, Labels), Timestamp>>,
    /// Every committed start and end of a firing.
    episodes: HashSet<(Labels, Timestamp)>,
    ends: HashSet<(Labels, Timestamp)>,
    keys: HashMap<String, BTreeSet<(Labels, bool)>>,
}

impl State {
    pub(crate) fn observe(&mut self, writes: &[Write], now: Timestamp) {
        let journal = &mut self.journal;
        for write in writes.iter().filter(|write| write.key.partition.starts_with("rules/")) {
            let json = codec::open(Format { kind: b'D', version: 1 }, &write.record.body).unwrap();
            journal.definitions.insert(write.key.name.clone(), serde_json::from_slice(&json).unwrap());
        }
        let mut replaced = Vec::new();
        for write in writes.iter().filter(|write| write.key.partition.starts_with("state/")) {
            let state = GroupState::decode(&write.record.body).unwrap();
            journal.remember(&write.key.name, &state, now);
            replaced.push((write, journal.groups.insert(write.key.name.clone(), state)));
        }
        for (write, before) in replaced {
            let after = &journal.groups[&write.key.name];
            trace::commit(journal, after, now);
            let changes = before.iter().flat_map(|before| journal.compare(before, after, now)).collect::<Vec<_>>();
            let (events, faults) = commits::inspect(journal, before.as_ref(), after, write.record.body.len());
            journal.changes.extend(changes);
            events.iter().for_each(|event| journal.count(event));
            faults.into_iter().for_each(|fault| journal.violate(now, fault));
        }
    }
}

impl Journal {
    pub(crate) fn violate(&mut self, now: Timestamp, what: String) {
        self.violations.push(format!("at {now}: {what}"));
    }

    pub(crate) fn count(&mut self, event: &str) {
        *self.events.entry(event.to_owned()).or_default() += 1;
    }

    pub(crate) fn clock_was_wrong(&self, now: Timestamp) -> bool {
        self.clock_wrong_at.is_some_and(|time| now - time < TICK * 3)
    }

    pub(crate) fn rule_states(&self) -> impl Iterator<Item = &RuleState> {
        self.groups.values().flat_map(GroupState::rule_states)
    }

    /// Every pending or firing alert.
    pub(crate) fn active(&self) -> Vec<&Alert> {
        self.rule_states().flat_map(|rule| &rule.alerts).filter(|alert| alert.is_active()).collect()
    }

    fn remember(&mut self, id: &str, state: &GroupState, now: Timestamp) {
        self.opened_at.entry((id.to_owned(), state.slot)).or_insert(now);
        let outwritten =
            state.rules.iter().filter(|rule| rule.delivery_error.as_deref() == Some("out of order sample"));
        self.outwritten_at.extend(outwritten.map(|rule| (rule.id, now)));
        // A copy can bring such a time from another group.
        let was_ahead =
            self.groups.get(id).is_some_and(|old| old.rule_states().any(|rule| rule.evaluated_at > Some(now)));
        let slots = self.slots.entry(id.to_owned()).or_default();
        match slots.last().copied() {
            last if state.slot > last => slots.extend(state.slot),
            last if state.slot < last => {
                slots.extend(state.slot);
                match last > Some(now) || was_ahead || self.clock_was_wrong(now) {
                    true => self.count("clock set back"),
                    false => self.violate(now, format!("the slot went back from {last:?} to {:?}", state.slot)),
                }
            }
            _ => {}
        }
        let is_new = self.groups.get(id).is_none_or(|before| before.definition != state.definition)
            || state.rules.iter().any(|rule| !self.rules.contains_key(&rule.id));
        if let Some(group) =
            state.definition.filter(|_| is_new).and_then(|d| self.definitions.get(&format!("{id}/{d:016x}")))
        {
            let known = |(spec, rule): (&RuleSpec, &RuleState)| Known {
                id: rule.id,
                spec: spec.clone(),
                query_offset: group.query_offset,
            };
            let has_chat = |spec: &&RuleSpec| {
                spec.alerting.iter().flat_map(|a| &a.notify).any(|n| n.channels.contains(&"chat".into()))
            };
            self.named_chat.extend(group.rules.iter().filter(has_chat).map(|spec| spec.name.clone()));
            self.rules.extend(group.rules.iter().zip(&state.rules).map(known).map(|known| (known.id, Arc::new(known))));
        }
        for rule in state.rule_states() {
            self.series
                .extend(rule.live_series().map(|(labels, series)| ((labels.clone(), series), rule.evaluated_at)));
            let before = self.groups.get(id).and_then(|before| before.rule_states().find(|old| old.id == rule.id));
            let is_news =
                before.is_some_and(|before| (before.evaluated_at, &before.error) != (rule.evaluated_at, &rule.error));
            if is_news && rule.error.as_deref() == Some("unreachable") {
                self.failed_at.insert(rule.id, now);
            }
            let (known, before) = (self.rules.get(&rule.id), self.firing.remove(&rule.id).unwrap_or_default());
            let mut firing = HashMap::new();
            for alert in &rule.alerts {
                self.episodes.extend(alert.fired_at().map(|at| (alert.labels.clone(), at)));
                if let Phase::Resolved { resolved_at, .. } = alert.phase {
                    self.ends.insert((alert.labels.clone(), resolved_at));
                }
                let offered = alert.ledger.channels.iter().filter(|(_, entry)| entry.offered.is_some());
                self.offered.extend(offered.map(|(channel, _)| (Some(channel.clone()), alert.labels.clone())));
                // A rule that has lost its `notify` is routed only from its next evaluation.
                let is_enrolled = |channel: &&str| {
                    known.is_some_and(|known| known.notifies(channel))
                        || alert.ledger.entry(Destination::Channel(channel)).is_some_and(|entry| !entry.unwanted)
                };
                let channels = ["ops"]
                    .into_iter()
                    .filter(|channel| known.is_some_and(|known| known.reaches(channel, &alert.labels, &self.quiet)));
                for to in
                    channels.filter(is_enrolled).map(Some).chain([None]).filter(|_| alert.state() == AlertState::Firing)
                {
                    let key = (to, alert.labels.clone());
                    firing.insert(key.clone(), before.get(&key).copied().unwrap_or(now));
                }
                commits::remember_superseded_end(alert, &mut self.episodes, &mut self.ends);
            }
            self.firing.insert(rule.id, firing);
        }
    }

    fn compare(&self, before: &GroupState, after: &GroupState, now: Timestamp) -> Vec<Change> {
        let mut changes = Vec::new();
        for old in before.rule_states() {
            let (new, Some(rule)) = (after.rule_states().find(|rule| rule.id == old.id), self.rules.get(&old.id))
            else {
                continue;
            };
            let departed = after.departed.iter().find(|departed| departed.state.id == old.id);
            let departed = departed.map(commits::is_replaced).or(new.is_none().then_some(true));
            let all: BTreeSet<&Labels> =
                old.alerts.iter().chain(new.iter().flat_map(|new| &new.alerts)).map(|a| &a.labels).collect();
            // A rule that has never run gets a copy, which is no change.
            for labels in
                all.into_iter().filter(|_| old.evaluated_at.is_some() || after.generation == before.generation)
            {
                let (was, is) = (
                    old.alert(labels).filter(|a| a.is_active()),
                    new.and_then(|new| new.alert(labels)).filter(|a| a.is_active()),
                );
                let [from, to] = [was, is].map(|alert| alert.map_or(AlertState::Inactive, Alert::state));
                let restarted = was.zip(is).is_some_and(|(was, is)| was.active_at < is.active_at);
                if from == to && !restarted {
                    continue;
                }
                let others =
                    self.rule_states().filter(|other| other.id != old.id).filter_map(|other| other.alert(labels));
                changes.push(Change {
                    labels: labels.clone(),
                    from,
                    to,
                    restarted,
                    reason: new.and_then(|new| new.alert(labels)?.reason),
                    active_at: was.map(|was| was.active_at),
                    doubted_since: was.and_then(|was| was.doubted_since),
                    committed_at: now,
                    rule: rule.clone(),
                    evaluations: (old.evaluated_at, new.and_then(|new| new.evaluated_at)),
                    error: new.and_then(|new| new.error.clone()),
                    failed_at: self.failed_at.get(&old.id).copied(),
                    departed,
                    has_twin: self.groups.values().flat_map(|group| &group.rules).any(|other| {
                        other.id != old.id
                            && self.rules.get(&other.id).is_some_and(|other| other.number() == rule.number())
                    }),
                    elsewhere: others.map(Alert::state).max().unwrap_or(AlertState::Inactive),
                });
            }
        }
        changes
    }

    pub(crate) fn note_post(&mut self, post: &Post, relabel: &dyn Fn(&Labels) -> Labels, now: Timestamp) {
        // An end that a wrong clock gave can have the time at which a later firing expires.
        let is_due = post.ends_at <= now + TICK * 2 || self.clock_was_wrong(now);
        let is_end = is_due && self.ends.contains(&(post.labels.clone(), post.ends_at));
        self.note(None, post, is_end, relabel, now);
    }

    pub(crate) fn note_message(&mut self, heard: &Heard, now: Timestamp) {
        let words =
            || heard.firing.iter().map(|post| (post, false)).chain(heard.resolved.iter().map(|post| (post, true)));
        let content: BTreeSet<_> = words().map(|(post, is_end)| (post.labels.clone(), is_end)).collect();
        if self.keys.insert(heard.key.clone(), content.clone()).is_some_and(|earlier| earlier != content) {
            self.violate(now, format!("two messages have the key {}", heard.key));
        }
        self.channel_pages.extend(heard.firing.iter().map(|post| (heard.channel, post.labels.clone(), now)));
        // The watchdog's alerts are no rule's.
        let words = words().filter(|(post, _)| post.labels.get("trouble").is_none());
        words.for_each(|(post, is_end)| self.note(Some(heard.channel), post, is_end, &Labels::clone, now));
    }

    fn note(
        &mut self,
        to: Option<&'static str>,
        post: &Post,
        is_end: bool,
        known_as: &dyn Fn(&Labels) -> Labels,
        now: Timestamp,
    ) {
        trace::mention(now, || format!("{to:?} hears {} {}", post.labels, if is_end { "ends" } else { "fires" }));
        let key = (to.map(str::to_owned), post.labels.clone());
        if !self.episodes.contains(&(post.labels.clone(), post.starts_at)) {
            self.violate(now, format!("{to:?} got {post:?}, which was never committed"));
        } else if post.labels.packed().contains("<error") {
            self.violate(now, format!("{to:?} got an alert that is named after an error: {}", post.labels));
        } else if !is_end {
            self.paged.insert(key, now);
        } else if to.is_some() && !self.paged.contains_key(&key) && !self.may_have_been_hushed(&key) {
            self.violate(now, format!("{to:?} got the end of {}, which it never knew", post.labels));
        } else if let Some(other) = self.long_firing(to, &known_as(&post.labels), known_as, now) {
            self.violate(now, format!("{to:?} got a false resolve of {}: {other} still fires it", post.labels));
        }
    }

    /// A page whose fate is unknown is not sent again once it is kept back, and its end is sent in case it arrived.
    fn may_have_been_hushed(&self, key: &(Option<String>, Labels)) -> bool {
        let may_be_muted = self.quiet.has_routes && key.0.as_deref() == Some("chat");
        self.offered.contains(key) && (may_be_muted || !self.quiet.spans(&key.1).is_empty())
    }

    /// A rule of a group that is being ticked, which has fired this identity since before any running tick began.
    fn long_firing(
        &self,
        to: Option<&'static str>,
        known: &Labels,
        known_as: &dyn Fn(&Labels) -> Labels,
        now: Timestamp,
    ) -> Option<String> {
        // What a silence has kept from a channel does not count, and a wrong clock can see one at any time.
        let may_hide = |(from, until): &(Timestamp, Timestamp)| {
            (*from..*until + Duration::from_mins(40)).contains(&now) || self.clock_wrong_at.is_some()
        };
        if self.clock_was_wrong(now) || (to.is_some() && self.quiet.spans(known).iter().any(may_hide)) {
            return None;
        }
        let is_ticked = |(id, group): &(&String, &GroupState)| {
            // Its slot before the last too, as a group that has just come back was overdue a moment ago.
            let was_there = |slot: Timestamp| now - self.opened_at[&((*id).clone(), Some(slot))] > TICK;
            let slot = self.slots[*id].iter().rfind(|slot| now - **slot > TICK * 4 && was_there(**slot));
            slot.is_some_and(|slot| now - *slot < group.grid.interval + Duration::from_mins(5))
        };
        let mut rules = self
            .groups
            .iter()
            .filter(is_ticked)
            .flat_map(|(_, group)| group.rules.iter().map(move |rule| (group, rule)));
        let fires = |rule: &RuleState| {
            self.firing[&rule.id]
                .iter()
                .any(|((own, labels), since)| *own == to && now - *since > TICK && known_as(labels) == *known)
        };
        let has_left = |group: &GroupState, rule: &RuleState| {
            let number = self.rules.get(&rule.id).and_then(|known| known.number());
            number.is_some_and(|number| self.left.contains(&(group.file.clone(), number)))
        };
        rules
            .find(|(group, rule)| fires(rule) && !has_left(group, rule))
            .map(|(group, rule)| format!("{:?} of {}", rule.id, group.file))
    }
}
