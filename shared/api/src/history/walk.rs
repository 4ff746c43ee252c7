//! Walks the history from new to old: what the store holds and what groups still owe it, each batch once.

use nightbell_engine::HistoryBatch;
use nightbell_ruler::{Clock, Error, HistoryCursor, HistoryReader, Reader, Snapshot};
use nightbell_series::{Duration, Timestamp};

use crate::context::Context;

/// What one request may read.
#[derive(Clone, Copy)]
pub(crate) struct Budget {
    /// Each day is a call, even an empty one.
    pub(crate) days: i64,
    pub(crate) batches: usize,
    pub(crate) transitions: usize,
}

/// The times that the history can speak of.
#[derive(Clone, Copy)]
pub(crate) struct Retained {
    /// Expired records stay readable for days, with gaps, so nothing older is trusted.
    pub(crate) oldest: Timestamp,
    /// The clock, or the newest evaluation if that is ahead of it.
    pub(crate) now: Timestamp,
}

impl Retained {
    pub(crate) fn new(context: &Context, snapshot: &Snapshot) -> Self {
        let clock = Clock::system().now();
        let now = snapshot.groups.iter().filter_map(|group| group.state.slot).fold(clock, Timestamp::max);
        Self { oldest: clock - context.options.config.history_retention, now }
    }
}

pub(crate) struct Walk<'a> {
    reader: &'a Reader,
    stored: HistoryReader<'a>,
    next_stored: Option<HistoryBatch>,
    /// Oldest first.
    owed: Vec<&'a HistoryBatch>,
    budget: Budget,
    /// The newest place that the budget left unread.
    unread: Option<HistoryCursor>,
}

pub(crate) fn place(batch: &HistoryBatch) -> HistoryCursor {
    HistoryCursor { at: batch.at, id: batch.id }
}

impl<'a> Walk<'a> {
    /// The snapshot must be read first: a batch leaves the state only once the store holds it.
    pub(crate) fn new(
        reader: &'a Reader,
        snapshot: &'a Snapshot,
        oldest: Timestamp,
        newest: HistoryCursor,
        budget: Budget,
    ) -> Self {
        let reach = oldest.max(newest.at - Duration::from_mins(24 * 60) * budget.days);
        let owed = snapshot.groups.iter().flat_map(|group| &group.state.history);
        let mut owed: Vec<_> = owed.filter(|batch| batch.at >= reach && place(batch) <= newest).collect();
        owed.sort_by_key(|batch| place(batch));
        Self {
            reader,
            stored: HistoryReader::new(&**reader.store(), reach, newest),
            next_stored: None,
            owed,
            budget,
            unread: (reach > oldest).then(|| HistoryCursor::last_at(reach - Duration::from_millis(1))),
        }
    }

    /// The next older batch, or `None` at the end of the span or of the budget.
    pub(crate) async fn next(&mut self) -> Result<Option<HistoryBatch>, Error> {
        while let Some(batch) = self.merged().await? {
            if self.budget.batches == 0 || self.budget.transitions == 0 {
                self.unread = Some(place(&batch));
                break;
            }
            let transitions = batch.rules.iter().map(|rule| rule.transitions.len()).sum();
            self.budget.batches -= 1;
            self.budget.transitions = self.budget.transitions.saturating_sub(transitions);
            if self.reader.covers(&batch.file) {
                return Ok(Some(batch));
            }
        }
        Ok(None)
    }

    /// Where to go on from, if the budget ended the walk.
    pub(crate) fn unread(&self) -> Option<HistoryCursor> {
        self.unread
    }

    async fn merged(&mut self) -> Result<Option<HistoryBatch>, Error> {
        if self.next_stored.is_none() {
            self.next_stored = self.stored.next().await?;
        }
        let stored = self.next_stored.as_ref().map(place);
        Ok(match self.owed.pop_if(|owed| Some(place(owed)) >= stored) {
            Some(owed) if Some(place(owed)) != stored => Some(owed.clone()),
            _ => self.next_stored.take(),
        })
    }
}
