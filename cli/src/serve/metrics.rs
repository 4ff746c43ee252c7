//! `/metrics`, under Prometheus's own names so that its dashboards and alerts carry over.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::sync::{Mutex, MutexGuard, PoisonError};

use nightbell_remote::ReplicaStats;
use nightbell_ruler::{Clock, GroupId, Reconciled, TickReport};

#[derive(Default)]
pub(super) struct Metrics(Mutex<Counts>);

#[derive(Default)]
struct Counts {
    groups: BTreeMap<GroupId, GroupCounts>,
    ticks: f64,
    tick_seconds: f64,
    tick_failures: f64,
    undelivered: f64,
    messages_sent: f64,
    samples_failed: f64,
    dropped: f64,
    slots_filled: f64,
    slots_lost: f64,
    rejected_files: f64,
    reload_succeeded: bool,
    reloaded_at: f64,
}

#[derive(Default)]
struct GroupCounts {
    /// `FILE;NAME`.
    key: String,
    evaluations: f64,
    failures: f64,
    iterations: f64,
    missed: f64,
    interval: f64,
    last_duration: f64,
    last_slot: f64,
    last_samples: f64,
    rules: f64,
}

/// A metric's name, its help text, and how to read its value.
type Family<T> = (&'static str, &'static str, fn(&T) -> f64);

const GROUP_FAMILIES: [Family<GroupCounts>; 9] = [
    ("prometheus_rule_evaluations_total", "Rules evaluated.", |g| g.evaluations),
    ("prometheus_rule_evaluation_failures_total", "Rule evaluations that failed.", |g| g.failures),
    ("prometheus_rule_group_iterations_total", "Slots that were evaluated here or missed.", |g| g.iterations),
    ("prometheus_rule_group_iterations_missed_total", "Slots that nobody evaluated.", |g| g.missed),
    ("prometheus_rule_group_interval_seconds", "The group's interval.", |g| g.interval),
    ("prometheus_rule_group_last_duration_seconds", "How long the last tick took.", |g| g.last_duration),
    ("prometheus_rule_group_last_evaluation_timestamp_seconds", "The last slot evaluated here.", |g| g.last_slot),
    ("prometheus_rule_group_last_evaluation_samples", "Samples that the last tick wrote.", |g| g.last_samples),
    ("prometheus_rule_group_rules", "Rules that the last tick evaluated.", |g| g.rules),
];

const REPLICA_FAMILIES: [Family<ReplicaStats>; 2] = [
    ("prometheus_notifications_sent_total", "Alerts sent, whether or not they were taken.", |r| r.sent as f64),
    ("prometheus_notifications_errors_total", "Alerts whose send failed.", |r| r.errors as f64),
];

const PROCESS_FAMILIES: [Family<Counts>; 10] = [
    ("prometheus_config_last_reload_successful", "Whether every rule file loaded.", |c| {
        f64::from(u8::from(c.reload_succeeded))
    }),
    ("prometheus_config_last_reload_success_timestamp_seconds", "When every rule file last loaded.", |c| c.reloaded_at),
    ("nightbell_rejected_files", "Rule files whose present content is refused.", |c| c.rejected_files),
    ("nightbell_tick_failures_total", "Ticks that failed because the store did.", |c| c.tick_failures),
    ("nightbell_undelivered_total", "Alerts and messages that nobody took.", |c| c.undelivered),
    ("nightbell_messages_sent_total", "Messages that a channel took.", |c| c.messages_sent),
    ("nightbell_samples_failed_total", "Samples that the receiver did not take.", |c| c.samples_failed),
    ("nightbell_news_dropped_total", "Pages and resolves that were given up.", |c| c.dropped),
    ("nightbell_slots_filled_total", "Missed slots of recording rules that were filled in.", |c| c.slots_filled),
    ("nightbell_slots_lost_total", "Missed slots of recording rules that stay empty.", |c| c.slots_lost),
];

