//! Keeps written samples by Prometheus's rules: in order, one value for a time, five minutes of lookback.

use std::collections::BTreeMap;

use nightbell_series::{Duration, Labels, STALE_MARKER, Sample, Timestamp};

#[derive(Default)]
pub(crate) struct MetricStore {
    pub(crate) series: BTreeMap<Labels, Vec<(Timestamp, f64)>>,
}

pub(crate) fn is_stale(value: f64) -> bool {
    value.to_bits() == STALE_MARKER.to_bits()
}

impl MetricStore {
    /// The error is the store's reason.
    pub(crate) fn append(&mut self, labels: Labels, at: Timestamp, value: f64) -> Result<(), &'static str> {
        let samples = self.series.entry(labels).or_default();
        match samples.last() {
            Some(&(last, _)) if last > at => return Err("out of order sample"),
            Some(&(last, known)) if last == at && known.to_bits() != value.to_bits() => {
                return Err("duplicate sample for timestamp");
            }
            Some(&(last, _)) if last == at => {}
            _ => samples.push((at, value)),
        }
        Ok(())
    }

    pub(crate) fn select(&self, wanted: &Labels, at: Timestamp) -> Vec<Sample> {
        let current = |(labels, samples): (&Labels, &Vec<(Timestamp, f64)>)| {
            let &(time, value) = samples.iter().rfind(|(time, _)| *time <= at)?;
            (at - time < Duration::from_mins(5) && !is_stale(value)).then(|| Sample::new(labels.clone(), value))
        };
        let name = wanted.filtered(|name, _| name == "__name__");
        let named =
            self.series.range(name.clone()..).take_while(|(labels, _)| labels.packed().starts_with(name.packed()));
        named.filter(|(labels, _)| labels.contains_all(wanted)).filter_map(current).collect()
    }
}

/// The labels of `name{a="b"}`, if the name is one that rules write.
pub(crate) fn written_selector(expr: &str) -> Option<Labels> {
    let (name, matchers) = expr.trim_end_matches('}').split_once('{').unwrap_or((expr, ""));
    let pairs = matchers.split(',').filter_map(|matcher| matcher.trim().split_once('='));
    let labels =
        Labels::from_pairs([("__name__", name)].into_iter().chain(pairs.map(|(n, v)| (n, v.trim_matches('"')))));
    labels.get("__name__").is_some_and(|name| name.starts_with("ALERTS") || name.starts_with("rec")).then_some(labels)
}
