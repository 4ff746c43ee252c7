//! Alertmanager's API v2, on every replica.

mod batches;

use std::ops::Range;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use async_trait::async_trait;
use batches::Batches;
use futures::StreamExt;
use futures::stream::FuturesUnordered;
use http::StatusCode;
use nightbell_series::Labels;
use tokio::time::Instant;

use crate::delivery::{Progress, Rejection, Shipment, arrivals, verdict};
use crate::endpoint::Request;
use crate::seams::NO_DEADLINE;
use crate::{
    Alertmanagers, Arrival, Arrivals, Aws, ConfigError, Endpoint, EndpointConfig, OutgoingAlert, Receipt, RelabelConfig,
};

const PATH: &str = "/api/v2/alerts";
const BATCH: usize = 256;
/// Once one replica has everything, the others get this long, plus the time that it took, up to the maximum.
const MIN_GRACE: Duration = Duration::from_secs(1);
const MAX_GRACE: Duration = Duration::from_secs(5);
/// Before a 400 Alertmanager stores the valid alerts of the batch. Before a 422 it stores none, so they stay owed.
const REFUSALS: [(StatusCode, Arrival); 2] =
    [(StatusCode::BAD_REQUEST, Arrival::Refused), (StatusCode::UNPROCESSABLE_ENTITY, Arrival::Failed)];

/// One replica's totals since its set was built.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReplicaStats {
    /// Where alerts are posted, without credentials.
    pub url: String,
    /// Alerts that were sent to it, whether or not it took them.
    pub sent: u64,
    /// Of those, the alerts that it did not take.
    pub errors: u64,
    /// Of those, the alerts that no other replica took either.
    pub dropped: u64,
    /// The time spent in requests that ended, retries included.
    pub latency_seconds_sum: f64,
    /// The number of those requests.
    pub latency_count: u64,
}

/// Every replica of one Alertmanager cluster.
pub struct AlertmanagerSet {
    replicas: Vec<Replica>,
    external_labels: Labels,
    relabel_configs: Vec<RelabelConfig>,
}

struct Replica {
    endpoint: Endpoint,
    stats: Mutex<ReplicaStats>,
}

impl Replica {
    fn stats(&self) -> MutexGuard<'_, ReplicaStats> {
        self.stats.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn account(&self, progress: &Progress, overall: &[Arrival]) {
        // Once it is found to be down, the batches that it is spared count as failed sends.
        let is_down = progress.reasons().next().is_some();
        let sent = progress.fates.iter().zip(overall).filter(|(own, _)| **own != Arrival::Untried || is_down);
        let missed = sent.clone().filter(|(own, _)| **own != Arrival::Taken);
        let (errors, dropped) = (missed.clone().count(), missed.filter(|(_, all)| **all != Arrival::Taken).count());
        let mut stats = self.stats();
        stats.sent += sent.count() as u64;
        stats.errors += errors as u64;
        stats.dropped += dropped as u64;
        // The receipt is silent about a replica that another one covered for.
        if errors > 0 && overall.iter().all(|fate| *fate == Arrival::Taken) {
            let error = progress.reasons().next().unwrap_or("it was far slower than another replica");
            tracing::warn!(url = stats.url, alerts = errors, error, "an Alertmanager replica missed alerts");
        }
    }
}

impl AlertmanagerSet {
    /// The URLs are base URLs. Each alert gets the external labels that it lacks, and is then relabelled.
    pub fn new(
        replicas: &[EndpointConfig],
        external_labels: Labels,
        relabel_configs: &[RelabelConfig],
        aws: &Aws,
    ) -> Result<Self, ConfigError> {
        let replicas = replicas.iter().map(|config| {
            let endpoint = Endpoint::new(config, aws)?;
            let stats = ReplicaStats { url: endpoint.place(PATH), ..ReplicaStats::default() };
            Ok(Replica { endpoint, stats: Mutex::new(stats) })
        });
        Ok(Self {
            replicas: replicas.collect::<Result<_, ConfigError>>()?,
            external_labels: external_labels.filtered(|_, value| !value.is_empty()),
            relabel_configs: relabel_configs.to_vec(),
        })
    }

    /// The totals of each replica, in the order they were given.
    pub fn stats(&self) -> Vec<ReplicaStats> {
        self.replicas.iter().map(|replica| replica.stats().clone()).collect()
    }

    async fn fan_out(&self, batches: &Batches<'_>, progress: &mut [Progress]) {
        let started = Instant::now();
        let mut running = FuturesUnordered::new();
        for (replica, progress) in self.replicas.iter().zip(progress) {
            running.push(Posting { replica, batches }.run(progress));
        }
        while let Some(has_everything) = running.next().await {
            if has_everything {
                let grace = MAX_GRACE.min(MIN_GRACE + started.elapsed());
                // Whatever is unfinished then shows in the replica's progress.
                let _ = tokio::time::timeout(grace, running.count()).await;
                return;
            }
        }
    }
}

#[async_trait]
impl Alertmanagers for AlertmanagerSet {
    async fn send(&self, alerts: &[OutgoingAlert<'_>]) -> Receipt {
        self.deliver(alerts, Instant::now() + NO_DEADLINE).await.into()
    }

    async fn deliver(&self, alerts: &[OutgoingAlert<'_>], until: Instant) -> Arrivals {
        // What relabelling drops needs no sending.
        let mut each = vec![Arrival::Taken; alerts.len()];
        if self.replicas.is_empty() {
            return Arrivals { each, error: None };
        }
        let batches = Batches::new(alerts, &self.external_labels, &self.relabel_configs, self.replicas.len());
        let mut progress: Vec<Progress> = self.replicas.iter().map(|_| Progress::new(batches.len())).collect();
        // Whatever is unfinished at the deadline shows in the replicas' progress.
        let _ = tokio::time::timeout_at(until, self.fan_out(&batches, &mut progress)).await;

        let best =
            |item: usize| progress.iter().map(|replica| replica.fates[item]).fold(Arrival::Untried, Arrival::max);
        let overall: Vec<Arrival> = (0..batches.len()).map(best).collect();
        self.replicas.iter().zip(&progress).for_each(|(replica, progress)| replica.account(progress, &overall));
        overall.iter().enumerate().for_each(|(item, fate)| each[batches.position(item)] = *fate);
        arrivals(each, progress.iter().flat_map(Progress::reasons))
    }
}

struct Posting<'a> {
    replica: &'a Replica,
    batches: &'a Batches<'a>,
}

impl Posting<'_> {
    /// Returns whether the replica works and has every alert that it will ever take.
    async fn run(self, progress: &mut Progress) -> bool {
        progress.deliver(&self, &self.replica.endpoint).await;
        progress.fates.contains(&Arrival::Taken) && progress.fates.iter().all(|fate| *fate >= Arrival::Refused)
    }
}

impl Shipment for Posting<'_> {
    fn batch_end(&self, start: usize) -> usize {
        self.batches.len().min(start + BATCH)
    }

    async fn send(&self, items: Range<usize>) -> Result<(), Rejection> {
        let request = Request::post(PATH, "application/json", self.batches.body(items));
        let started = Instant::now();
        let answer = self.replica.endpoint.exchange(&request).await;
        let mut stats = self.replica.stats();
        stats.latency_seconds_sum += started.elapsed().as_secs_f64();
        stats.latency_count += 1;
        verdict(&self.replica.endpoint, answer, &REFUSALS)
    }
}
