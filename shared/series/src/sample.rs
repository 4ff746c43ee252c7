//! What a query returns.

use crate::{Labels, Timestamp};

/// The value that tells a metric store that a series has ended.
pub const STALE_MARKER: f64 = f64::from_bits(0x7ff0_0000_0000_0002);

/// One series of an instant query.
#[derive(Clone, Debug, PartialEq)]
pub struct Sample {
    /// Its labels, with `__name__` where it has one. A scalar has none.
    pub labels: Labels,
    /// Its value; zero for a native histogram, as Prometheus's alerts see it.
    pub value: f64,
    /// Whether the series holds a native histogram.
    pub histogram: bool,
}

impl Sample {
    /// A float sample.
    pub fn new(labels: Labels, value: f64) -> Self {
        Self { labels, value, histogram: false }
    }
}

/// One series of a range query.
#[derive(Clone, Debug, PartialEq)]
pub struct RangeSeries {
    /// Its labels, with `__name__` where it has one.
    pub labels: Labels,
    /// Its float points, oldest first.
    pub points: Vec<(Timestamp, f64)>,
    /// Whether it also held native histograms, which `points` leaves out.
    pub histogram: bool,
}
