//! Good things happen: soon after faults stop, every rule and every destination is as the data says.
//!
//! A fault that lasts excuses only what depends on the broken part.

use nightbell_engine::{AlertState, GroupState, Origin, RuleState};
use nightbell_ruler::GroupId;
use nightbell_series::{Duration, Labels, Timestamp};

use super::{Story, touches};
use crate::quiet::night;
use crate::rule_set::{File, Kind, Rule};
use crate::truth::INSTANCES;
use crate::weather::Lasting;
use crate::world::{State, World};

/// The longest pause after a refusal, a lease, and a sync that finishes what a crashed one began.
const RECOVERY: Duration = Duration::from_mins(14);

/// One generated rule in one file.
struct Placed<'a> {
    number: usize,
    rule: &'a Rule,
    file: File,
    paused: bool,
    group: Option<&'a GroupState>,
    state: Option<&'a RuleState>,
}

struct Judge<'a> {
    world: &'a World,
    state: &'a State,
    story: &'a Story,
    now: Timestamp,
    faults: Vec<String>,
    pages: usize,
    routed_pages: usize,
}

/// Judges whatever has been left in peace for long enough.
pub(crate) fn check(world: &World, story: &Story) {
    let (now, mut state) = (world.clock.now(), world.state());
    let mut judge = Judge { world, state: &state, story, now, faults: Vec::new(), pages: 0, routed_pages: 0 };
    let placed = placed(&state, story);
    placed.iter().for_each(|one| judge.rule(one));
    if judge.is_calm_for(RECOVERY + Duration::MINUTE * 25, None) {
        judge.nothing_is_left(&placed);
    }
    let Judge { faults, pages, routed_pages, .. } = judge;
    (0..pages).for_each(|_| state.journal.count("page checked"));
    (0..routed_pages).for_each(|_| state.journal.count("routed page checked"));
    faults.into_iter().for_each(|fault| state.journal.violate(now, fault));
}

fn placed<'a>(state: &'a State, story: &'a Story) -> Vec<Placed<'a>> {
    let mut all = Vec::new();
    for (number, rule) in story.rules.rules.iter().enumerate() {
        for &file in rule.files.iter().filter(|_| !story.damaged.contains(&format!("A{}", rule.name))) {
            let group = state.journal.groups.get(&GroupId::of(&story.rules.file_name(file), "g").to_string());
            let is_it =
                |own: &&RuleState| state.journal.rules.get(&own.id).is_some_and(|known| known.number() == Some(number));
            let (own, paused) =
                (group.and_then(|group| group.rules.iter().find(is_it)), rule.paused_in.contains(&file));
            all.push(Placed { number, rule, file: story.rules.files[file], paused, group, state: own });
        }
    }
    all
}

