//! One alert and the record of its deliveries. These types are stored: see [`crate::codec`] before changing them.

use nightbell_series::{Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

/// One label set of one rule, from its first appearance until a while after it resolves.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Alert {
    /// Its identity, with `alertname`.
    pub labels: Labels,
    /// As last rendered.
    pub annotations: Labels,
    /// The latest value of its series.
    pub value: f64,
    /// When its condition began to hold.
    pub active_at: Timestamp,
    /// Where it is in its life.
    pub phase: Phase,
    /// What raised it.
    pub origin: Origin,
    /// Why it is in its phase, where that is not simply its condition.
    pub reason: Option<Reason>,
    /// Evaluations in a row at which its series was missing.
    pub misses: u32,
    /// Its latest send to Alertmanager, whether or not that arrived.
    pub sent: Option<Sent>,
    /// Whether Alertmanager is known to lack it.
    pub debt: Debt,
    /// The channels that have been told that it fires.
    pub announced: Vec<Announcement>,
}

/// Where an alert is in its life.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Phase {
    /// Waiting out the rule's `for`.
    Pending,
    /// Paging.
    Firing {
        /// When it began to.
        fired_at: Timestamp,
        /// When its condition ended, while `keep_firing_for` holds it.
        keep_firing_since: Option<Timestamp>,
    },
    /// Over, and kept only so that the resolve can be sent again.
    Resolved {
        /// When it began to fire.
        fired_at: Timestamp,
        /// When it stopped.
        resolved_at: Timestamp,
    },
}

/// An alert's state as users see it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum AlertState {
    /// Neither of the others.
    Inactive,
    /// Waiting out the rule's `for`.
    Pending,
    /// Paging.
    Firing,
}

impl AlertState {
    /// The word that the API and `ALERTS` use.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Inactive => "inactive",
            Self::Pending => "pending",
            Self::Firing => "firing",
        }
    }
}

/// What raised an alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Origin {
    /// A series of the rule's result.
    Series,
    /// The policy `alerting`, for a rule that had no alert to keep.
    Policy,
    /// The policy `no_data`.
    NoData,
    /// The policy `error`.
    Error,
}

/// Why an alert or a rule is in its state, where that is not simply its condition.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reason {
    /// A query returned no series.
    NoData,
    /// The evaluation failed.
    Error,
    /// The alert's series is not in the result.
    MissingSeries,
    /// `keep_firing_for` or `keep_firing_while` holds it, or a rule that it reads has failed.
    Held,
    /// Its rule is gone.
    RuleDeleted,
    /// Its rule is paused.
    Paused,
}

/// One send to Alertmanager.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Sent {
    /// The evaluation time of the send.
    pub at: Timestamp,
    /// Its `endsAt`.
    pub ends_at: Timestamp,
}

/// Whether Alertmanager is known to lack an alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Debt {
    /// Nothing is owed.
    None,
    /// It has never taken the alert in its present phase.
    First,
    /// It has, but a later send must still reach it.
    Again,
}

/// A channel was told that an alert fires.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Announcement {
    /// The channel's name.
    pub channel: String,
    /// When it was last told.
    pub at: Timestamp,
    /// It refused every message about this alert, so it gets no resolve.
    pub refused: bool,
    /// It was told more than once.
    pub repeated: bool,
}

impl Alert {
    /// Its state as users see it.
    pub fn state(&self) -> AlertState {
        match self.phase {
            Phase::Pending => AlertState::Pending,
            Phase::Firing { .. } => AlertState::Firing,
            Phase::Resolved { .. } => AlertState::Inactive,
        }
    }

    /// Whether it is pending or firing.
    pub fn is_active(&self) -> bool {
        self.state() != AlertState::Inactive
    }

    /// When it began to fire, if it has.
    pub fn fired_at(&self) -> Option<Timestamp> {
        match self.phase {
            Phase::Pending => None,
            Phase::Firing { fired_at, .. } | Phase::Resolved { fired_at, .. } => Some(fired_at),
        }
    }

    /// When the first of `channels` is due a reminder, or `None` unless it fires and every one has been told.
    pub fn suppressed_until(&self, channels: &[String], repeat_after: Duration) -> Option<Timestamp> {
        let told = |channel: &String| self.announced.iter().find(|a| a.channel == *channel).map(|a| a.at);
        let oldest = channels.iter().map(told).min().flatten()?;
        (self.state() == AlertState::Firing).then_some(oldest + repeat_after)
    }
}
