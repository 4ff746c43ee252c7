//! Limits the queries in flight to one data source, and shares the places among groups.

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::oneshot;
use tokio::time::{Instant, timeout};

use crate::GroupId;

/// A query that has run this long is stuck. Quick ones may use its place too, up to twice the limit in all.
const STUCK: Duration = Duration::from_secs(2);

/// What is known of a query from the last time.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Pace {
    Quick,
    Slow,
    Unknown,
}

impl Pace {
    pub(super) fn of(took: Duration) -> Self {
        if took < STUCK { Self::Quick } else { Self::Slow }
    }
}

type Waiters = VecDeque<(Pace, oneshot::Sender<u64>)>;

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
    waiting: VecDeque<(GroupId, Waiters)>,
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

    pub(super) async fn enter(&self, group: GroupId, pace: Pace) -> Ticket<'_> {
        let (sender, wait) = oneshot::channel();
        let mut ticket = Ticket { queue: self, wait, place: None };
        self.state().enqueue(group, (pace, sender));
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
    fn enqueue(&mut self, group: GroupId, waiter: (Pace, oneshot::Sender<u64>)) {
        match self.waiting.iter_mut().rfind(|(known, _)| *known == group) {
            Some((_, waiters)) => waiters.push_back(waiter),
            None => self.waiting.push_back((group, VecDeque::from([waiter]))),
        }
    }

    fn held_by(&self, group: &GroupId) -> usize {
        self.held.get(group).copied().unwrap_or(0)
    }

    /// The positions of the group that gets the next place and of its query, if there is one.
    fn next_turn(&self, limit: usize) -> Option<(usize, usize)> {
        let groups = || self.waiting.iter().map(|(group, _)| group).enumerate();
        if self.running.len() < limit {
            let idle = groups().find(|(_, group)| self.held_by(group) == 0);
            return idle.or_else(|| groups().min_by_key(|(_, group)| self.held_by(group))).map(|(turn, _)| (turn, 0));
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
        // A group with a stuck query may have more that only look quick, so the others come first.
        let turns = |is_stuck: bool| {
            let groups = self.waiting.iter().enumerate().filter(|(_, (group, _))| stuck.contains(&group) == is_stuck);
            groups
                .filter_map(|(turn, (group, waiters))| {
                    let may_go = |pace| pace == Pace::Quick || (pace == Pace::Unknown && has_claim(group));
                    Some((turn, waiters.iter().position(|(pace, _)| may_go(*pace))?))
                })
                .next()
        };
        turns(false).or_else(|| turns(true))
    }

    fn grant(&mut self, limit: usize) {
        while let Some((turn, query)) = self.next_turn(limit) {
            let (group, waiters) = &mut self.waiting[turn];
            let group = *group;
            let is_taken = waiters.remove(query).is_some_and(|(_, sender)| sender.send(self.granted).is_ok());
            // A wait that was given up does not cost the group its turn.
            if is_taken || waiters.is_empty() {
                let rest = self.waiting.remove(turn).filter(|(_, waiters)| !waiters.is_empty());
                self.waiting.extend(rest);
            }
            if is_taken {
                self.running.insert(self.granted, (group, Instant::now()));
                *self.held.entry(group).or_default() += 1;
                self.granted += 1;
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
