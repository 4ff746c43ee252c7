//! The third stage: turns a state and some results into the state to commit. It reads nothing but silences.

use std::collections::{BTreeSet, HashSet};

use nightbell_engine::{GroupState, Lease, Moment, Outbox, Progress, RuleState};
use nightbell_series::{Duration, Timestamp};

use super::evaluated::{Clocks, Evaluated};
use super::read::Tick;
use super::report::TickReport;
use super::samples::markers;
use super::services::Services;
use super::{clocks, hush};
use crate::routing::Router;

/// No tick lasts this long, so a lease that ends later was given by a clock that was ahead.
const LONGEST_LEASE: Duration = Duration::from_mins(16);

/// What to deliver once the state is committed.
pub(super) struct Applied {
    pub(super) moment: Moment,
    pub(super) outbox: Outbox,
    /// The rules whose samples have gone out already.
    pub(super) written: BTreeSet<usize>,
    /// Whether to write the stale markers and history that are owed.
    pub(super) does_chores: bool,
    /// The slot before this tick's.
    pub(super) previous_slot: Option<Timestamp>,
    pub(super) report: TickReport,
}

/// `None` means that there is nothing to commit. `run` names the lease that this commit takes, if it needs one.
pub(super) async fn apply(
    services: &Services,
    tick: &Tick,
    state: &mut GroupState,
    results: &[Evaluated],
    run: u64,
) -> Option<Applied> {
    let (timing, group, present) = (&tick.timing, &tick.rules.group, services.present(tick));
    let showed = |clocks| results.iter().any(|done| done.clocks == clocks);
    // By a wrong clock time stands still: the errors are stored, and Alertmanager is kept from expiring anything.
    let is_ahead = || timing.live && tick.site.querier().and_then(|own| clocks::objection(own, timing.slot)).is_some();
    let stands_still = (showed(Clocks::Disagree) || is_ahead()) && !showed(Clocks::Agree);
    let opens_slot = !stands_still && state.slot < Some(timing.slot);
    let (mut moment, previous_slot) = (services.moment(tick, state, run), state.slot);
    moment.at = state.slot.map_or(moment.at, |newest| if stands_still { newest } else { newest.max(moment.at) });

    tick.site.align(&services.remotes, group, state);
    let mut report = TickReport::default();
    if opens_slot {
        let skipped = state.slot.map_or(0, |slot| (timing.slot - slot).millis() - 1);
        report.missed_slots = (skipped / state.grid.interval.millis().max(1)).unsigned_abs();
        (report.evaluated, report.lateness) =
            (Some(timing.slot), timing.lateness(services.clock.now() - tick.deadlines.spent()));
        (state.slot, state.lateness) = (report.evaluated, report.lateness);
    }
    state.live |= timing.live;
    state.leases.retain(|lease| present < lease.until && lease.until - present < LONGEST_LEASE);
    // The run may have died, and Alertmanager must not wait for its lease to end.
    state
        .leases
        .iter_mut()
        .for_each(|lease| lease.covers_alertmanager &= !opens_slot || services.is_running(lease.run));

    let usable = || results.iter().filter(|done| !stands_still || done.outcome.is_postponed());
    let due: Vec<&Evaluated> = usable().filter(|done| state.rules[done.position].is_due(done.slot())).collect();
    if state.slot == Some(timing.slot) && (opens_slot || !due.is_empty()) {
        state.took_micros = tick.deadlines.start.elapsed().as_micros() as u64;
    }
    for done in usable() {
        if let Some((slot, series)) = &done.catch_up.reached {
            state.rules[done.position].recorded_through(*slot, series);
        }
    }
    let forgot = state.forget_spent_rules();
    let (router, outcomes) =
        (Router::new(&services.config, present), due.iter().map(|done| (done.position, &done.outcome)));
    let mut outbox = state.take_in(group, outcomes, opens_slot, (&moment, &|labels| router.recipients(labels)));
    let verdicts = hush::verdicts(services, tick, state, (&router, present)).await;
    let hushed = state.hush(&verdicts, moment.at);
    state.dispatch(&moment, &mut outbox);
    usable().for_each(|done| note_writes(&mut state.rules[done.position], done));
    count(&mut report, tick, state, &due, &outbox);

    let stepped = opens_slot || !due.is_empty() || outbox.rules.iter().any(|rule| rule.evaluated);
    let does_chores = stepped || state.leases.is_empty();
    let has_chores =
        !state.history.is_empty() || state.rule_states().any(|rule| markers(rule, moment.at).next().is_some());
    let has_news = state.rule_states().zip(&outbox.rules).any(|(rule, entry)| {
        let is_owed =
            |&position: &usize| rule.alerts[position].ledger.alertmanager.as_ref().is_some_and(|e| e.owed.is_some());
        !entry.news.is_empty() || entry.alerts.iter().any(is_owed)
    });
    let needs_lease = has_news || (does_chores && has_chores);
    if needs_lease {
        state.leases.push(Lease { run, until: present + tick.deadlines.left(), covers_alertmanager: true });
    }
    let written =
        usable().filter(|done| done.written.is_some() && state.rules[done.position].evaluated_at == Some(done.slot()));
    let written = written.map(|done| done.position).collect();
    (stepped || needs_lease || forgot || hushed || outbox.dropped > 0).then_some(Applied {
        moment,
        outbox,
        written,
        does_chores,
        previous_slot,
        report,
    })
}

/// Squares a rule's state with the samples that went out before it was known.
fn note_writes(rule: &mut RuleState, done: &Evaluated) {
    let Some(written) = &done.written else { return };
    if written.settled {
        let sent: HashSet<_> = markers(&written.state, done.slot()).map(|sent| (sent.labels, sent.overrides)).collect();
        rule.stale.retain(|marker| {
            marker.since > done.slot() || !sent.contains(&(&marker.labels, marker.series.overrides()))
        });
    }
    if written.taken > 0 {
        rule.disown(&written.state, rule.evaluated_at.unwrap_or(done.slot()).max(done.slot()));
    }
    if rule.evaluated_at == Some(done.slot()) {
        rule.delivery_error.clone_from(&written.error);
        if written.missing && rule.progress != Progress::Behind {
            (rule.outdated, rule.progress) = (true, Progress::Failed);
        }
    }
}

fn count(report: &mut TickReport, tick: &Tick, state: &GroupState, due: &[&Evaluated], outbox: &Outbox) {
    report.transitions = outbox.transitions;
    report.dropped = outbox.never_paged + outbox.dropped;
    report.undelivered = report.dropped;
    for done in due {
        let (rule, name) = (&state.rules[done.position], &tick.rules.group.rules[done.position].spec.name);
        report.rules += 1;
        report.rules_failed += usize::from(rule.error.is_some());
        rule.error.iter().chain(&rule.delivery_error).for_each(|error| report.note(format!("rule {name}: {error}")));
        report.samples_written += done.written.as_ref().map_or(0, |written| written.taken);
        report.samples_failed +=
            done.written.as_ref().map_or(0, |written| written.lost) + done.catch_up.held_back.unwrap_or(0);
        report.slots_filled += done.catch_up.filled;
        let lost = done.catch_up.lost + if done.outcome.has_series() { done.catch_up.left } else { 0 };
        let lost = if done.outcome.has_series() || done.catch_up.reached.is_some() { lost } else { 0 };
        if lost > 0 {
            report.slots_lost += lost;
            let why = done.catch_up.why.as_deref().unwrap_or_default();
            tracing::warn!(group = state.name, rule = name, "{lost} missed slots stay unwritten: {why}");
        }
    }
}
