//! The series that a rule writes, and the stale markers that it owes when they end.

use nightbell_series::{Labels, METRIC_NAME, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Alert, AlertState, RuleState, Transition};

/// The metric that has a series for each active alert.
pub const ALERTS: &str = "ALERTS";
/// The metric that holds each active alert's `activeAt`.
pub const ALERTS_FOR_STATE: &str = "ALERTS_FOR_STATE";

/// Which series of a label set is meant. This type is stored.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Series {
    /// The labels are the whole series.
    Recorded,
    /// An alert's `ALERTS` series while it is pending.
    Pending,
    /// An alert's `ALERTS` series while it fires.
    Firing,
    /// An alert's `ALERTS_FOR_STATE` series.
    ForState,
}

impl Series {
    /// The pairs to lay over the label set, in order of name.
    pub fn overrides(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Recorded => &[],
            Self::Pending => &[(METRIC_NAME, ALERTS), ("alertstate", "pending")],
            Self::Firing => &[(METRIC_NAME, ALERTS), ("alertstate", "firing")],
            Self::ForState => &[(METRIC_NAME, ALERTS_FOR_STATE)],
        }
    }

    fn of(state: AlertState) -> &'static [Self] {
        match state {
            AlertState::Inactive => &[],
            AlertState::Pending => &[Self::Pending, Self::ForState],
            AlertState::Firing => &[Self::Firing, Self::ForState],
        }
    }
}

/// A series that has ended. This type is stored.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct StaleMarker {
    /// The alert's labels, or the recorded series.
    pub labels: Labels,
    /// Which series of those labels.
    pub series: Series,
    /// The earliest evaluation time that may write it. It mostly takes the time of whichever tick does.
    pub since: Timestamp,
}

impl Alert {
    /// Its live series with their values.
    pub fn samples(&self) -> impl Iterator<Item = (Series, f64)> {
        let since = self.active_at.millis().div_euclid(1000) as f64;
        Series::of(self.state()).iter().map(move |&s| (s, if s == Series::ForState { since } else { 1.0 }))
    }
}

impl RuleState {
    /// Every series that it keeps alive.
    pub fn live_series(&self) -> impl Iterator<Item = (&Labels, Series)> {
        let alerts = self.alerts.iter().flat_map(|a| Series::of(a.state()).iter().map(|&series| (&a.labels, series)));
        alerts.chain(self.recorded.iter().map(|labels| (labels, Series::Recorded)))
    }

    pub(crate) fn is_live(&self, labels: &Labels, series: Series) -> bool {
        match series {
            Series::Recorded => self.recorded.binary_search(labels).is_ok(),
            _ => self.alert(labels).is_some_and(|alert| Series::of(alert.state()).contains(&series)),
        }
    }

    /// The receiver has taken a recording rule's series up to `slot`, with a marker for each that had ended.
    pub fn recorded_through(&mut self, slot: Timestamp, series: &[Labels]) {
        if self.recorded_until <= Some(slot) {
            self.recorded_until = Some(slot);
            self.recorded = series.to_vec();
            self.stale.retain(|marker| marker.since > slot);
            self.end_series(std::iter::empty(), slot);
        }
    }

    /// Replaces the recorded series, which are in order.
    pub(crate) fn record(&mut self, series: Vec<Labels>, since: Timestamp) {
        if series != self.recorded {
            let before = std::mem::replace(&mut self.recorded, series);
            self.end_series(before.iter().map(|labels| (labels, Series::Recorded)), since);
        }
    }

    pub(crate) fn track_alert_series(&mut self, transitions: &[Transition], since: Timestamp) {
        if !transitions.is_empty() {
            self.end_series(transitions.iter().flat_map(|t| Series::of(t.from).iter().map(|&s| (&t.labels, s))), since);
        }
    }

    /// Owes a marker for each of `candidates` that is not live, and none for a series that has come back.
    pub(crate) fn end_series<'a>(&mut self, candidates: impl Iterator<Item = (&'a Labels, Series)>, since: Timestamp) {
        let mut stale = std::mem::take(&mut self.stale);
        stale.extend(candidates.map(|(labels, series)| StaleMarker { labels: labels.clone(), series, since }));
        stale.retain(|marker| !self.is_live(&marker.labels, marker.series));
        stale.sort_by(|a, b| (&a.labels, a.series, b.since).cmp(&(&b.labels, b.series, a.since)));
        stale.dedup_by(|a, b| a.labels == b.labels && a.series == b.series);
        self.stale = stale;
    }

    /// The samples of `written` went out at `at`, but the commit led to this state. Their surplus ends at a later tick.
    pub fn disown(&mut self, written: &Self, at: Timestamp) {
        if self.recorded == written.recorded && written.alerts.is_empty() {
            return;
        }
        let surplus: Vec<_> = written.live_series().filter(|(labels, series)| !self.is_live(labels, *series)).collect();
        if !surplus.is_empty() {
            self.end_series(surplus.into_iter(), at + nightbell_series::Duration::from_millis(1));
        }
    }
}
