//! The schedule that a group needs. Its name is a digest of its settings, so a listing alone shows what must change.

use nightbell_lambda::{Slots, Wake};
use nightbell_ruler::{GroupId, ScheduledGroup};
use nightbell_series::{Duration, Timestamp};
use sha2::{Digest, Sha256};

/// Scheduler replaces this with the time that the firing was due.
const SCHEDULED_TIME: &str = "<aws.scheduler.scheduled-time>";
/// A change can leave alerts to resend or to hand over, so for this long the group is woken every minute.
const SETTLING: Duration = Duration::from_mins(10);

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Schedule {
    pub(crate) name: String,
    pub(crate) expression: String,
    pub(crate) input: String,
    pub(crate) group: GroupId,
    enqueues: Option<Slots>,
}

impl Schedule {
    /// `target` is whatever else the schedule is made of, so that it is replaced when the stack changes that.
    pub(crate) fn new(group: &ScheduledGroup, target: &str, now: Timestamp) -> Self {
        let grid = group.grid;
        let is_on_the_minute = grid.is_whole_minutes() && grid.anchor.floor(Duration::MINUTE) == grid.anchor;
        let enqueues = (!is_on_the_minute).then_some(Slots { anchor: grid.anchor, interval: grid.interval });
        let minutes = |span: Duration| span.millis() / Duration::MINUTE.millis();
        let settled = enqueues.is_none() && !group.draining && now - group.changed_at >= SETTLING;
        let expression = match Some(grid.minutes_between_wakes()).filter(|&cadence| settled && cadence > 1) {
            Some(cadence) => {
                let first = minutes(grid.anchor - Timestamp::default()).rem_euclid(cadence);
                format!("cron({first}/{cadence} * * * ? *)")
            }
            None => "cron(* * * * ? *)".to_owned(),
        };
        let wake = Wake { group: group.id.to_string(), at: Some(SCHEDULED_TIME.into()), enqueue: enqueues };
        let input = serde_json::json!(wake).to_string();
        let digest = Sha256::digest(format!("{expression}\n{input}\n{target}"));
        Self {
            name: format!("{}.{}", group.id, hex::encode(&digest[..8])),
            expression,
            input,
            group: group.id,
            enqueues,
        }
    }

    /// The slots that it cannot enqueue itself if it is only made now.
    pub(crate) fn first_slots(&self, now: Timestamp) -> Vec<Wake> {
        self.enqueues.map_or_else(Vec::new, |slots| slots.until_a_new_schedule_takes_over(&self.group.to_string(), now))
    }

    /// The group that a schedule of this name wakes. The stack's own schedules have none.
    pub(crate) fn group_of(name: &str) -> Option<GroupId> {
        name.split_once('.')?.0.parse().ok()
    }
}

#[cfg(test)]
pub(crate) mod tests {
    use nightbell_ruler::Grid;

    use super::*;

    pub(crate) const LONG_AFTER: Timestamp = Timestamp::from_secs(86_400);

    /// Anchored at seven minutes past the hour.
    pub(crate) fn group(number: u8, interval: &str) -> ScheduledGroup {
        let grid = Grid { anchor: Timestamp::from_secs(7 * 60), interval: interval.parse().unwrap() };
        let id = format!("{number:032x}").parse().unwrap();
        ScheduledGroup { id, grid, changed: false, changed_at: Timestamp::default(), draining: false }
    }

    #[test]
    fn the_cadence_hits_every_slot_and_is_at_most_five_minutes() {
        for (interval, minutes) in
            [("1m", "*"), ("2m", "1/2"), ("6m", "1/3"), ("7m", "*"), ("8m", "3/4"), ("1d", "2/5"), ("150s", "*")]
        {
            let schedule = Schedule::new(&group(1, interval), "", LONG_AFTER);
            assert_eq!(schedule.expression, format!("cron({minutes} * * * ? *)"), "{interval}");
            assert_eq!(schedule.input.contains("enqueue"), interval == "150s");
        }
    }

    #[test]
    fn slots_between_minutes_are_enqueued_whatever_the_interval() {
        let mut daily = group(1, "1d");
        daily.grid.anchor = Timestamp::from_secs(90);
        let slots = Schedule::new(&daily, "", LONG_AFTER).first_slots(LONG_AFTER);
        assert_eq!(Vec::from_iter(slots.iter().map(Wake::time)), [Some(LONG_AFTER + Duration::from_secs(90))]);
    }

    #[test]
    fn a_changed_or_draining_group_is_woken_every_minute() {
        let draining = ScheduledGroup { draining: true, ..group(1, "1h") };
        for (group, now) in [(draining, LONG_AFTER), (group(1, "1h"), Timestamp::from_secs(599))] {
            assert_eq!(Schedule::new(&group, "", now).expression, "cron(* * * * ? *)");
        }
    }

    #[test]
    fn the_name_is_valid_and_changes_with_the_settings_alone() {
        let name = |interval, target| Schedule::new(&group(1, interval), target, LONG_AFTER).name;
        assert!(name("1m", "a").len() <= 64 && name("1m", "a").chars().all(|c| c.is_ascii_hexdigit() || c == '.'));
        assert_eq!(Schedule::group_of(&name("1m", "a")), Some(group(1, "1m").id));
        assert_eq!(name("5m", "a"), name("1h", "a"));
        assert_ne!(name("15s", "a"), name("30s", "a"));
        assert_ne!(name("1m", "a"), name("1m", "b"));
    }
}
