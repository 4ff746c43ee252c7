//! Lets a rule with no state carry on the timers that an earlier ruler left in `ALERTS_FOR_STATE`.

use std::collections::{BTreeSet, HashMap};

use nightbell_series::{Duration, Labels, METRIC_NAME, Sample, Timestamp};

use crate::expand::ALERT_NAME;
use crate::outcome::Body;
use crate::{ALERTS_FOR_STATE, Outcome, Rule};

/// How far back a plain selector sees.
const LOOKBACK: Duration = Duration::from_mins(5);
/// Thanos Receive and vmalert set these on what is written, whatever an alert had.
const OVERWRITTEN: [&str; 2] = ["tenant_id", "alertgroup"];

impl Rule {
    /// The query for its alerts' timers, in a group with this interval.
    pub fn adoption_query(&self, interval: Duration) -> String {
        let selector = Labels::from_pairs([(METRIC_NAME, ALERTS_FOR_STATE), (ALERT_NAME, &self.spec.name)]).selector();
        // A range passes over stale markers. An alert that had ended has no sample from the last evaluation, though.
        match interval + LOOKBACK.min(Duration::from_secs(interval.millis() / 2000)) {
            reach if reach > LOOKBACK => format!("last_over_time({selector}[{reach}])"),
            _ => selector,
        }
    }
}

impl Outcome {
    /// Takes `activeAt` from `ALERTS_FOR_STATE`, whose series may carry labels that the writer or the store has added.
    pub fn adopt(&mut self, stored: &[Sample], external_labels: &Labels) {
        self.adopt_beside(stored, external_labels, &BTreeSet::new());
    }

    /// The same, for a rule whose namesakes' alerts differ from its own in these labels.
    pub fn adopt_beside(&mut self, stored: &[Sample], external_labels: &Labels, distinctions: &BTreeSet<String>) {
        let Body::Alerts(findings) = &mut self.body else { return };
        let mut unclaimed: Vec<&Sample> =
            stored.iter().filter(|one| one.value.is_finite() && one.value > 0.0).collect();
        if unclaimed.is_empty() {
            return;
        }
        // Another value of an external label means another ruler's alert.
        let own = findings.active.iter().flat_map(|alert| alert.labels.iter()).chain(external_labels.iter());
        let telling: BTreeSet<&str> = own.map(|(name, _)| name).chain(distinctions.iter().map(|n| &**n)).collect();
        let passes: [&dyn Fn(&str) -> bool; 3] =
            [&|name| name != METRIC_NAME, &|name| telling.contains(name), &|name| {
                telling.contains(name) && (distinctions.contains(name) || !OVERWRITTEN.contains(&name))
            }];
        for counts in passes {
            let outline = |labels: &Labels| labels.filtered(|n, v| counts(n) && external_labels.get(n) != Some(v));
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
