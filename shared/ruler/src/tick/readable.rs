//! Writes the samples that a later rule reads, and waits until the querier shows them.

use std::time::Duration;

use nightbell_engine::{Outcome, RuleState};
use nightbell_remote::OutgoingSample;
use nightbell_series::{Labels, METRIC_NAME, Timestamp};
use tokio::time::{Instant, sleep, timeout_at};

use super::deliver::samples_of;
use super::evaluate::Evaluation;

const FIRST_PAUSE: Duration = Duration::from_millis(25);
const LONGEST_PAUSE: Duration = Duration::from_millis(500);

/// Samples that went out before the commit.
pub(super) struct EarlyWrite {
    /// The state that they came from.
    pub(super) state: RuleState,
    /// How many there were.
    pub(super) samples: usize,
    /// The receiver needs none of them again.
    pub(super) written: bool,
    /// Why later rules may not have seen them.
    pub(super) error: Option<String>,
}

impl Evaluation<'_> {
    pub(super) async fn write_early(&self, state: RuleState, outcome: &Outcome) -> EarlyWrite {
        let samples: Vec<_> = samples_of(&state, Some(outcome.recorded()), self.moment.at).collect();
        let (written, error) = match &self.ruler.remotes.receiver {
            Some(receiver) if !samples.is_empty() => {
                match timeout_at(self.deadlines.queries, receiver.write(self.sample_time, &samples)).await {
                    Ok(receipt) if receipt.error.is_some() => (receipt.failed.is_empty(), receipt.error),
                    Ok(_) => (true, self.wait_until_readable(&samples).await.err()),
                    Err(_) => (false, Some("the remote write ran out of time".into())),
                }
            }
            _ => (true, None),
        };
        EarlyWrite { samples: samples.len(), state, written, error }
    }

    async fn wait_until_readable(&self, samples: &[OutgoingSample<'_>]) -> Result<(), String> {
        let bound = self.ruler.config.wait_until_readable;
        if bound.is_zero() {
            return Ok(());
        }
        let probe = probe(samples, self.sample_time);
        let give_up = self.deadlines.extras.min(Instant::now() + bound.to_std());
        let mut pause = FIRST_PAUSE;
        loop {
            let shown = self.optional_query(&probe, self.sample_time).await;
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
