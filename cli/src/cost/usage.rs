//! What the stack uses in a month. docs/performance.md says where each count comes from.

use nightbell_engine::{Grid, Group};
use nightbell_series::{Duration, Timestamp};

const MINUTES: f64 = 730.0 * 60.0;

/// A stored item, compressed: its fixed part, each rule, and each alert or recorded series.
const GROUP_BYTES: f64 = 220.0;
const RULE_BYTES: f64 = 6.0;
const SERIES_BYTES: f64 = 30.0;
const CATALOG_GROUP_BYTES: f64 = 45.0;
const CATALOG_RULE_BYTES: f64 = 25.0;
/// A larger body goes to S3.
const INLINE_BYTES: f64 = 16.0 * 1024.0;
/// The tick's line and Lambda's own three.
const LOG_BYTES: f64 = 1000.0;

const STORE_CALL_SECONDS: f64 = 0.01;
const SYNC_SECONDS: f64 = 0.3;
/// Sync lists schedules a hundred at a time.
const SYNC_SECONDS_A_GROUP: f64 = 0.001;
const UPKEEPS: f64 = MINUTES / 5.0;
const SYNCS: f64 = MINUTES + UPKEEPS;
/// Lambda keeps five 20-second polls open on each of the two queues.
const IDLE_POLLS: f64 = MINUTES * 3.0 * 5.0 * 2.0;

pub(super) const METRICS: f64 = 5.0;
pub(super) const ALARMS: f64 = 7.0;

/// What is assumed of every group.
#[derive(Clone, Copy)]
pub(super) struct Assumptions {
    pub(super) query_seconds: f64,
    /// Active alerts and recorded series.
    pub(super) series: f64,
}

#[derive(Debug, Default, PartialEq)]
pub(super) struct Usage {
    pub(super) firings: f64,
    pub(super) invocations: f64,
    pub(super) function_seconds: f64,
    pub(super) queue_requests: f64,
    pub(super) reads: f64,
    pub(super) writes: f64,
    pub(super) object_gets: f64,
    pub(super) object_puts: f64,
    /// The reads of evaluations alone, which `serve` makes too.
    pub(super) tick_reads: f64,
}

impl Usage {
    /// What sync and the idle queues use, whatever the groups do.
    pub(super) fn of_the_stack(groups: usize, rules: usize) -> Self {
        let catalog = (groups as f64 * CATALOG_GROUP_BYTES + rules as f64 * CATALOG_RULE_BYTES).max(1.0);
        let (reads, object_gets) = if catalog > INLINE_BYTES { (1.0, 1.0) } else { ((catalog / 4096.0).ceil(), 0.0) };
        Self {
            firings: SYNCS,
            invocations: SYNCS,
            function_seconds: SYNCS * (SYNC_SECONDS + groups as f64 * SYNC_SECONDS_A_GROUP),
            queue_requests: IDLE_POLLS + SYNCS * 3.0,
            reads: SYNCS * reads + UPKEEPS * 8.0,
            object_gets: SYNCS * object_gets,
            object_puts: SYNCS + UPKEEPS,
            ..Self::default()
        }
    }

    pub(super) fn add_group(&mut self, group: &Group, interval: Duration, assumed: Assumptions) {
        let grid = Grid { anchor: Timestamp::default(), interval };
        let ticks = MINUTES * 60.0 / interval.seconds().max(1.0);
        let firings = MINUTES / grid.minutes_between_wakes() as f64;
        let queued = if grid.is_whole_minutes() { 0.0 } else { ticks };
        let invocations = firings + queued;

        let bytes = GROUP_BYTES + RULE_BYTES * group.rules.len() as f64 + SERIES_BYTES * assumed.series;
        let overflows = bytes > INLINE_BYTES;
        let item = if overflows { GROUP_BYTES } else { bytes };
        // A later stage waits for a write, a read-back and its own query. The last write follows the commit.
        let stages = group.dependencies.iter().map(|rule| rule.stage).max().unwrap_or(0) as f64;
        let writes_samples = assumed.series > 0.0 || group.rules.iter().any(|rule| rule.spec.alerting.is_none());
        let round_trips = (group.rules.len() as f64 / 16.0).ceil() + stages * 3.0 + f64::from(u8::from(writes_samples));

        self.firings += firings;
        self.invocations += invocations;
        self.function_seconds +=
            (invocations + ticks) * STORE_CALL_SECONDS + ticks * round_trips * assumed.query_seconds;
        self.queue_requests += (queued / MINUTES / 10.0).ceil() * MINUTES + queued * 2.0;
        self.reads += invocations * (item / 4096.0).ceil() + UPKEEPS * item / 4096.0;
        self.tick_reads += ticks * (item / 4096.0).ceil();
        self.writes += ticks * (item / 1024.0).ceil();
        if overflows {
            self.object_gets += invocations + UPKEEPS;
            self.object_puts += ticks;
        }
    }

    pub(super) fn log_gigabytes(&self) -> f64 {
        self.invocations * LOG_BYTES / 1e9
    }
}

#[cfg(test)]
mod tests {
    use nightbell_rules::{LoadOptions, load};

    use super::*;

    /// Firings, invocations, reads, writes and object puts, each for one minute.
    fn each_minute(interval: &str, series: f64) -> [f64; 5] {
        let file = "groups: [{name: g, rules: [{alert: A, expr: up}]}]";
        let group = Group::compile(load(file.as_bytes(), &LoadOptions::default()).unwrap().groups.remove(0)).unwrap();
        let mut usage = Usage::default();
        usage.add_group(&group, interval.parse().unwrap(), Assumptions { query_seconds: 0.05, series });
        let counts = [usage.firings, usage.invocations, usage.tick_reads, usage.writes, usage.object_puts];
        counts.map(|count| (count / MINUTES * 100.0).round() / 100.0)
    }

    #[test]
    fn requests_follow_the_interval_and_the_size_of_the_state() {
        assert_eq!(each_minute("1m", 0.0), [1.0, 1.0, 1.0, 1.0, 0.0]);
        assert_eq!(each_minute("15s", 0.0), [1.0, 5.0, 4.0, 4.0, 0.0]);
        assert_eq!(each_minute("10m", 0.0), [0.2, 0.2, 0.1, 0.1, 0.0]);
        assert_eq!(each_minute("1m", 100.0), [1.0, 1.0, 1.0, 4.0, 0.0]);
        assert_eq!(each_minute("1m", 10_000.0), [1.0, 1.0, 1.0, 1.0, 1.0]);
    }
}
