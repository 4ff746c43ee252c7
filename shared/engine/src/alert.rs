//! One alert. These types are stored: see [`crate::codec`] before changing them.

use nightbell_series::{Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Destination, Ledger};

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
    /// Since when every answer that lacked it has come from a store that was recovering.
    pub doubted_since: Option<Timestamp>,
    /// The series behind it, kept only where a label calls `query`.
    pub lookup: Option<Lookup>,
    /// What each destination has been told, and is still to be told.
    pub ledger: Ledger,
}

/// Finds an alert again when its labels cannot be looked up.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Lookup {
    /// A digest of its series's labels.
    pub series: u64,
    /// Whether it has every label. One that was raised while a lookup failed lacks that label.
    pub complete: bool,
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
    /// The store has just come back, and may not have its series yet.
    Recovering,
    /// A `query` in one of its labels failed.
    LookupFailed,
    /// Its condition ended it, and its value is the one that did.
    Recovered,
}

impl Reason {
    /// The word that the API and webhooks use.
    pub fn as_str(self) -> &'static str {
        match self {
            Self::NoData => "no_data",
            Self::Error => "error",
            Self::MissingSeries => "missing_series",
            Self::Held => "held",
            Self::RuleDeleted => "rule_deleted",
            Self::Paused => "paused",
            Self::Recovering => "recovering",
            Self::LookupFailed => "lookup_failed",
            Self::Recovered => "recovered",
        }
    }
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

    /// When the first of `channels` is due a reminder, or `None` unless it fires and every one has taken that.
    pub fn suppressed_until(&self, channels: &[String], repeat_after: Duration) -> Option<Timestamp> {
        let told = |channel: &String| self.ledger.entry(Destination::Channel(channel))?.settled_at();
        let oldest = channels.iter().map(told).min().flatten()?;
        (self.state() == AlertState::Firing).then_some(oldest + repeat_after)
    }
}
