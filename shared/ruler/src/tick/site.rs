//! Where one group's queries and samples go.

use std::sync::Arc;

use nightbell_engine::{Group, GroupState};
use nightbell_remote::{Manner, Querier, Receiver};

use super::remotes::Remotes;

pub(super) struct Site {
    /// `None` for the querier.
    pub(super) datasource: Option<String>,
    /// With what the group adds to its queries. An error if the configuration no longer has or allows that.
    pub(super) querier: Result<Arc<dyn Querier>, String>,
    pub(super) receiver: Option<Arc<dyn Receiver>>,
}

impl Site {
    pub(super) fn of(remotes: &Remotes, group: &Group, state: &GroupState) -> Self {
        // A deleted group still has series to end.
        let datasource = if state.definition.is_some() { &group.datasource } else { &state.datasource }.clone();
        let plain = remotes.source(datasource.as_deref());
        // The samples of a source that is gone must not end up with another tenant.
        let receiver = plain.as_ref().ok().and_then(|_| remotes.receiver_of(datasource.as_deref())).cloned();
        let querier = plain.and_then(|plain| match group.additions.is_empty() {
            true => Ok(plain.clone()),
            false => plain.adding(&group.additions).map_err(|error| error.0),
        });
        Self { datasource, querier, receiver }
    }

    /// Brings a state into line with a group whose source or offset has changed.
    pub(super) fn align(&self, remotes: &Remotes, group: &Group, state: &mut GroupState) {
        state.follow_source(group, remotes.share_receiver(state.datasource.as_deref(), self.datasource.as_deref()));
    }

    pub(super) fn querier(&self) -> Option<&dyn Querier> {
        self.querier.as_deref().ok()
    }

    /// Whether the store is slow to show new series.
    pub(super) fn lags(&self) -> bool {
        !self.manner().new_series_lag.is_zero()
    }

    pub(super) fn manner(&self) -> Manner {
        self.querier().map(Querier::manner).unwrap_or_default()
    }
}
