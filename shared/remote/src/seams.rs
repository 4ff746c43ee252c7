//! What a tick asks of the outside world. The HTTP clients implement these, and so does the simulation.
//!
//! Every error text names the URL, without credentials or query, and the reason.

use std::sync::Arc;

use async_trait::async_trait;
use nightbell_series::{Additions, Duration, Histograms, Labels, RangeSeries, Sample, Timestamp};
pub use nightbell_wire::{OutgoingAlert, OutgoingSample, Reply};
use tokio::time::{Instant, timeout_at};

/// The most alerts that one message lists.
pub(crate) const LISTED: usize = 200;
/// For a caller that sets no deadline. Every request still has its timeout.
pub(crate) const NO_DEADLINE: std::time::Duration = std::time::Duration::from_secs(86_400);

/// A query failed, or its answer was partial or too large.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct QueryError(pub String);

/// How a store shows what rules write.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Manner {
    /// Whether it can at all. If not, samples go to another store.
    pub shows_written: bool,
    /// How long a new series can stay hidden, while other samples and stale markers show.
    pub new_series_lag: Duration,
}

impl Default for Manner {
    fn default() -> Self {
        Self { shows_written: true, new_series_lag: Duration::ZERO }
    }
}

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

    /// Runs an instant query, and keeps all that the answer says.
    async fn instant_reply(&self, expr: &str, at: Timestamp) -> Result<Reply<Sample>, QueryError> {
        self.instant(expr, at).await.map(Reply::from)
    }

    /// The same, failing if the answer is over this size, where the store can tell.
    async fn small_instant_reply(&self, expr: &str, at: Timestamp, _bytes: usize) -> Result<Reply<Sample>, QueryError> {
        self.instant_reply(expr, at).await
    }

    /// Runs a range query, and keeps all that the answer says.
    async fn range_reply(
        &self,
        expr: &str,
        (start, end): (Timestamp, Timestamp),
        step: Duration,
    ) -> Result<Reply<RangeSeries>, QueryError> {
        self.range(expr, start, end, step).await.map(Reply::from)
    }

    /// The same server, asked with a group's headers and parameters, if the configuration allows those.
    fn adding(&self, _additions: &Additions) -> Result<Arc<dyn Querier>, QueryError> {
        Err(QueryError("this source takes no `headers`, `params` or `source_tenants`".into()))
    }

    /// How it shows what rules write.
    fn manner(&self) -> Manner {
        Manner::default()
    }

    /// What the server's own clock showed in its latest answer, to the second, and when that answer came.
    fn clock(&self) -> Option<(Timestamp, Instant)> {
        None
    }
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

impl Receipt {
    /// For a write of `items` items that was given up.
    pub fn all_failed(items: usize, error: &str) -> Self {
        Self { failed: (0..items).collect(), refused: Vec::new(), error: Some(error.to_owned()) }
    }

    /// How many of these items failed, and how many were refused.
    pub fn within(&self, items: &std::ops::Range<usize>) -> (usize, usize) {
        let count =
            |list: &[usize]| list.partition_point(|&i| i < items.end) - list.partition_point(|&i| i < items.start);
        (count(&self.failed), count(&self.refused))
    }
}

/// What became of one alert or message. Of several replicas' results, the greatest counts.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Arrival {
    /// Its turn did not come.
    Untried,
    /// It did not arrive, through no fault of its own.
    Failed,
    /// There was no answer, so it may have arrived.
    Unanswered,
    /// The server objects to it.
    Refused,
    /// The server has it.
    Taken,
}

/// What became of each alert of one delivery.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Arrivals {
    /// In the order in which they were given.
    pub each: Vec<Arrival>,
    /// Why some were not taken; `None` if time ran out before anything went wrong.
    pub error: Option<String>,
}

impl From<Arrivals> for Receipt {
    fn from(Arrivals { each, error }: Arrivals) -> Self {
        let mut receipt = Self { error, ..Self::default() };
        for (position, arrival) in each.into_iter().enumerate() {
            match arrival {
                Arrival::Taken => {}
                Arrival::Refused => receipt.refused.push(position),
                Arrival::Untried | Arrival::Failed | Arrival::Unanswered => receipt.failed.push(position),
            }
        }
        receipt
    }
}

/// A remote-write receiver.
#[async_trait]
pub trait Receiver: Send + Sync {
    /// Writes samples that all have the time `at`. One refused sample does not take the others with it.
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt;

