//! Prometheus's data model, which every other crate speaks: labels, samples, times and durations.
//!
//! It touches nothing: no I/O and no clock.

mod additions;
mod duration;
mod histogram;
mod labels;
mod overlay;
mod sample;
mod timestamp;

pub use additions::{Additions, Allowance};
pub use duration::{Duration, DurationError};
pub use histogram::{Bucket, Histogram, Histograms};
pub use labels::{Labels, LabelsBuilder, METRIC_NAME};
pub use overlay::overlay;
pub use sample::{RangeSeries, STALE_MARKER, Sample};
pub use timestamp::{Timestamp, TimestampError};
