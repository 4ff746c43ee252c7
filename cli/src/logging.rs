//! Logs, which go to standard error.

use nightbell_ruler::TickReport;
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::layer::SubscriberExt;
use tracing_subscriber::util::SubscriberInitExt;

use crate::args::Format;

pub(crate) fn start(level: Level, format: Format) {
    // Libraries stay quiet at every level: their debug output holds headers and URLs, and so secrets.
    let ours = Targets::new().with_target("nightbell", level);
    let lines = tracing_subscriber::fmt().with_writer(std::io::stderr).with_max_level(level).with_target(false);
    match format {
        Format::Text => lines.finish().with(ours).init(),
        Format::Json => lines.json().flatten_event(true).finish().with(ours).init(),
    }
}

/// One line for a tick: a warning if something failed, news if an alert changed, and otherwise a detail.
pub(crate) fn tick(report: &TickReport) {
    let TickReport { file, group, pending, firing, transitions, alerts_sent, messages_sent, undelivered, .. } = report;
    let slot = report.evaluated.map(tracing::field::display);
    let took = report.took.as_secs_f64();
    if !report.errors.is_empty() || *undelivered > 0 {
        let errors = report.errors.join("; ");
        tracing::warn!(file, group, slot, pending, firing, alerts_sent, messages_sent, undelivered, errors, "tick");
    } else if *transitions > 0 {
        tracing::info!(file, group, slot, pending, firing, alerts_sent, messages_sent, took, "tick");
    } else {
        tracing::debug!(file, group, slot, pending, firing, alerts_sent, messages_sent, took, "tick");
    }
}
