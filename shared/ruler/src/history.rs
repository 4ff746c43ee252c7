//! Reads the history by time. Each day is one partition, so no read scans the table.

use std::collections::VecDeque;

use nightbell_engine::HistoryBatch;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Key, Record, Span, Store};

use crate::Error;
use crate::records::{self, DAY};

/// Pages start small, since a batch can be large and many readers want only the newest few.
const FIRST_PAGE: usize = 16;
const LARGEST_PAGE: usize = 256;

/// A place in the history: a batch's time and id. Batches are ordered by it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub struct HistoryCursor {
    /// The batch's time.
    pub at: Timestamp,
    /// The batch's id.
    pub id: u64,
}

impl HistoryCursor {
    /// The place after every batch of this time.
    pub fn last_at(at: Timestamp) -> Self {
        Self { at, id: u64::MAX }
    }

    fn previous(self) -> Self {
        match self.id.checked_sub(1) {
            Some(id) => Self { id, ..self },
            None => Self::last_at(self.at - Duration::from_millis(1)),
        }
    }
}

/// Yields the batches of a span of time, newest first.
///
/// A batch that a group still owes is in [`nightbell_engine::GroupState::history`] and may not be here yet.
pub struct HistoryReader<'a> {
    store: &'a dyn Store,
    oldest: Timestamp,
    /// The newest place not yet fetched.
    newest: HistoryCursor,
    /// Decoded one at a time, as each can grow a hundredfold.
    fetched: VecDeque<(Key, Record)>,
    page: usize,
}

impl<'a> HistoryReader<'a> {
    /// Reads from `newest` back to `oldest`, both included. It makes at least one call for each day between them.
    pub fn new(store: &'a dyn Store, oldest: Timestamp, newest: HistoryCursor) -> Self {
        Self { store, oldest: oldest.max(Timestamp::default()), newest, fetched: VecDeque::new(), page: FIRST_PAGE }
    }

    /// The next older batch.
    pub async fn next(&mut self) -> Result<Option<HistoryBatch>, Error> {
        while self.fetched.is_empty() && self.newest.at >= self.oldest {
            self.fetch().await?;
        }
        self.fetched.pop_front().map(|entry| decode(&entry)).transpose()
    }

    async fn fetch(&mut self) -> Result<(), Error> {
        let day = HistoryCursor { at: self.newest.at.floor(DAY), id: 0 };
        let Key { partition, name: to } = records::history_key(self.newest.at, self.newest.id);
        let from = records::history_key(self.oldest.max(day.at), 0).name;
        let span = Span { from: Some(from), to: Some(to), descending: true, limit: Some(self.page) };
        let listed = self.store.list(&partition, span).await?;
        self.fetched
            .extend(listed.into_iter().map(|(name, record)| (Key { partition: partition.clone(), name }, record)));
        self.newest = match self.fetched.get(self.page - 1).map(decode).transpose()? {
            Some(HistoryBatch { at, id, .. }) => {
                self.page = LARGEST_PAGE.min(self.page * 4);
                HistoryCursor { at, id }.previous()
            }
            None => day.previous(),
        };
        Ok(())
    }
}

fn decode((key, record): &(Key, Record)) -> Result<HistoryBatch, Error> {
    Ok(records::decode(key, record)?.value)
}
