//! Prometheus's data model, which every other crate speaks: labels, samples, times and durations.
//!
//! It touches nothing: no I/O and no clock.

mod duration;
mod labels;
mod overlay;
mod sample;
mod timestamp;

pub use duration::{Duration, DurationError};
pub use labels::{Labels, LabelsBuilder, METRIC_NAME};
pub use overlay::overlay;
pub use sample::{RangeSeries, STALE_MARKER, Sample};
pub use timestamp::{Timestamp, TimestampError};