impl Metrics {
    fn counts(&self) -> MutexGuard<'_, Counts> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub(super) fn ticked(&self, id: GroupId, report: &TickReport) {
        let mut counts = self.counts();
        counts.undelivered += report.undelivered as f64;
        counts.messages_sent += report.messages_sent as f64;
        counts.samples_failed += report.samples_failed as f64;
        counts.dropped += report.dropped as f64;
        counts.slots_filled += report.slots_filled as f64;
        counts.slots_lost += report.slots_lost as f64;
        let Some(grid) = report.grid.filter(|_| report.evaluated.is_some() || report.rules > 0) else { return };
        counts.ticks += 1.0;
        counts.tick_seconds += report.took.as_secs_f64();
        let new = || GroupCounts { key: format!("{};{}", report.file, report.group), ..GroupCounts::default() };
        let group = counts.groups.entry(id).or_insert_with(new);
        group.evaluations += report.rules as f64;
        group.failures += report.rules_failed as f64;
        let Some(slot) = report.evaluated else { return };
        group.iterations += 1.0 + report.missed_slots as f64;
        group.missed += report.missed_slots as f64;
        group.interval = grid.interval.seconds();
        group.last_duration = report.took.as_secs_f64();
        group.last_slot = slot.seconds();
        group.last_samples = report.samples_written as f64;
        group.rules = report.rules as f64;
    }

    pub(super) fn tick_failed(&self) {
        self.counts().tick_failures += 1.0;
    }

    pub(super) fn forget(&self, id: &GroupId) {
        self.counts().groups.remove(id);
    }

    pub(super) fn reconciled(&self, result: Option<&Reconciled>) {
        let mut counts = self.counts();
        counts.rejected_files = result.map_or(counts.rejected_files, |reconciled| reconciled.rejected.len() as f64);
        counts.reload_succeeded = result.is_some_and(|r| r.rejected.is_empty() && r.failures.is_empty());
        if counts.reload_succeeded {
            counts.reloaded_at = Clock::system().now().seconds();
        }
    }

    pub(super) fn render(&self, replicas: &[ReplicaStats]) -> String {
        let (counts, mut page) = (self.counts(), Page::default());
        for (name, help, value) in GROUP_FAMILIES {
            page.family(
                name,
                help,
                counts.groups.values().map(|group| (label("rule_group", &group.key), value(group))),
            );
        }
        for (name, help, value) in REPLICA_FAMILIES {
            page.family(
                name,
                help,
                replicas.iter().map(|replica| (label("alertmanager", &replica.url), value(replica))),
            );
        }
        for (name, help, value) in PROCESS_FAMILIES {
            page.family(name, help, [(String::new(), value(&counts))]);
        }
        let dropped = replicas.iter().map(|replica| replica.dropped).max().unwrap_or(0);
        page.family(
            "prometheus_notifications_dropped_total",
            "Alerts of a send that no Alertmanager took.",
            [(String::new(), dropped as f64)],
        );
        page.family(
            "prometheus_notifications_alertmanagers_discovered",
            "Alertmanagers configured.",
            [(String::new(), replicas.len() as f64)],
        );
        page.summary(
            "prometheus_rule_group_duration_seconds",
            "How long ticks took.",
            [(String::new(), counts.tick_seconds, counts.ticks)],
        );
        let latencies =
            replicas.iter().map(|r| (label("alertmanager", &r.url), r.latency_seconds_sum, r.latency_count as f64));
        page.summary("prometheus_notifications_latency_seconds", "How long sends took.", latencies);
        page.0
    }
}

fn label(name: &str, value: &str) -> String {
    format!("{{{name}=\"{}\"}}", value.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"))
}

/// Prometheus's text format.
#[derive(Default)]
struct Page(String);

impl Page {
    fn family(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64)>) {
        let kind = if name.ends_with("_total") { "counter" } else { "gauge" };
        _ = writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} {kind}");
        samples.into_iter().for_each(|(labels, value)| _ = writeln!(self.0, "{name}{labels} {value}"));
    }

    fn summary(&mut self, name: &str, help: &str, samples: impl IntoIterator<Item = (String, f64, f64)>) {
        _ = writeln!(self.0, "# HELP {name} {help}\n# TYPE {name} summary");
        for (labels, sum, count) in samples {
            _ = writeln!(self.0, "{name}_sum{labels} {sum}\n{name}_count{labels} {count}");
        }
    }
}
