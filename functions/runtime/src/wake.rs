//! What wakes the evaluator, and how slots that a schedule cannot hit are covered without a gap.
//!
//! A schedule fires only on a minute, and up to 59 seconds late. So the firing for one minute enqueues the slots of the
//! next, each with a delay. Those that come before a new schedule's first firing can take over are enqueued by sync.

use nightbell_series::{Duration, Timestamp};
use serde::{Deserialize, Serialize};

/// How near the end of a minute a firing may as well belong to the next.
const DOUBT: Duration = Duration::from_secs(30);

/// A schedule's input, and the body of a message on the tick queue. Those made by one version wake the next.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Wake {
    /// The group's id.
    pub group: String,
    /// The time it is meant for. It is text because an emulator leaves Scheduler's placeholder here.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub at: Option<String>,
    /// The slots to enqueue for the following minute. They travel with it so that no read stands in their way.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub enqueue: Option<Slots>,
}

/// The times `anchor + k × interval`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Slots {
    /// Any one of them.
    pub anchor: Timestamp,
    /// The time from one to the next.
    pub interval: Duration,
}

impl Wake {
    /// Wakes a group for a slot, or for whatever is due.
    pub fn new(group: impl ToString, slot: Option<Timestamp>) -> Self {
        Self { group: group.to_string(), at: slot.map(|slot| slot.to_string()), enqueue: None }
    }

    /// The time it is meant for, if it has one.
    pub fn time(&self) -> Option<Timestamp> {
        self.at.as_ref()?.parse().ok()
    }

    /// What this wake-up has to enqueue.
    pub fn following(&self, now: Timestamp) -> Vec<Self> {
        let (from, until) = match self.time() {
            Some(scheduled) => (scheduled + Duration::MINUTE, scheduled + Duration::from_mins(2)),
            None => (now.floor(Duration::MINUTE) + Duration::MINUTE, horizon(now)),
        };
        self.enqueue.map_or_else(Vec::new, |slots| slots.wakes(&self.group, from.max(now), until))
    }
}

impl Slots {
    /// The wake-ups that a schedule made just before `now` is too late to enqueue.
    pub fn until_a_new_schedule_takes_over(self, group: &str, now: Timestamp) -> Vec<Wake> {
        self.wakes(group, now, horizon(now))
    }

    fn wakes(self, group: &str, from: Timestamp, until: Timestamp) -> Vec<Wake> {
        // The bound matters only for a hand-made event: no group's interval is shorter.
        let step = self.interval.max(Duration::from_secs(1));
        let first = from + Duration::from_millis((self.anchor - from).millis().rem_euclid(step.millis()));
        let slots = std::iter::successors(Some(first), |&slot| Some(slot + step)).take_while(|&slot| slot < until);
        slots.map(|slot| Wake::new(group, Some(slot))).collect()
    }
}

/// Where the slots of the next firing that can be counted on begin.
fn horizon(now: Timestamp) -> Timestamp {
    (now + DOUBT).floor(Duration::MINUTE) + Duration::from_mins(2)
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use super::*;

    fn firing(slots: Slots, at: &str) -> Wake {
        Wake { group: "g".into(), at: Some(at.into()), enqueue: Some(slots) }
    }

    fn every(seconds: i64) -> Slots {
        Slots { anchor: Timestamp::from_secs(7), interval: Duration::from_secs(seconds) }
    }

    fn seconds(wakes: Vec<Wake>) -> Vec<i64> {
        wakes.iter().map(|wake| wake.time().unwrap().millis() / 1000).collect()
    }

    #[test]
    fn firings_up_to_59_seconds_late_enqueue_each_slot_once() {
        for interval in [1, 15, 45, 90, 3601] {
            let enqueued = (0..120).flat_map(|minute| {
                let scheduled = Timestamp::from_secs(minute * 60);
                let now = scheduled + Duration::from_secs(minute * 37 % 60);
                seconds(firing(every(interval), &scheduled.to_string()).following(now))
            });
            assert!(enqueued.eq((60..121 * 60).filter(|second| (second - 7) % interval == 0)), "every {interval}s");
        }
    }

    #[test]
    fn a_drifting_schedule_with_no_scheduled_time_leaves_no_gap() {
        for period in [50, 60, 61, 70, 90] {
            let wake = firing(every(1), "<aws.scheduler.scheduled-time>");
            let enqueued: BTreeSet<_> =
                (0..100).flat_map(|n| seconds(wake.following(Timestamp::from_secs(n * period)))).collect();
            assert!((60..100 * period).all(|second| enqueued.contains(&second)), "every {period}s");
        }
    }

    #[test]
    fn sync_covers_until_the_first_firing_that_it_can_count_on() {
        let covered = |now| seconds(every(30).until_a_new_schedule_takes_over("g", Timestamp::from_secs(now)));
        assert_eq!(covered(10), [37, 67, 97]);
        assert_eq!(covered(55), [67, 97, 127, 157]);
    }

    #[test]
    fn a_firing_that_is_minutes_late_enqueues_nothing() {
        assert_eq!(firing(every(15), "1970-01-01T00:00:00Z").following(Timestamp::from_secs(300)), []);
    }

    #[test]
    fn the_input_of_an_existing_schedule_is_understood() {
        let input = r#"{"group":"g","at":"1970-01-01T00:01:00Z","enqueue":{"anchor":"1970-01-01T00:00:07.000Z","interval":"30s"}}"#;
        let wake: Wake = serde_json::from_str(input).unwrap();
        assert_eq!(seconds(wake.following(Timestamp::from_secs(61))), [127, 157]);
    }
}
