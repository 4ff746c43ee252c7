//! Writes the samples that go out before the commit: recorded series, and those of alerts that a later rule reads.
//!
//! The commit can then say which slot the receiver took, with no second write.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use nightbell_engine::RuleState;
use nightbell_remote::{OutgoingSample, Receipt, Receiver};
use nightbell_series::{Labels, METRIC_NAME, STALE_MARKER, Timestamp};

use super::ask::Asker;
use super::readable::wait_until_readable;
use crate::tick::evaluated::{Evaluated, Written};
use crate::tick::samples::{live_samples, markers, write_in_time};

/// Why a store refused a sample, as far as its words tell.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Refusal {
    /// The series has a sample at that time.
    Duplicate,
    /// It has a later one.
    OutOfOrder,
    Other,
}

impl Refusal {
    pub(super) fn of(error: &str) -> Self {
        match error.to_lowercase().replace(['-', '_'], " ") {
            text if text.contains("duplicate sample") || text.contains("duplicate timestamp") => Self::Duplicate,
            text if text.contains("out of order") || text.contains("409 conflict") => Self::OutOfOrder,
            _ => Self::Other,
        }
    }
}

/// A result whose samples are still to be written.
pub(super) struct Unwritten {
    pub(super) done: Evaluated,
    /// The state that it leads to.
    pub(super) state: RuleState,
    pub(super) overlap: Overlap,
}

/// The series that a recording rule leaves to others of its name.
#[derive(Default)]
pub(super) struct Overlap {
    ceded: HashSet<Labels>,
    error: Option<String>,
    /// An earlier rule has marked as stale a series that this one has.
    missing: bool,
}

/// What the recording rules that share a name have written at this slot. They come here in order.
#[derive(Default)]
pub(super) struct Claims(Mutex<HashMap<Labels, u64>>);

impl Claims {
    /// The earlier rule keeps a series. `had_by_later` says whether a later one may still give one that has ended here.
    pub(super) fn claim(&self, unwritten: &mut Unwritten, had_by_later: impl Fn(&Labels) -> bool) {
        let Unwritten { done, state, overlap } = unwritten;
        let mut claimed = self.0.lock().unwrap_or_else(PoisonError::into_inner);
        for OutgoingSample { labels, value, .. } in
            live_samples(state, done.outcome.recorded()).chain(markers(state, done.slot()))
        {
            let (value, stale) = (value.to_bits(), STALE_MARKER.to_bits());
            match claimed.get(labels) {
                None if value != stale || !had_by_later(labels) => {
                    claimed.insert(labels.clone(), value);
                    continue;
                }
                Some(&earlier) if earlier != value && value != stale => {
                    overlap.missing |= earlier == stale;
                    overlap.error.get_or_insert_with(|| {
                        format!("an earlier rule of the group also records {labels}, and its sample is kept")
                    });
                }
                _ => {}
            }
            overlap.ceded.insert(labels.clone());
        }
    }
}

impl Unwritten {
    fn samples(&self) -> impl Iterator<Item = OutgoingSample<'_>> {
        let all = live_samples(&self.state, self.done.outcome.recorded()).chain(markers(&self.state, self.done.slot()));
        all.filter(|sample| self.overlap.ceded.is_empty() || !self.overlap.ceded.contains(sample.labels))
    }
}

/// Writes the results of one slot together. With `for_readers` it waits until the querier shows them.
pub(super) async fn write(
    asker: &Asker<'_>,
    receiver: &dyn Receiver,
    at: Timestamp,
    batch: Vec<Unwritten>,
    for_readers: bool,
) -> Vec<Evaluated> {
    let (mut samples, mut spans) = (Vec::new(), Vec::new());
    for unwritten in &batch {
        let start = samples.len();
        samples.extend(unwritten.samples());
        spans.push(start..samples.len());
    }
    let receipt = write_in_time(receiver, at, &samples, asker.tick.deadlines.samples).await;
    for (Unwritten { done, .. }, span) in batch.iter().zip(&spans) {
        if done.outcome.has_series() && receipt.within(span).0 == 0 {
            asker.tick.rules.activity[done.position].note_written(done.slot());
        }
    }
    let unseen =
        if for_readers && receipt.failed.is_empty() { unseen(asker, &samples, &receipt, at).await } else { None };

    let finish = |(Unwritten { mut done, state, overlap }, span): (Unwritten, std::ops::Range<usize>)| {
        let (failed, refused) = receipt.within(&span);
        let mut error = receipt.error.clone().filter(|_| failed + refused > 0).or(unseen.clone()).or(overlap.error);
        if failed > 0 && done.outcome.has_series() {
            done.outcome.withhold(error.take().unwrap_or_default());
        }
        let (lost, missing) = (failed + refused, failed > 0 || unseen.is_some() || overlap.missing);
        done.written = Some(Written { state, taken: span.len() - lost, lost, settled: failed == 0, missing, error });
        done
    };
    batch.into_iter().zip(spans).map(finish).collect()
}

/// Why readers may not find the samples. A series that another writer has is not missing.
async fn unseen(asker: &Asker<'_>, samples: &[OutgoingSample<'_>], receipt: &Receipt, at: Timestamp) -> Option<String> {
    let Some(error) = receipt.error.as_ref().filter(|_| !receipt.refused.is_empty()) else {
        return wait_until_readable(asker, samples, at).await.err();
    };
    let is_there = match Refusal::of(error) {
        Refusal::Duplicate => true,
        Refusal::OutOfOrder => are_shown(asker, receipt.refused.iter().map(|&place| &samples[place]), at).await,
        Refusal::Other => false,
    };
    (!is_there).then(|| error.clone())
}

/// Whether the querier has the series of all these samples, perhaps with labels that the store has added.
async fn are_shown<'a>(
    asker: &Asker<'_>,
    samples: impl Iterator<Item = &'a OutgoingSample<'a>>,
    at: Timestamp,
) -> bool {
    let live = samples.filter(|sample| sample.value.to_bits() != STALE_MARKER.to_bits());
    let wanted: Vec<Labels> = live.map(|sample| sample.labels.with(sample.overrides.iter().copied())).collect();
    let Some(first) = wanted.first() else { return true };
    let family = first.filtered(|name, _| name == METRIC_NAME || name == "alertname");
    let Ok(shown) = asker.aside(&family.selector(), at, asker.tick.deadlines.samples).await else { return false };
    let outline = |labels: &Labels| labels.filtered(|name, _| first.get(name).is_some());
    let shown: HashSet<Labels> = shown.iter().map(|sample| outline(&sample.labels)).collect();
    wanted.iter().filter(|labels| labels.contains_all(&family)).all(|labels| shown.contains(&outline(labels)))
}
