//! Writes the samples that go out before the commit: recorded series, and those of alerts that a later rule reads.
//!
//! The commit can then say which slot the receiver took, with no second write.

use std::collections::{HashMap, HashSet};
use std::sync::{Mutex, PoisonError};

use nightbell_engine::{Rule, RuleState};
use nightbell_remote::{OutgoingSample, Receipt, Receiver};
use nightbell_series::{Histograms, Labels, STALE_MARKER, Timestamp};

use super::ask::Asker;
use super::readable::{Unseen, exist, wait_until_readable};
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

/// Writes the results of one slot together. With `for_readers` they are one rule's, and it waits until they show.
pub(super) async fn write(
    asker: &Asker<'_>,
    receiver: &dyn Receiver,
    at: Timestamp,
    batch: Vec<Unwritten>,
    for_readers: bool,
) -> Vec<Evaluated> {
    let (mut samples, mut spans, mut histograms) = (Vec::new(), Vec::new(), Histograms::new());
    for unwritten in &batch {
        let own = unwritten.done.outcome.histograms().iter().filter(|one| !unwritten.overlap.ceded.contains(one.0));
        histograms.extend(own.map(|(labels, histogram)| (labels.clone(), histogram.clone())));
        let start = samples.len();
        samples.extend(unwritten.samples());
        spans.push(start..samples.len());
    }
    let receipt = write_in_time(receiver, at, (&samples, &histograms), asker.tick.deadlines.samples).await;
    for (Unwritten { done, state, .. }, span) in batch.iter().zip(&spans) {
        if done.outcome.has_series() && receipt.within(span).0 == 0 {
            asker.tick.rules.activity[done.position]
                .note_written(done.slot(), if for_readers { &state.recorded } else { &[] });
        }
    }
    let unseen = match &batch[..] {
        [only] if for_readers && receipt.failed.is_empty() => {
            unseen(asker, &asker.tick.rules.group.rules[only.done.position], &samples, &receipt, at).await
        }
        _ => None,
    };
    let unconfirmed = matches!(unseen, Some(Unseen::OutOfTime));
    batch
        .iter()
        .filter(|_| unconfirmed)
        .for_each(|one| asker.tick.rules.activity[one.done.position].note_unconfirmed());
    let unseen = if let Some(Unseen::Missing(why)) = unseen { Some(why) } else { None };

    let finish = |(Unwritten { mut done, state, overlap }, span): (Unwritten, std::ops::Range<usize>)| {
        let (failed, refused) = receipt.within(&span);
        let mut error = receipt.error.clone().filter(|_| failed + refused > 0).or(unseen.clone()).or(overlap.error);
        if failed > 0 && done.outcome.has_series() {
            done.outcome.withhold(error.take().unwrap_or_default());
        }
        let (lost, missing) = (failed + refused, failed > 0 || unseen.is_some() || overlap.missing);
        done.written =
            Some(Written { state, taken: span.len() - lost, lost, settled: failed == 0, missing, unconfirmed, error });
        done
    };
    batch.into_iter().zip(spans).map(finish).collect()
}

/// Why readers may not find the samples. A series that another writer has is not missing.
async fn unseen(
    asker: &Asker<'_>,
    rule: &Rule,
    samples: &[OutgoingSample<'_>],
    receipt: &Receipt,
    at: Timestamp,
) -> Option<Unseen> {
    let Some(error) = receipt.error.as_ref().filter(|_| !receipt.refused.is_empty()) else {
        return wait_until_readable(asker, rule, samples, at).await.err();
    };
    let is_there = match Refusal::of(error) {
        Refusal::Duplicate => true,
        Refusal::OutOfOrder => exist(asker, receipt.refused.iter().map(|&place| &samples[place]), at).await,
        Refusal::Other => false,
    };
    (!is_there).then(|| Unseen::Missing(error.clone()))
}
