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

    /// Answers a selector of written series, or its `count`, `absent` or `last_over_time`, from the series that are `shown`.
    pub(crate) fn answer(&self, expr: &str, at: Timestamp, shown: &dyn Fn(&Labels) -> bool) -> Option<Vec<Sample>> {
        // The wait for written samples is over once the last series that it names shows.
        if let Some((_, last)) =
            expr.split_once(" and on() count(timestamp({__name__=\"").filter(|_| expr.starts_with("(count"))
        {
            return self.answer(&last.split_once("})")?.0.replacen("\", ", "{", 1), at, shown);
        }
        if let Some(inner) = expr.strip_prefix("count(") {
            let count = self.answer(inner.strip_suffix(')')?, at, shown)?.len();
            return Some(Vec::from_iter((count > 0).then(|| Sample::new(Labels::default(), count as f64))));
        }
        if let Some(inner) = expr.strip_prefix("absent(") {
            let is_absent = self.answer(inner.strip_suffix(')')?, at, shown)?.is_empty();
            return Some(Vec::from_iter(is_absent.then(|| Sample::new(Labels::default(), 1.0))));
        }
        let range = expr.strip_prefix("last_over_time(").and_then(|rest| rest.strip_suffix("])")?.rsplit_once('['));
        let mut found = match range {
            Some((selector, reach)) => self.look_back(&written_selector(selector)?, at, reach.parse().ok()),
            None => self.select(&written_selector(expr)?, at),
        };
        found.retain(|sample| shown(&sample.labels));
        Some(found)
    }

    pub(crate) fn select(&self, wanted: &Labels, at: Timestamp) -> Vec<Sample> {
        self.look_back(wanted, at, None)
    }

    /// A range passes over stale markers.
    fn look_back(&self, wanted: &Labels, at: Timestamp, range: Option<Duration>) -> Vec<Sample> {
        let current = |(labels, samples): (&Labels, &Vec<(Timestamp, f64)>)| {
            let &(time, value) =
                samples.iter().rfind(|(time, value)| *time <= at && (range.is_none() || !is_stale(*value)))?;
            (at - time < range.unwrap_or(Duration::from_mins(5)) && !is_stale(value))
                .then(|| Sample::new(labels.clone(), value))
        };
        let name = wanted.filtered(|name, _| name == "__name__");
        let named =
            self.series.range(name.clone()..).take_while(|(labels, _)| labels.packed().starts_with(name.packed()));
        named.filter(|(labels, _)| labels.contains_all(wanted)).filter_map(current).collect()
    }
}

/// The labels of `name{a="b"}`, if the name is one that rules write.
fn written_selector(expr: &str) -> Option<Labels> {
    let (name, matchers) = expr.trim_end_matches('}').split_once('{').unwrap_or((expr, ""));
    let pairs = matchers.split(',').filter_map(|matcher| matcher.trim().split_once('='));
    let labels =
        Labels::from_pairs([("__name__", name)].into_iter().chain(pairs.map(|(n, v)| (n, v.trim_matches('"')))));
    labels.get("__name__").is_some_and(|name| name.starts_with("ALERTS") || name.starts_with("rec")).then_some(labels)
}
