//! The one line that a tick logs. The capitalised fields are also CloudWatch metrics.

use nightbell_lambda::log_with_metrics;
use nightbell_ruler::{GroupId, TickReport};
use serde_json::{Value, json};

/// Logs the line and returns it, as the answer to someone who invokes the function by hand.
pub(crate) fn write(id: &GroupId, report: &TickReport) -> Value {
    let line = json!({
        "level": if report.errors.is_empty() { "INFO" } else { "WARN" },
        "message": "tick",
        "id": id,
        "file": report.file,
        "group": report.group,
        "slot": report.evaluated,
        "seconds": report.took.as_millis() as f64 / 1000.0,
        "missed_slots": report.missed_slots,
        "rules": report.rules,
        "pending": report.pending,
        "firing": report.firing,
        "alerts_sent": report.alerts_sent,
        "messages_sent": report.messages_sent,
        "samples_written": report.samples_written,
        "samples_failed": report.samples_failed,
        "slots_filled": report.slots_filled,
        "slots_lost": report.slots_lost,
        "dropped": report.dropped,
        "errors": report.errors,
        "FailedRules": report.rules_failed,
        "UndeliveredAlerts": report.undelivered,
        "LateSeconds": report.evaluated.map(|_| report.lateness.seconds()),
    });
    log_with_metrics(line.clone(), &["FailedRules", "UndeliveredAlerts", "LateSeconds"]);
    line
}