impl Judge<'_> {
    /// Whether the weather, and the rules of this name or all, have been left alone for that long.
    fn is_calm_for(&self, span: Duration, name: Option<usize>) -> bool {
        let concerns = |rule: usize| name.is_none_or(|name| self.story.rules.rules[rule].name == name);
        let is_edited = self.story.edits.iter().any(|(rule, at)| concerns(*rule) && self.now - *at < span);
        let is_troubled = touches(&self.story.storms, self.now - span, self.now)
            || touches(&self.state.holes, self.now - span, self.now);
        !is_edited && !is_troubled && self.story.rules.broken.is_none()
    }

    /// A lasting fault keeps it from being evaluated in time.
    fn is_slowed(&self, one: &Placed<'_>) -> bool {
        // A rule whose templates query waits for every rule before it.
        let waits = one.rule.looks_up_team;
        match self.state.lasting {
            Lasting::SlowChain => waits || one.rule.kind == Kind::Chained,
            Lasting::HungSource => waits || self.is_hung(one),
            _ => false,
        }
    }

    /// Another group records its input too, and the store cannot show in time that a refused sample is not missing.
    fn is_outwritten(&self, one: &Placed<'_>) -> bool {
        let before = |(group, own): (&GroupState, &RuleState)| {
            self.state.journal.outwritten_at.get(&group.rules.iter().take_while(|rule| rule.id != own.id).last()?.id)
        };
        // A reader that has fallen behind is still judging an earlier slot.
        let lately = |at: &Timestamp| self.now - *at < one.file.interval + Duration::MINUTE * 2;
        let is_refused = one.group.zip(one.state).and_then(before).is_some_and(lately);
        let cannot_show = one.file.interval >= Duration::MINUTE * 5 || self.state.lasting == Lasting::SlowChain;
        one.rule.kind == Kind::Chained && one.rule.files.len() > 1 && cannot_show && is_refused
    }

    fn is_hung(&self, one: &Placed<'_>) -> bool {
        self.state.lasting == Lasting::HungSource && one.rule.kind == Kind::Condition { archive: true } && !one.paused
    }

    fn rule(&mut self, one: &Placed<'_>) {
        let Placed { number, rule, file, paused, .. } = *one;
        if !self.is_calm_for(Duration::MINUTE * 7, Some(rule.name)) {
            return;
        }
        let (Some(group), Some(state)) = (one.group, one.state) else { return self.fault(one, "has no state") };
        let is_over = |rule: &RuleState| rule.error.as_ref().is_some_and(|error| error.contains("exceeded limit"));
        let input = group.rules.iter().take_while(|other| other.id != state.id).last();
        let is_full = is_over(state) || (rule.kind == Kind::Chained && input.is_some_and(is_over));
        // Also in a group whose next slot is far off, a further tick has finished the last.
        let slot = group.grid.latest(self.now - Duration::MINUTE * 2);
        let was_troubled = touches(&self.story.storms, slot - file.interval * 2, self.now)
            || touches(&self.state.holes, slot - file.interval * 2, self.now);
        let is_failing =
            state.error.as_ref().is_some_and(|error| !is_full && (!was_troubled || error == "unreachable"));
        let has_twin = rule.kind == Kind::Chained
            && (rule.files.len() > 1 || !self.is_calm_for(file.interval * 2, Some(rule.name)));
        if !self.is_slowed(one) && (state.evaluated_at < Some(slot) || (is_failing && !has_twin)) {
            self.fault(one, &format!("has not finished {slot}: {:?} at {:?}", state.error, state.evaluated_at));
        }

        let slots = if self.is_slowed(one) { 12 } else { 4 };
        let span = RECOVERY + file.interval.max(Duration::MINUTE) * slots + rule.hold + rule.keep_firing_for;
        if !self.is_calm_for(span.min(Duration::MINUTE * 140), Some(rule.name)) {
            return;
        }
        if self.is_outwritten(one) {
            return;
        }
        if self.is_hung(one) {
            let stand_in =
                state.alerts.iter().any(|alert| alert.state() == AlertState::Firing && alert.origin == Origin::Error);
            let fires = state.alerts.iter().any(|alert| alert.state() == AlertState::Firing);
            if (rule.on_error == "error" && !stand_in)
                || (rule.on_error == "alerting" && !fires)
                || (rule.on_error == "ok" && fires)
            {
                self.fault(one, &format!("hangs, and on_error: {} does not apply", rule.on_error));
            }
            return;
        }
        for instance in 0..INSTANCES {
            let Some(holds) = self.story.truth.throughout(number, instance, self.now - span, self.now) else {
                continue;
            };
            let labels = rule.alert_labels(instance);
            let shown = state.alert(&labels).map_or(AlertState::Inactive, |alert| alert.state());
            let may_be_crowded_out = file.limit > 0 && (is_full || self.now - span < self.story.truth.frozen_at);
            match (holds && !paused, shown) {
                // Held for as long as its input is over the limit, it cannot take back another rule's end.
                (true, AlertState::Firing) if is_full && !is_over(state) => {}
                (true, AlertState::Firing) => self.is_paged(one, &labels),
                (true, _) if may_be_crowded_out => {}
                (false, AlertState::Inactive) => {}
                (holds, shown) => self.fault(
                    one,
                    &format!("has {labels} {shown:?} although its condition is {holds}: {:?}", state.error),
                ),
            }
        }
        if is_full
            && self.now - span > self.story.truth.frozen_at
            && (0..INSTANCES).any(|i| !self.story.truth.holds(number, i, self.now))
        {
            self.fault(one, "is over a limit that its answer is under");
        }
    }

    fn is_paged(&mut self, one: &Placed<'_>, labels: &Labels) {
        self.pages += 1;
        let post = self.state.alertmanager.get(&self.world.relabelled(labels));
        if post.is_none_or(|(post, _)| post.ends_at <= self.now) {
            self.fault(one, &format!("fires {labels}, and Alertmanager has {post:?}"));
        }
        let quiet = &self.state.journal.quiet;
        let is_routed = |channel: &str| {
            let is_muted = channel == "chat" && touches(&[night()], self.now - RECOVERY, self.now);
            one.rule.channels.is_empty() && quiet.routes(labels, channel) && !is_muted
        };
        let is_silenced = touches(&quiet.spans(labels), self.now - RECOVERY, self.now);
        let is_due = |channel: &&str| (one.rule.channels.contains(channel) || is_routed(channel)) && !is_silenced;
        for channel in
            Vec::from_iter(["ops", "chat"].into_iter().filter(is_due).filter(|channel| self.is_alive(channel)))
        {
            self.routed_pages += usize::from(one.rule.channels.is_empty());
            if self.state.channels.get(&(channel, labels.clone())) != Some(&true)
                && !self.state.journal.overtaken.contains(labels)
            {
                self.fault(one, &format!("fires {labels}, and {channel} does not know"));
            }
        }
    }

    fn is_alive(&self, channel: &str) -> bool {
        channel != "chat" || self.state.lasting != Lasting::DeadChannel
    }

    /// No destination believes in an alert that nobody fires, and nothing is still held or owed.
    fn nothing_is_left(&mut self, placed: &[Placed<'_>]) {
        if self.now - self.story.truth.frozen_at < Duration::MINUTE * 100 {
            return;
        }
        let is_present = |group: &&GroupState| {
            group.file.starts_with(&self.state.root) || !self.state.files.contains_key(&group.file)
        };
        // A folder that is kept may be another machine's, so nobody here speaks for its rules.
        let kept =
            self.state.journal.groups.values().filter(|group| !is_present(group)).flat_map(GroupState::rule_states);
        let kept: Vec<&Labels> = kept.flat_map(|rule| &rule.alerts).map(|alert| &alert.labels).collect();
        let is_excused = |labels: &Labels| {
            kept.contains(&labels)
                || ["alertname", "rulename"]
                    .iter()
                    .any(|name| labels.get(name).is_some_and(|name| self.story.damaged.contains(name)))
        };
        let firing =
            placed.iter().filter_map(|one| one.state).flat_map(|rule| &rule.alerts).filter(|alert| alert.is_active());
        let firing: Vec<&Labels> = firing.map(|alert| &alert.labels).collect();
        for (known, (post, _)) in
            self.state.alertmanager.iter().filter(|(known, (post, _))| post.ends_at > self.now && !is_excused(known))
        {
            if !firing.iter().any(|labels| self.world.relabelled(labels) == *known) {
                self.faults.push(format!("Alertmanager still has {post:?}"));
            }
        }
        for ((channel, labels), _) in
            self.state.channels.iter().filter(|((_, labels), fires)| **fires && !is_excused(labels))
        {
            if self.is_alive(channel) && !firing.contains(&labels) && !self.state.journal.overtaken.contains(labels) {
                self.faults.push(format!("{channel} never heard the end of {labels}"));
            }
        }
        for group in self.state.journal.groups.values().filter(is_present).filter(|_| self.story.damaged.is_empty()) {
            let is_gone = !self.state.files.contains_key(&group.file) && group.definition.is_some();
            let is_busy = group.owes() || !group.departed.is_empty();
            if is_gone || (is_busy && self.state.lasting != Lasting::DeadChannel) {
                self.faults.push(format!("{} is not done with: {group:?}", group.file));
            }
        }
        for one in placed.iter().filter(|one| !self.is_hung(one) && !self.is_outwritten(one)).collect::<Vec<_>>() {
            let is_full = one.file.limit > 0;
            let odd = one
                .state
                .iter()
                .flat_map(|state| &state.alerts)
                .find(|alert| alert.is_active() && alert.reason.is_some() && !is_full);
            odd.inspect(|alert| self.fault(one, &format!("still holds {alert:?}")));
        }
    }

    fn fault(&mut self, one: &Placed<'_>, what: &str) {
        let file = one.group.map_or("?", |group| &group.file);
        self.faults.push(format!("rule {} in {file} {what}", one.number));
    }
}
