//! Tells channels their news. Each rule sends one message at a time, so rules take turns at the channel's pace.

use std::collections::VecDeque;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::future::join_all;
use nightbell_engine::{News, Reason};
use nightbell_remote::{Arrival, Bulletin, Channel, Rebuff, Situation, Tidings};
use nightbell_series::{Duration, Timestamp};
use tokio::time::Instant;

use super::errand::{Course, Errand, Verdict, Verdicts};
use super::namesakes::{PendingSight, comes_soon, screen};
use super::standing::{Incident, Standing};
use crate::group_id::digest;
use crate::tick::services::Services;

/// How often a message is halved with nothing taken in between, to free the alerts that are not at fault.
const SPLITS: usize = 12;
/// How many alerts of a message that fails again are tried alone. If none is taken, the channel is at fault.
const PROBES: usize = 2;
/// Each time that a message goes unanswered, the next is half the size, down to this.
const SMALLEST: usize = 8;

/// Tells one channel.
pub(super) async fn tell<'a>(
    services: &Services,
    name: &str,
    errands: &[Errand<'a>],
    sight: &PendingSight<'_>,
    (standing, at): (&Standing, Timestamp),
    until: Instant,
) -> Verdicts<'a> {
    let Some(channel) = services.remotes.channels.get(name).map(Arc::as_ref) else {
        // A slip in the configuration loses nothing.
        let error = "it is not in the configuration".into();
        let verdict = |errand: &Errand<'a>| match errand.origin.channels.iter().any(|named| named == name) {
            true => errand.ended(Arrival::Untried, &error),
            false => errand.unsent(Course::Abandoned),
        };
        return Verdicts { each: errands.iter().map(verdict).collect(), ..Verdicts::default() };
    };
    // People must not take an alert that stands for a failed query for one of the rule's own.
    let subject = |errand: &Errand<'a>| (errand.rule, channel.summarises().then(|| errand.alert_name()));
    let mut errands = errands.to_vec();
    errands.sort_by_key(subject);
    let mut queues: Vec<&[Errand<'a>]> = errands.chunk_by(|a, b| subject(a) == subject(b)).collect();
    // A message that hangs sends the whole line away, so those that have hung before stand at its end.
    queues.sort_by_key(|queue| (timeouts(queue), queue.iter().map(|errand| errand.news).min()));
    let splits = &AtomicUsize::new(SPLITS);
    let couriers = queues.into_iter().map(|queue| async move {
        let mut courier = Courier {
            channel,
            standing,
            at,
            splits,
            until,
            stopped: None,
            failures: 0,
            verdicts: Vec::new(),
            messages: 0,
        };
        courier.run(queue.to_vec(), sight).await;
        (courier.verdicts, courier.messages)
    });
    let (verdicts, messages): (Vec<_>, Vec<usize>) = join_all(couriers).await.into_iter().unzip();
    Verdicts { each: verdicts.into_iter().flatten().collect(), resent: 0, messages: messages.into_iter().sum() }
}

/// Takes one rule's news to one channel.
struct Courier<'a, 'e> {
    channel: &'a dyn Channel,
    /// Within the group.
    standing: &'a Standing,
    at: Timestamp,
    splits: &'a AtomicUsize,
    until: Instant,
    /// Why no more is tried.
    stopped: Option<Rebuff>,
    /// Messages in a row that an alert in them may have made fail.
    failures: usize,
    verdicts: Vec<Verdict<'e>>,
    messages: usize,
}

