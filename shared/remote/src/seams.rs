//! What a tick asks of the outside world. The HTTP clients implement these, and so does the simulation.
//!
//! Every error text names the URL, without credentials or query, and the reason.

use async_trait::async_trait;
use nightbell_series::{Duration, Labels, RangeSeries, Sample, Timestamp};

/// A query failed, or its answer was partial or too large.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct QueryError(pub String);

/// A Prometheus-compatible query API.
#[async_trait]
pub trait Querier: Send + Sync {
    /// Runs an instant query. A scalar is one sample with no labels.
    async fn instant(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, QueryError>;

    /// Runs a range query; both ends are included.
    async fn range(
        &self,
        expr: &str,
        start: Timestamp,
        end: Timestamp,
        step: Duration,
    ) -> Result<Vec<RangeSeries>, QueryError>;
}

/// What became of the items of one delivery, by position. Items in neither list were taken.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Receipt {
    /// Not taken, and worth sending again. In rising order.
    pub failed: Vec<usize>,
    /// Refused for good. In rising order.
    pub refused: Vec<usize>,
    /// Why; present whenever either list has an item.
    pub error: Option<String>,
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

/// A remote-write receiver.
#[async_trait]
pub trait Receiver: Send + Sync {
    /// Writes samples that all have the time `at`. One refused sample does not take the others with it.
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt;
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

/// Every Alertmanager replica.
#[async_trait]
pub trait Alertmanagers: Send + Sync {
    /// Sends every alert to every replica. An alert is taken once one replica has it, or relabelling dropped it.
    async fn send(&self, alerts: &[OutgoingAlert<'_>]) -> Receipt;
}

/// One direct notification: what one rule has to say at one tick.
#[derive(Clone, Copy, Debug)]
pub struct Message<'a> {
    /// The same on every attempt, so that a receiver can drop a repeat. Lower-case hexadecimal.
    pub key: &'a str,
    /// The rule's name.
    pub rule: &'a str,
    /// Alerts that began to fire, or are due a reminder.
    pub firing: &'a [OutgoingAlert<'a>],
    /// Alerts that resolved.
    pub resolved: &'a [OutgoingAlert<'a>],
    /// Firing alerts that are already left out of `firing`.
    pub more_firing: usize,
    /// Resolved alerts that are already left out of `resolved`.
    pub more_resolved: usize,
}

/// Why a channel did not take a message.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ChannelError {
    /// It is worth sending again.
    #[error("{0}")]
    Failed(String),
    /// This message will never be taken.
    #[error("{0}")]
    Refused(String),
}

/// A webhook, Slack or SNS.
#[async_trait]
pub trait Channel: Send + Sync {
    /// Sends one message, cut to the service's size limit with a count of the alerts left out.
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError>;
}
