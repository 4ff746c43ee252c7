//! Native histograms, as the query API shows them.

use std::collections::HashMap;

use crate::Labels;

/// The histograms among an answer's series, by their labels.
pub type Histograms = HashMap<Labels, Histogram>;

/// One native histogram sample. The query API does not give its schema, nor its empty buckets.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Histogram {
    /// The number of observations.
    pub count: f64,
    /// Their total.
    pub sum: f64,
    /// In rising order.
    pub buckets: Vec<Bucket>,
    /// Its counts can fall without that being a reset.
    pub is_gauge: bool,
}

/// The observations between two bounds.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Bucket {
    /// Its lower bound.
    pub lower: f64,
    /// Its upper bound.
    pub upper: f64,
    /// Whether the lower bound belongs to it, as in the zero bucket and the negative ones of an exponential schema.
    pub includes_lower: bool,
    /// How many.
    pub count: f64,
}