impl<'e> Courier<'_, 'e> {
    async fn run(&mut self, mut first: Vec<Errand<'e>>, sight: &PendingSight<'_>) {
        let needless = first.extract_if(.., |errand| errand.news == News::Repeat && !self.channel.takes_reminders());
        let needless = Vec::from_iter(needless.map(|errand| errand.unsent(Course::Sent(Arrival::Taken))));
        self.verdicts.extend(needless);
        let mut ends = Vec::new();
        if first.iter().any(Errand::is_end) && !comes_soon(sight).await {
            (ends, first) = first.into_iter().partition(Errand::is_end);
        }
        self.send(first, sight).await;
        // An end goes only after its page has been taken, so it never overtakes that.
        let taken = self.verdicts.iter().filter(|verdict| verdict.course == Course::Sent(Arrival::Taken));
        ends.extend(taken.filter_map(|verdict| verdict.errand.sequel()));
        self.send(ends, sight).await;
    }

    async fn send(&mut self, mut errands: Vec<Errand<'e>>, sight: &PendingSight<'_>) {
        screen(sight, &mut errands, &mut self.verdicts).await;
        // What has been refused before goes apart, so that it takes no fresh news down with it.
        let was_refused = |errand: &Errand<'_>| errand.entry.owed.as_ref().is_some_and(|owed| owed.refusals > 0);
        errands.sort_by_key(|errand| (was_refused(errand), errand.news));
        let mut tidings: Vec<_> = errands.iter().map(tidings).collect();
        let fresh = errands.partition_point(|errand| !was_refused(errand));
        let mut pieces = VecDeque::from([0..fresh, fresh..errands.len()]);
        let timeouts = timeouts(&errands);
        while let Some(piece) = pieces.pop_front() {
            let Some(first) = errands[piece.clone()].first() else { continue };
            let (rule, has_failed_before) = (first.origin.name, first.has_failed_before());
            let mut message = piece.clone();
            let outcome = match &self.stopped {
                Some(stopped) => Err(stopped.clone()),
                None => {
                    message.end = piece.start + self.room(rule, &tidings[piece.clone()], timeouts);
                    self.tell(&errands[message.clone()], &tidings[message.clone()], sight).await
                }
            };
            let Rebuff { arrival, error, retry_after } = outcome.err().unwrap_or(Rebuff::new(Arrival::Taken, ""));
            // A receiver can throw or hang on one alert, which must not keep the rule's others out for good.
            let can_shrink = message.len() > SMALLEST && !self.channel.summarises();
            let is_failure = arrival == Arrival::Failed || (arrival == Arrival::Unanswered && !can_shrink);
            let suspects = is_failure && retry_after.is_none() && has_failed_before;
            self.failures = if suspects { self.failures + 1 } else { 0 };
            let goes_on = suspects && self.failures <= if self.messages > 0 { SPLITS } else { PROBES };
            if goes_on && self.messages == 0 && self.failures == 1 && message.len() > 1 {
                // Single alerts show whether the channel works at all.
                let rest = piece.start + PROBES..piece.end;
                for place in piece.start..rest.start {
                    let chosen = place + probe(&errands[place..piece.end], place == piece.start);
                    errands[place..=chosen].rotate_right(1);
                    tidings[place..=chosen].rotate_right(1);
                }
                pieces.push_front(rest.clone());
                (piece.start..rest.start).rev().for_each(|place| pieces.push_front(place..place + 1));
                continue;
            }
            pieces.push_front(message.end..piece.end);
            if (arrival == Arrival::Refused || goes_on) && message.len() > 1 && self.may_split() {
                let middle = message.start + message.len() / 2;
                let mut halves = [message.start..middle, middle..message.end];
                // So that the allowance does not run out on the same alerts at every try.
                fastrand::shuffle(&mut halves);
                halves.into_iter().for_each(|half| pieces.push_front(half));
                continue;
            }
            if arrival == Arrival::Taken {
                self.messages += 1;
                self.splits.store(SPLITS, Ordering::Relaxed);
            }
            if arrival < Arrival::Refused && !goes_on {
                self.stopped = Some(Rebuff { arrival: Arrival::Untried, error: error.clone(), retry_after });
            }
            let (error, retry_after) =
                (error.into(), retry_after.map(|pause| Duration::from_millis(pause.as_millis() as i64)));
            let ended = errands[message].iter().map(|errand| Verdict { retry_after, ..errand.ended(arrival, &error) });
            self.verdicts.extend(ended);
        }
    }

    /// One message.
    async fn tell(
        &self,
        errands: &[Errand<'_>],
        alerts: &[Tidings<'_>],
        sight: &PendingSight<'_>,
    ) -> Result<(), Rebuff> {
        // What still fires comes before a page whose alert has ended meanwhile.
        let mut alerts = Vec::from_iter(errands.iter().zip(alerts));
        alerts.sort_by_key(|(errand, one)| (one.resolved, errand.ending().is_some()));
        let alerts = &Vec::from_iter(alerts.into_iter().map(|(_, one)| *one));
        let bulletin = Bulletin { key: &key(errands), rule: errands[0].origin.name, alerts };

        let taken = self
            .verdicts
            .iter()
            .filter(|verdict| matches!(verdict.course, Course::Sent(Arrival::Taken | Arrival::Unanswered)));
        let paged = taken.map(|verdict| &verdict.errand).chain(errands).filter(|errand| errand.ending().is_none());
        let paged = &Vec::from_iter(paged.map(|errand| &errand.alert.labels));
        let Some(incident) = &Incident::of(&errands[0]) else { return self.channel.tell(&bulletin, self.until).await };
        let everywhere = sight.peek().and_then(|sight| sight.as_ref().ok()?.standing.count(incident, paged));
        let firing = everywhere.or_else(|| self.standing.count(incident, paged)).unwrap_or_default();
        let situation = Situation { identity: &incident.id(), firing, rule_id: errands[0].origin.id, at: self.at };
        self.channel.report(&bulletin, &situation, self.until).await
    }

    /// How many of the alerts go in the next message.
    fn room(&self, rule: &str, tidings: &[Tidings<'_>], timeouts: u8) -> usize {
        if self.channel.summarises() {
            return tidings.len();
        }
        let room = self.channel.room(rule, tidings).clamp(1, tidings.len());
        room.min(SMALLEST.max(room >> timeouts.min(8)))
    }

    fn may_split(&self) -> bool {
        self.splits.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
    }
}

/// How often the oldest of this news has gone unanswered.
fn timeouts(errands: &[Errand<'_>]) -> u8 {
    errands.iter().filter_map(|errand| Some(errand.entry.owed.as_ref()?.timeouts)).max().unwrap_or(0)
}

/// The place of an errand to try alone: any, or one of those with the newest news, which has been tried least.
fn probe(errands: &[Errand<'_>], newest: bool) -> usize {
    let since = |errand: &Errand<'_>| errand.entry.owed.as_ref().filter(|_| newest).map(|owed| owed.since);
    (0..errands.len()).max_by_key(|&place| (since(&errands[place]), fastrand::u32(..))).unwrap_or(0)
}

/// The same for the same news, so a receiver can drop a message that it gets twice.
fn key(errands: &[Errand<'_>]) -> String {
    let mut text = String::new();
    for errand in errands {
        let since = match errand.ending() {
            Some(end) if errand.news == News::End => Some(end.resolved_at),
            _ => errand.entry.owed.as_ref().map(|owed| owed.since),
        };
        let (labels, channel) = (errand.alert.labels.packed(), errand.to.channel().unwrap_or_default());
        text += errand.external_labels().packed();
        text += &format!("\n{channel}\n{labels}\n{} {}\n", errand.news as u8, since.unwrap_or_default().millis());
    }
    hex::encode(digest::<16>(&[text.as_bytes()]))
}

fn tidings<'a>(errand: &Errand<'a>) -> Tidings<'a> {
    let reason = errand.ending().filter(|_| errand.is_end()).and_then(|end| end.reason);
    // An alert that has been pending again since has another value.
    let reason = reason.filter(|own| *own != Reason::Recovered || errand.alert.reason == reason).map(Reason::as_str);
    Tidings {
        alert: errand.outgoing(),
        external_labels: Some(errand.external_labels()),
        value: Some(errand.alert.value),
        resolved: errand.is_end(),
        reason,
    }
}
