//! Lets a rule with no state carry on the timers that an earlier ruler left in `ALERTS_FOR_STATE`.

use std::collections::{BTreeSet, HashMap};

use nightbell_series::{Duration, Labels, METRIC_NAME, Sample, Timestamp};

use crate::expand::ALERT_NAME;
use crate::outcome::Body;
use crate::{ALERTS_FOR_STATE, Outcome, Rule};

/// How far back a plain selector sees.
const LOOKBACK: Duration = Duration::from_mins(5);
/// Thanos Receive and vmalert set these on what is written, whatever an alert had.
pub const OVERWRITTEN_LABELS: [&str; 2] = ["tenant_id", "alertgroup"];

impl Rule {
    /// The query for its alerts' timers, in a group with this interval.
    pub fn adoption_query(&self, interval: Duration) -> String {
        let selector = Labels::from_pairs([(METRIC_NAME, ALERTS_FOR_STATE), (ALERT_NAME, &self.spec.name)]).selector();
        // A range passes over stale markers, so it reaches little further than the last evaluation.
        match interval + LOOKBACK.min(Duration::from_secs(interval.millis() / 2000)) {
            reach if reach > LOOKBACK => format!("last_over_time({selector}[{reach}])"),
            _ => selector,
        }
    }
}

impl Outcome {
    /// Takes `activeAt` from `ALERTS_FOR_STATE`, whose series may carry labels that the writer or the store has added.
    pub fn adopt(&mut self, stored: &[Sample], external_labels: &Labels) {
        self.adopt_beside(stored, external_labels, &|_| true);
    }

    /// The same, for a rule with namesakes: see [`Rule::store_may_set`].
    pub fn adopt_beside(&mut self, stored: &[Sample], external_labels: &Labels, store_may_set: &dyn Fn(&str) -> bool) {
        let Body::Alerts(findings) = &mut self.body else { return };
        let mut unclaimed: Vec<&Sample> =
            stored.iter().filter(|one| one.value.is_finite() && one.value > 0.0).collect();
        if unclaimed.is_empty() {
            return;
        }
        // Another value of an external label means another ruler's alert.
        let own = findings.active.iter().flat_map(|alert| alert.labels.iter()).chain(external_labels.iter());
        let own: BTreeSet<&str> = own.map(|(name, _)| name).collect();
        let passes: [&dyn Fn(&str) -> bool; 3] =
            [&|_| true, &|name| !store_may_set(name) || own.contains(name), &|name| {
                !store_may_set(name) || (own.contains(name) && !OVERWRITTEN_LABELS.contains(&name))
            }];
        for counts in passes {
            let outline = |labels: &Labels| {
                labels.filtered(|n, v| n != METRIC_NAME && counts(n) && external_labels.get(n) != Some(v))
            };
            // Of several candidates the latest counts, so that no alert fires before its time.
            let mut since: HashMap<Labels, (f64, bool)> = HashMap::new();
            for sample in &unclaimed {
                let (latest, _) = since.entry(outline(&sample.labels)).or_default();
                *latest = latest.max(sample.value);
            }
            for alert in &findings.active {
                if let Some((seconds, claimed)) = since.get_mut(&outline(&alert.labels)) {
                    findings.adopted.entry(alert.labels.clone()).or_insert(Timestamp::from_secs(*seconds as i64));
                    *claimed = true;
                }
            }
            unclaimed.retain(|sample| !since[&outline(&sample.labels)].1);
        }
    }
}
