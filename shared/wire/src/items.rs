//! What is read and written.

use nightbell_series::{Histograms, Labels, Timestamp};

/// All that a successful answer says.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Reply<T> {
    /// Its series.
    pub series: Vec<T>,
    /// What those of an instant query that are native histograms hold.
    pub histograms: Histograms,
    /// Why series may be missing from it, though that is not known.
    pub doubt: Option<String>,
}

impl<T> From<Vec<T>> for Reply<T> {
    fn from(series: Vec<T>) -> Self {
        Self { series, histograms: Histograms::new(), doubt: None }
    }
}

/// One sample to write.
#[derive(Clone, Copy, Debug)]
pub struct OutgoingSample<'a> {
    /// The series, with no empty value.
    pub labels: &'a Labels,
    /// Pairs laid over `labels`, sorted by name: `__name__` and `alertstate` for an alert's series.
    pub overrides: &'a [(&'a str, &'a str)],
    /// The value, or the stale marker.
    pub value: f64,
}

/// One alert to send, before external labels and relabelling.
#[derive(Clone, Copy, Debug)]
pub struct OutgoingAlert<'a> {
    /// Its identity.
    pub labels: &'a Labels,
    /// Its rendered annotations.
    pub annotations: &'a Labels,
    /// When it began to fire.
    pub starts_at: Timestamp,
    /// When it resolved or, while it fires, when it expires unless it is sent again.
    pub ends_at: Timestamp,
    /// The link to its query.
    pub generator_url: &'a str,
}
