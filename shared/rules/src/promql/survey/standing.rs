//! Tells from its words whether a selector has series when all is well. Where that is not plain, it may have none.

use nightbell_series::METRIC_NAME;

use crate::promql::VectorSelector;

/// The last words of the names of measurements, which are exported whatever their value.
const MEASUREMENTS: &str = "up success healthy seconds milliseconds bytes ratio percent percentage celsius volts \
    watts temperature depth length size usage utilization latency lag load1 load5 load15 free available connections \
    goroutines threads fds replicas";

/// Parts of the names of series that may appear only with trouble, or to carry labels.
const OCCASIONAL: [&str; 8] = ["err", "fail", "alert", "info", "reason", "stuck", "invalid", "violat"];

/// Labels that say which thing is measured. Any other may say what state it is in.
const IDENTITIES: &str = "job instance cluster namespace service pod container node host env environment region zone \
    app team device mountpoint fstype queue topic";

/// Whether it is the series that Prometheus writes for each target, or the one of the blackbox exporter.
pub(super) fn is_health(selector: &VectorSelector) -> bool {
    matches!(selector.metric(), Some("up" | "probe_success"))
}

/// A recorded metric counts as one, since only its own rule can tell.
pub(super) fn is_standing(selector: &VectorSelector) -> bool {
    let Some(metric) = selector.metric() else { return false };
    let last = metric.rsplit('_').next().unwrap_or_default();
    let is_measured = lists(MEASUREMENTS, last) && !OCCASIONAL.iter().any(|part| metric.contains(part));
    let picks_things = selector.matchers.iter().all(|it| it.name == METRIC_NAME || lists(IDENTITIES, &it.name));
    is_health(selector) || picks_things && (is_measured || last == "total" || metric.contains(':'))
}

fn lists(words: &str, word: &str) -> bool {
    words.split(' ').any(|listed| listed == word)
}
