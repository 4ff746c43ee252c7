//! Keeps an alert's identity while a `query` in one of its labels cannot be trusted.

use std::borrow::Cow;
use std::collections::HashMap;

use crate::evidence::Evidence;
use crate::expand::EXPANSION_ERROR;
use crate::outcome::Instance;
use crate::{Alert, Reason};

/// The active alerts of a rule whose labels call `query`, by their series. For any other rule it is empty.
pub(crate) struct BySeries<'a>(HashMap<u64, &'a Alert>);

impl<'a> BySeries<'a> {
    pub(crate) fn new(alerts: &'a [Alert]) -> Self {
        Self(alerts.iter().filter(|a| a.is_active()).filter_map(|alert| Some((alert.lookup?.series, alert))).collect())
    }

    fn alert_of(&self, instance: &Instance) -> Option<&'a Alert> {
        self.0.get(&instance.lookup?.series).copied()
    }

    /// Gives a series its alert's labels if its lookup failed, or was answered by a store that is recovering.
    pub(crate) fn keep_labels<'i>(&self, found: &'i [Instance], evidence: &Evidence<'_>) -> Cow<'i, [Instance]> {
        if self.0.is_empty() && !found.iter().any(|instance| instance.in_doubt) {
            return found.into();
        }
        let mut kept = found.to_vec();
        for instance in &mut kept {
            let Some(alert) = self.alert_of(instance) else { continue };
            // Gap upon gap is a ruler's way of life, and must not keep old labels for ever.
            let recovering =
                evidence.recovering && !(evidence.follows_gap && alert.reason == Some(Reason::LookupFailed));
            // A lookup that finds nothing can fail its template, which only a new alert is named after.
            let is_suspect = recovering || instance.labels.packed().contains(EXPANSION_ERROR);
            let is_sound = is_complete(alert) && !alert.labels.packed().contains(EXPANSION_ERROR);
            if instance.in_doubt || (is_suspect && is_sound && alert.labels != instance.labels) {
                (instance.labels, instance.lookup, instance.in_doubt) = (alert.labels.clone(), alert.lookup, true);
            }
        }
        kept.sort_by(|a, b| (&a.labels, a.in_doubt).cmp(&(&b.labels, b.in_doubt)));
        kept.dedup_by(|a, b| a.labels == b.labels);
        kept.into()
    }

    /// The alert that was raised for this series without the label that it now has.
    pub(crate) fn forerunner(&self, instance: &Instance) -> Option<&'a Alert> {
        self.alert_of(instance).filter(|alert| !is_complete(alert) && alert.labels != instance.labels)
    }
}

fn is_complete(alert: &Alert) -> bool {
    alert.lookup.is_none_or(|lookup| lookup.complete)
}
