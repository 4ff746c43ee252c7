//! The thread that writes. Changes that queue up while it waits for the disk share the next transaction.

use std::sync::mpsc;
use std::thread::{self, JoinHandle};

use rusqlite::Connection;
use tokio::sync::oneshot;

use super::rows::{self, Change};

/// Bounds how long another process waits for the lock.
const MOST_IN_A_TRANSACTION: usize = 500;

struct Job {
    change: Change,
    reply: oneshot::Sender<Result<usize, String>>,
}

pub(super) struct Writer {
    // Fields drop in order: closing the queue ends the thread, which is then joined.
    queue: mpsc::Sender<Job>,
    _thread: JoinOnDrop,
}

/// Lets SQLite fold its log into the file before the process ends.
struct JoinOnDrop(Option<JoinHandle<()>>);

impl Drop for JoinOnDrop {
    fn drop(&mut self) {
        if let Some(thread) = self.0.take() {
            let _ = thread.join();
        }
    }
}

impl Writer {
    pub(super) fn start(connection: Connection) -> std::io::Result<Self> {
        let (queue, jobs) = mpsc::channel();
        let thread = thread::Builder::new().name("sqlite-writer".into()).spawn(move || run(connection, &jobs))?;
        Ok(Self { queue, _thread: JoinOnDrop(Some(thread)) })
    }

    /// Answers once the change is on disk, with the number of records changed.
    pub(super) async fn submit(&self, change: Change) -> Result<usize, String> {
        const STOPPED: &str = "its writer thread has stopped";
        let (reply, answer) = oneshot::channel();
        self.queue.send(Job { change, reply }).map_err(|_| STOPPED)?;
        answer.await.map_err(|_| STOPPED)?
    }
}

fn run(mut connection: Connection, jobs: &mpsc::Receiver<Job>) {
    while let Ok(first) = jobs.recv() {
        let queued = std::iter::once(first).chain(jobs.try_iter());
        // A caller that gave up has already reported a failure, so its write need not happen late.
        let batch: Vec<Job> = queued.filter(|job| !job.reply.is_closed()).take(MOST_IN_A_TRANSACTION).collect();
        if batch.is_empty() {
            continue;
        }
        let outcome = rows::apply_together(&mut connection, batch.iter().map(|job| &job.change));
        for (index, job) in batch.into_iter().enumerate() {
            let _ = job.reply.send(outcome.as_ref().map(|counts| counts[index]).map_err(ToString::to_string));
        }
    }
}
