//! The samples that a rule's state stands for.

use nightbell_engine::{RuleState, Series};
use nightbell_remote::{OutgoingSample, Receipt, Receiver};
use nightbell_series::{Histograms, Labels, STALE_MARKER, Sample, Timestamp};
use tokio::time::{Instant, timeout_at};

pub(super) fn sample(labels: &Labels, series: Series, value: f64) -> OutgoingSample<'_> {
    OutgoingSample { labels, overrides: series.overrides(), value }
}

/// The live series of a rule's alerts, and those that it has recorded.
pub(super) fn live_samples<'a>(
    state: &'a RuleState,
    recorded: &'a [Sample],
) -> impl Iterator<Item = OutgoingSample<'a>> {
    let alerts = if state.muted { &[] } else { &state.alerts[..] };
    let alerts = alerts.iter().flat_map(|a| a.samples().map(|(series, value)| sample(&a.labels, series, value)));
    alerts.chain(recorded.iter().map(|s| sample(&s.labels, Series::Recorded, s.value)))
}

/// A rule's stale markers that may be written at `at`.
pub(super) fn markers(state: &RuleState, at: Timestamp) -> impl Iterator<Item = OutgoingSample<'_>> {
    let due = state.stale.iter().filter(move |marker| marker.since <= at && !state.muted);
    due.map(|marker| sample(&marker.labels, marker.series, STALE_MARKER))
}

pub(super) async fn write_in_time(
    receiver: &dyn Receiver,
    at: Timestamp,
    (samples, histograms): (&[OutgoingSample<'_>], &Histograms),
    until: Instant,
) -> Receipt {
    if samples.is_empty() {
        return Receipt::default();
    }
    let late = |_| Receipt::all_failed(samples.len(), "the receiver did not answer before the tick ran out of time");
    timeout_at(until, write(receiver, at, samples, histograms)).await.unwrap_or_else(late)
}

pub(super) async fn write(
    receiver: &dyn Receiver,
    at: Timestamp,
    samples: &[OutgoingSample<'_>],
    histograms: &Histograms,
) -> Receipt {
    if histograms.is_empty() { receiver.write(at, samples) } else { receiver.write_histograms(at, samples, histograms) }
        .await
}
