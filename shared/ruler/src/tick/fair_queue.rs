//! Limits the queries in flight to one data source, and shares the places among groups.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use crate::GroupId;

/// A query that has run this long is stuck. Other groups may use its place too, up to twice the limit in all.
const STUCK: Duration = Duration::from_secs(2);

pub(super) struct FairQueue {
    limit: usize,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By the order in which they began.
    running: BTreeMap<u64, (GroupId, Instant)>,
    held: BTreeMap<GroupId, usize>,
    granted: u64,
    /// Groups in the order of their turns.
    waiting: VecDeque<(GroupId, VecDeque<oneshot::Sender<u64>>)>,
    /// The groups whose latest query did not get stuck.
    quick: BTreeSet<GroupId>,
    last_answered: Option<Instant>,
}

/// A place, or the wait for one. Dropping it gives up either.
pub(super) struct Ticket<'a> {
    queue: &'a FairQueue,
    wait: oneshot::Receiver<u64>,
    place: Option<u64>,
}

impl FairQueue {
    pub(super) fn new(limit: usize) -> Self {
        Self { limit: limit.max(1), state: Mutex::default() }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) async fn enter(&self, group: GroupId) -> Ticket<'_> {
        let (sender, wait) = oneshot::channel();
        let mut ticket = Ticket { queue: self, wait, place: None };
        self.state().enqueue(group, sender);
        while ticket.place.is_none() {
            self.state().grant(self.limit);
            ticket.place = match ticket.wait.try_recv() {
                Ok(place) => Some(place),
                Err(_) => timeout(STUCK, &mut ticket.wait).await.ok().and_then(Result::ok),
            };
        }
        ticket
    }

    pub(super) fn note_answer(&self) {
        self.state().last_answered = Some(Instant::now());
    }

    /// Whether the source has answered any query since `time`.
    pub(super) fn has_answered_since(&self, time: Instant) -> bool {
        self.state().last_answered > Some(time)
    }
}

impl State {
    fn enqueue(&mut self, group: GroupId, sender: oneshot::Sender<u64>) {
        match self.waiting.iter_mut().rfind(|(known, _)| *known == group) {
            Some((_, senders)) => senders.push_back(sender),
            None => self.waiting.push_back((group, VecDeque::from([sender]))),
        }
    }

    fn held_by(&self, group: &GroupId) -> usize {
        self.held.get(group).copied().unwrap_or(0)
    }

    /// The position of the waiting group that gets the next place, if there is one.
    fn next_turn(&self, limit: usize) -> Option<usize> {
        let groups = || self.waiting.iter().map(|(group, _)| group).enumerate();
        if self.running.len() < limit {
            let idle = groups().find(|(_, group)| self.held_by(group) == 0);
            return idle.or_else(|| groups().min_by_key(|(_, group)| self.held_by(group))).map(|(turn, _)| turn);
        }
        let stuck: Vec<&GroupId> =
            self.running.values().take_while(|(_, since)| since.elapsed() >= STUCK).map(|(group, _)| group).collect();
        if self.running.len() >= limit + stuck.len().min(limit) {
            return None;
        }
        // A group that has not shown itself to be quick has a claim only against one that holds more than its share.
        let share = (limit / (self.held.len() + 1)).max(1);
        let has_hog = stuck.iter().any(|group| self.held_by(group) > share);
        let has_claim =
            |group| !stuck.contains(&group) && (self.quick.contains(group) || (has_hog && self.held_by(group) < share));
        groups().find(|(_, group)| has_claim(group)).map(|(turn, _)| turn)
    }

    fn grant(&mut self, limit: usize) {
        while let Some((group, mut senders)) = self.next_turn(limit).and_then(|turn| self.waiting.remove(turn)) {
            // A wait that was given up does not cost the group its turn.
            if std::iter::from_fn(|| senders.pop_front()).any(|sender| sender.send(self.granted).is_ok()) {
                self.running.insert(self.granted, (group, Instant::now()));
                *self.held.entry(group).or_default() += 1;
                self.granted += 1;
            }
            if !senders.is_empty() {
                self.waiting.push_back((group, senders));
            }
        }
    }

    fn release(&mut self, place: u64) {
        let Some((group, since)) = self.running.remove(&place) else { return };
        match self.held_by(&group) {
            ..=1 => _ = self.held.remove(&group),
            held => _ = self.held.insert(group, held - 1),
        }
        _ = if since.elapsed() < STUCK { self.quick.insert(group) } else { self.quick.remove(&group) };
    }
}

impl Drop for Ticket<'_> {
    fn drop(&mut self) {
        let mut state = self.queue.state();
        self.wait.close();
        if let Some(place) = self.place.or_else(|| self.wait.try_recv().ok()) {
            state.release(place);
            state.grant(self.queue.limit);
        }
    }
}
