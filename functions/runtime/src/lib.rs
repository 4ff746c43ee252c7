//! What the Lambda functions share: their settings, their log lines and the tick queue.
//!
//! It touches the environment, the clock, standard output and SQS.

mod configured;
mod event;
mod queue;
mod settings;
mod telemetry;
mod wake;

use std::error::Error;

use aws_sdk_sqs::error::ProvideErrorMetadata;
pub use configured::Configured;
pub use event::{QueueBatch, QueueMessage};
use nightbell_ruler::Clock;
use nightbell_series::Timestamp;
pub use queue::TickQueue;
pub use settings::{open_store, optional, required, timeouts};
pub use telemetry::{log_with_metrics, start_logging};
pub use wake::{Slots, Wake};

/// The wall clock.
pub fn now() -> Timestamp {
    Clock::system().now()
}

/// An SDK error on one line. Its own text is only "service error".
pub fn describe(error: &(impl Error + ProvideErrorMetadata)) -> String {
    if let Some(code) = error.code() {
        return format!("{code}: {}", error.message().unwrap_or("no reason given"));
    }
    let causes = std::iter::successors(error.source(), |&cause| cause.source());
    causes.fold(error.to_string(), |text, cause| format!("{text}: {cause}"))
}
