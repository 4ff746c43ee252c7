//! What the Lambda functions share: their settings, their log lines and the tick queue.
//!
//! It touches the environment, the clock, standard output and SQS.

mod event;
mod queue;
mod settings;
mod telemetry;
mod wake;

use std::error::Error;
use std::time::SystemTime;

pub use event::{QueueBatch, QueueMessage};
use nightbell_series::Timestamp;
pub use queue::TickQueue;
pub use settings::{open_store, optional, required, timeouts};
pub use telemetry::{log_with_metrics, start_logging};
pub use wake::{Slots, Wake};

/// The wall clock.
pub fn now() -> Timestamp {
    Timestamp::from_millis(SystemTime::UNIX_EPOCH.elapsed().map_or(0, |since| since.as_millis() as i64))
}

/// An error and its causes on one line. An SDK error alone says only "service error".
pub fn with_causes(error: &dyn Error) -> String {
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}
