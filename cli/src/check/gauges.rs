//! `rate-of-gauge`: `rate`, `irate` and `increase` take each fall of a gauge for a counter's reset.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_remote::{Aws, HttpQuerier};
use nightbell_ruler::Config;
use nightbell_rules::RuleFile;

use super::probe::{Found, Probe, Source, source_of};

pub(super) const WARNING: &str = "rate-of-gauge";

/// The last words of the names of values that only rise, whatever type they are given.
const RISING_ENDS: [&str; 5] = ["count", "sum", "bucket", "offset", "index"];
/// Words that say so anywhere in a name.
const RISING_WORDS: [&str; 12] = [
    "total",
    "counter",
    "cumulative",
    "timestamp",
    "uptime",
    "errors",
    "failures",
    "failed",
    "drop",
    "drops",
    "dropped",
    "restarts",
];
/// And in a description. "Total" is not among them, since it is as often a sum of what there is now.
const RISING_HELP: [&str; 7] =
    ["counter", "cumulative", "accumulated", "monotonic", "since", "unixtime", "number of times"];

pub(super) async fn misread<'a>(probe: &Probe<'a>, config: &Config, aws: &Aws) -> Found<'a> {
    let mut selectors = probe.gather(RuleFile::selectors);
    selectors.retain(|(_, one)| one.counted_by.is_some() && !one.ignores(WARNING) && !probe.is_written(one));
    selectors.retain(|(_, one)| one.metric.as_deref().is_some_and(|metric| !is_named_as_rising(metric)));
    let mut gauges = BTreeMap::new();
    for source in selectors.iter().map(|(_, selector)| source_of(selector)).collect::<BTreeSet<_>>() {
        let found = declared_gauges(&source, config, aws).await.unwrap_or_default();
        gauges.insert(source, found);
    }
    let warnings = selectors.iter().filter_map(|(file, selector)| {
        let (function, metric) = (selector.counted_by?, selector.metric.as_ref()?);
        gauges.get(&source_of(selector))?.get(metric)?;
        let message = format!("`{metric}` is a gauge, and `{function}` takes each fall for a counter's reset");
        let mut warning = selector.warning(WARNING, message);
        warning.hint = Some(format!("use `{}`", if function == "increase" { "delta" } else { "deriv" }));
        Some((*file, warning))
    });
    warnings.collect()
}

/// The metrics that are gauges by every account. `None` for a source that gives no metadata.
async fn declared_gauges((name, additions): &Source, config: &Config, aws: &Aws) -> Option<BTreeSet<String>> {
    let endpoint = name.as_ref().map_or(config.querier.as_ref(), |name| config.datasources.get(name))?;
    let metadata = HttpQuerier::new(endpoint, aws).ok()?.metadata(additions).await.ok()?;
    // An exporter that calls most of its `_total` metrics gauges calls everything that.
    let mut trust = BTreeMap::<&str, i64>::new();
    for (metric, declared) in &metadata {
        *trust.entry(exporter(metric)).or_default() += match declared.first().map(|one| one.kind.as_str()) {
            Some("counter") => 1,
            Some("gauge") if metric.ends_with("_total") => -1,
            _ => 0,
        };
    }
    let is_gauge = |kind: &str, help: String| kind == "gauge" && !RISING_HELP.iter().any(|sign| help.contains(sign));
    let gauges = metadata.iter().filter(|(metric, declared)| {
        let agree = !declared.is_empty() && declared.iter().all(|one| is_gauge(&one.kind, one.help.to_lowercase()));
        agree && trust.get(exporter(metric)).is_some_and(|trust| *trust >= 0)
    });
    Some(gauges.map(|(metric, _)| metric.clone()).collect())
}

/// By convention, the first word of a metric's name.
fn exporter(metric: &str) -> &str {
    metric.split('_').next().unwrap_or_default()
}

fn is_named_as_rising(metric: &str) -> bool {
    let metric = metric.to_lowercase();
    let mut words = metric.rsplit(['_', ':', '.']).peekable();
    words.peek().is_some_and(|last| RISING_ENDS.contains(last)) || words.any(|word| RISING_WORDS.contains(&word))
}
