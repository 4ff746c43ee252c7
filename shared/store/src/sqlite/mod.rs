//! The store in one SQLite file, which several processes may share.

mod rows;
mod schema;
mod writer;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use nightbell_series::Timestamp;
use rusqlite::Connection;
use tokio::sync::Semaphore;

use self::rows::Change;
use self::writer::Writer;
use crate::{Commit, Key, Record, Span, Store, StoreError, Write, batch};

/// Longer than the wait for another process's lock, so that a held lock is reported as one.
const CALL_TIMEOUT: Duration = Duration::from_secs(30);
/// Enough that a long listing does not hold up the ticks.
const READERS: usize = 4;
/// Expired records go in batches, so that ticks can commit between them.
const SWEEP_BATCH: usize = 1000;

/// A [`Store`] in an SQLite database.
pub struct SqliteStore(Backing);

enum Backing {
    /// Nothing here waits for a disk, so calls run in place.
    Memory(Mutex<Connection>),
    File(File),
}

struct File {
    path: PathBuf,
    idle_readers: Arc<Mutex<Vec<Connection>>>,
    reader_permits: Arc<Semaphore>,
    writer: Writer,
}

impl SqliteStore {
    /// Opens the file, creating it if need be. A newer format or another program's file is refused and left alone.
    pub fn open(path: &Path) -> Result<Self, StoreError> {
        // An absolute path also stops SQLite from giving a meaning to names such as `:memory:`.
        let path = std::path::absolute(path).map_err(|error| failure(path, error))?;
        let connection = schema::open_for_writing(&path).map_err(|error| failure(&path, error))?;
        let writer = Writer::start(connection).map_err(|error| failure(&path, error))?;
        let reader_permits = Arc::new(Semaphore::new(READERS));
        Ok(Self(Backing::File(File { path, idle_readers: Arc::default(), reader_permits, writer })))
    }

    /// An empty store that lasts as long as this value. It uses no thread and no timer.
    pub fn in_memory() -> Result<Self, StoreError> {
        let connection = schema::open_in_memory().map_err(memory_failure)?;
        Ok(Self(Backing::Memory(Mutex::new(connection))))
    }

    async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, StoreError> {
        match &self.0 {
            Backing::Memory(connection) => query(&lock(connection)).map_err(memory_failure),
            Backing::File(file) => file.in_time(file.read(query)).await,
        }
    }

    /// Returns the number of records changed.
    async fn change(&self, change: Change) -> Result<usize, StoreError> {
        match &self.0 {
            Backing::Memory(connection) => {
                rows::apply_together(&mut lock(connection), [&change]).map(|counts| counts[0]).map_err(memory_failure)
            }
            Backing::File(file) => file.in_time(file.writer.submit(change)).await,
        }
    }
}

impl File {
    async fn read<T: Send + 'static>(
        &self,
        query: impl FnOnce(&Connection) -> rusqlite::Result<T> + Send + 'static,
    ) -> Result<T, String> {
        let permit = self.reader_permits.clone().acquire_owned().await.map_err(|error| error.to_string())?;
        let (path, idle) = (self.path.clone(), self.idle_readers.clone());
        let task = tokio::task::spawn_blocking(move || {
            let _permit = permit;
            let spare = lock(&idle).pop();
            let connection = spare.map_or_else(|| schema::open_for_reading(&path), Ok)?;
            let answer = query(&connection)?;
            lock(&idle).push(connection);
            Ok(answer)
        });
        task.await.map_err(|error| error.to_string())?.map_err(|error: rusqlite::Error| error.to_string())
    }

    async fn in_time<T>(&self, call: impl Future<Output = Result<T, String>>) -> Result<T, StoreError> {
        let late = || Err(format!("no answer in {}s", CALL_TIMEOUT.as_secs()));
        let answer = tokio::time::timeout(CALL_TIMEOUT, call).await.unwrap_or_else(|_| late());
        answer.map_err(|error| failure(&self.path, error))
    }
}

#[async_trait]
impl Store for SqliteStore {
    async fn get(&self, key: &Key) -> Result<Option<Record>, StoreError> {
        let key = key.clone();
        self.read(move |connection| rows::get(connection, &key)).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, StoreError> {
        batch::check(&writes)?;
        let written = writes.is_empty() || self.change(Change::Commit(writes)).await? > 0;
        Ok(if written { Commit::Written } else { Commit::Conflict })
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        self.change(Change::Delete(key.clone())).await.map(drop)
    }

    async fn list(&self, partition: &str, span: Span) -> Result<Vec<(String, Record)>, StoreError> {
        let partition = partition.to_owned();
        self.read(move |connection| rows::list(connection, &partition, &span)).await
    }

    async fn sweep(&self, now: Timestamp) -> Result<(), StoreError> {
        while self.change(Change::Expire { now, most: SWEEP_BATCH }).await? == SWEEP_BATCH {}
        Ok(())
    }
}

/// A panic cannot leave a connection half-changed: its transaction rolls back as it unwinds.
fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

fn failure(path: &Path, cause: impl std::fmt::Display) -> StoreError {
    StoreError(format!("state file {}: {cause}", path.display()))
}

fn memory_failure(cause: rusqlite::Error) -> StoreError {
    StoreError(format!("state in memory: {cause}"))
}
