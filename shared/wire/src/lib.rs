//! Reads query answers, and writes remote write's samples and Alertmanager's alerts. It does no I/O.
//!
//! This runs for every series, so it is a crate of its own, built for speed while the clients are built for size. No entry
//! point is generic, or its caller would compile it.

mod alerts;
mod encoder;
mod envelope;
mod excerpt;
mod histogram;
mod items;
mod rows;

pub use alerts::encode_alerts;
pub use encoder::{Encoder, histogram_of, size_bound};
pub use envelope::{Warnings, parse_instant, parse_range};
pub use excerpt::excerpt;
pub use histogram::{Encoded, encode_histograms};
pub use items::{OutgoingAlert, OutgoingSample, Reply};
