//! Waits until the querier shows the samples that a later rule reads.

use std::time::Duration;

use nightbell_remote::OutgoingSample;
use nightbell_series::{Labels, METRIC_NAME, Timestamp};
use tokio::time::{Instant, sleep};

use super::ask::Asker;

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

pub(super) async fn wait_until_readable(
    asker: &Asker<'_>,
    samples: &[OutgoingSample<'_>],
    at: Timestamp,
) -> Result<(), String> {
    let (bound, extras) = (asker.services.config.wait_until_readable, asker.tick.deadlines.extras);
    if bound.is_zero() || samples.is_empty() {
        return Ok(());
    }
    let probe = probe(samples, at);
    let give_up = extras.min(Instant::now() + bound.to_std());
    let mut pause = FIRST_PAUSE;
    loop {
        // A rule that used most of the tick still gets one look.
        let shown = asker.aside(&probe, at, asker.tick.deadlines.samples).await;
        if !shown.map_err(|error| format!("cannot check that its samples are readable: {error}"))?.is_empty() {
            return Ok(());
        }
        if Instant::now() + pause > give_up {
            return Err(format!(
                "its samples were not readable in time for later rules; wait_until_readable is {bound}"
            ));
        }
        sleep(pause).await;
        pause = LONGEST_PAUSE.min(pause * 2);
    }
}

/// A query with a result only once the live samples show at their time and the last ended series has gone.
fn probe(samples: &[OutgoingSample<'_>], at: Timestamp) -> String {
    let series = |sample: &OutgoingSample<'_>| sample.labels.with(sample.overrides.iter().copied());
    let fresh = |labels: &Labels| format!("(timestamp({}) > {:.4})", labels.selector(), at.seconds() - 0.0005);
    let is_marker = |sample: &&OutgoingSample<'_>| sample.value.to_bits() == nightbell_series::STALE_MARKER.to_bits();
    let mut live = samples.iter().filter(|sample| !is_marker(sample));
    let mut probe = match live.clone().next_back() {
        Some(last) => {
            let alert_name = last.labels.get("alertname");
            let alike =
                live.by_ref().filter(|s| s.overrides == last.overrides && s.labels.get("alertname") == alert_name);
            let family = series(last).filtered(|name, _| name == METRIC_NAME || name == "alertname");
            format!("(count{} >= {} and on() count{})", fresh(&family), alike.count(), fresh(&series(last)))
        }
        None => "vector(1)".to_owned(),
    };
    if let Some(ended) = samples.iter().rfind(is_marker).map(series) {
        probe += &format!(" unless on() count({} unless {})", ended.selector(), fresh(&ended));
    }
    probe
}