    /// The same, except that a live sample whose labels are among `histograms` stands for that histogram.
    async fn write_histograms(
        &self,
        _at: Timestamp,
        samples: &[OutgoingSample<'_>],
        _histograms: &Histograms,
    ) -> Receipt {
        let error = Some("this receiver takes no native histograms".into());
        Receipt { failed: Vec::new(), refused: (0..samples.len()).collect(), error }
    }

    /// Writes nothing, to find out whether a write could be taken.
    async fn probe(&self) -> Result<(), String> {
        Ok(())
    }

    /// Writes the first few of `slots`, which are oldest first, in one request. Returns how many were taken.
    ///
    /// It is a shortcut that may always return zero: [`Receiver::write`] then finds out what is wrong.
    async fn write_slots(&self, _slots: &[(Timestamp, Vec<OutgoingSample<'_>>)]) -> usize {
        0
    }
}

/// Every Alertmanager replica.
#[async_trait]
pub trait Alertmanagers: Send + Sync {
    /// Sends every alert to every replica. An alert is taken once one replica has it, or relabelling dropped it.
    async fn send(&self, alerts: &[OutgoingAlert<'_>]) -> Receipt;

    /// Sends the alerts in order until time is up. What was taken by then stays taken.
    async fn deliver(&self, alerts: &[OutgoingAlert<'_>], until: Instant) -> Arrivals {
        let Ok(receipt) = timeout_at(until, self.send(alerts)).await else {
            return Arrivals { each: vec![Arrival::Unanswered; alerts.len()], error: None };
        };
        let mut each = vec![Arrival::Taken; alerts.len()];
        receipt.failed.iter().for_each(|&position| each[position] = Arrival::Failed);
        receipt.refused.iter().for_each(|&position| each[position] = Arrival::Refused);
        Arrivals { each, error: receipt.error }
    }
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
    /// It objects to this message.
    #[error("{0}")]
    Refused(String),
}

/// What one rule has to tell a channel.
#[derive(Clone, Copy, Debug)]
pub struct Bulletin<'a> {
    /// The same whenever the same news is sent, so that a receiver can drop a repeat. Lower-case hexadecimal.
    pub key: &'a str,
    /// The rule's name.
    pub rule: &'a str,
    /// Those that fire come first.
    pub alerts: &'a [Tidings<'a>],
}

/// What a channel may say of a rule besides its news.
#[derive(Clone, Copy, Debug, Default)]
pub struct Situation<'a> {
    /// The same for the rules of one name and labels, wherever they are and whatever their expression. Hexadecimal.
    pub identity: &'a str,
    /// How many of their alerts fire and are known to this channel, those in the bulletin included.
    pub firing: usize,
    /// The rule's id in the API; `None` once it is deleted.
    pub rule_id: Option<u64>,
    /// The time of the tick.
    pub at: Timestamp,
}

/// The news of one alert.
#[derive(Clone, Copy, Debug)]
pub struct Tidings<'a> {
    /// The alert.
    pub alert: OutgoingAlert<'a>,
    /// Used in place of the channel's own, which may have changed since it was told that the alert fires.
    pub external_labels: Option<&'a Labels>,
    /// Its latest value, if that is known.
    pub value: Option<f64>,
    /// Whether it ended, at `alert.ends_at`.
    pub resolved: bool,
    /// Why it ended, where its condition was not the cause: a `reason` of the API. It is `recovered` where the
    /// condition was, and `value` is the one that ended it.
    pub reason: Option<&'a str>,
}

/// Why a channel has not taken a bulletin.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Rebuff {
    /// What became of it.
    pub arrival: Arrival,
    /// What to tell the user.
    pub error: String,
    /// How long the channel has asked to be left alone.
    pub retry_after: Option<std::time::Duration>,
}

impl Rebuff {
    /// One that asks for no pause.
    pub fn new(arrival: Arrival, error: impl Into<String>) -> Self {
        Self { arrival, error: error.into(), retry_after: None }
    }

    pub(crate) fn out_of_time(arrival: Arrival) -> Self {
        Self::new(arrival, "it did not take the message before the tick ran out of time")
    }
}

/// A webhook, Slack, PagerDuty, SNS or Kafka.
#[async_trait]
pub trait Channel: Send + Sync {
    /// Sends one message, cut to the service's size limit with a count of the alerts left out.
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError>;

    /// Whether it is read by people, who get one summary of all that a rule has to say.
    fn summarises(&self) -> bool {
        false
    }

    /// Whether it keeps a rule's alerts as one incident, which an end closes when [`Situation::firing`] is zero.
    fn keeps_incidents(&self) -> bool {
        false
    }

    /// Whether it is told again of an alert that has not changed.
    fn takes_reminders(&self) -> bool {
        true
    }

    /// How many of a rule's alerts, from the first, fit in one bulletin that lists them all.
    fn room(&self, _rule: &str, alerts: &[Tidings<'_>]) -> usize {
        alerts.len().min(LISTED)
    }

    /// The same as [`Channel::tell`], for a channel that says more than the news.
    async fn report(&self, bulletin: &Bulletin<'_>, _situation: &Situation<'_>, until: Instant) -> Result<(), Rebuff> {
        self.tell(bulletin, until).await
    }

    /// Sends one bulletin, at the channel's pace, unless time is up first.
    async fn tell(&self, bulletin: &Bulletin<'_>, until: Instant) -> Result<(), Rebuff> {
        let listed = |resolved: bool| -> Vec<_> {
            bulletin.alerts.iter().filter(|one| one.resolved == resolved).map(|one| one.alert).collect()
        };
        let (key, rule, firing, resolved) = (bulletin.key, bulletin.rule, &listed(false), &listed(true));
        let message = Message { key, rule, firing, resolved, more_firing: 0, more_resolved: 0 };
        match timeout_at(until, self.send(&message)).await {
            Ok(Ok(())) => Ok(()),
            Ok(Err(ChannelError::Failed(error))) => Err(Rebuff::new(Arrival::Failed, error)),
            Ok(Err(ChannelError::Refused(error))) => Err(Rebuff::new(Arrival::Refused, error)),
            Err(_) => Err(Rebuff::out_of_time(Arrival::Unanswered)),
        }
    }
}
