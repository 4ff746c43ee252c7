//! Alertmanager's API v2, on every replica.

mod batches;
mod json;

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

use crate::delivery::{Fate, Progress, Rejection, Shipment, receipt, verdict};
use crate::endpoint::Request;
use crate::{Alertmanagers, Aws, ConfigError, Endpoint, EndpointConfig, OutgoingAlert, Receipt, RelabelConfig};

const PATH: &str = "/api/v2/alerts";
const BATCH: usize = 256;
/// Once one replica has everything, the others get this long, plus the time that it took, up to the maximum.
const MIN_GRACE: Duration = Duration::from_secs(1);
const MAX_GRACE: Duration = Duration::from_secs(5);
/// Before a 400 Alertmanager stores the valid alerts of the batch. Before a 422 it stores none, so they stay owed.
const REFUSALS: [(StatusCode, Fate); 2] =
    [(StatusCode::BAD_REQUEST, Fate::Refused), (StatusCode::UNPROCESSABLE_ENTITY, Fate::Failed)];

/// One replica's totals since its set was built.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ReplicaStats {
    /// Where alerts are posted, without credentials.
    pub url: String,
    /// Alerts that it took.
    pub sent: u64,
    /// Alerts that it did not take, for whatever reason.
    pub errors: u64,
    /// Of those, the alerts that will not be offered again: it refused them, or another replica settled them.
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

    fn account(&self, progress: &Progress, overall: &[Fate]) {
        let missed = progress.fates.iter().zip(overall).filter(|(own, _)| **own != Fate::Taken);
        let (errors, dropped) = (missed.clone().count(), missed.filter(|(_, all)| **all != Fate::Failed).count());
        let mut stats = self.stats();
        stats.sent += (overall.len() - errors) as u64;
        stats.errors += errors as u64;
        stats.dropped += dropped as u64;
        // The receipt is silent about a replica that another one covered for.
        if errors > 0 && overall.iter().all(|fate| *fate == Fate::Taken) {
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
        if self.replicas.is_empty() {
            return Receipt::default();
        }
        let batches = Batches::new(alerts, &self.external_labels, &self.relabel_configs, self.replicas.len());
        let mut progress: Vec<Progress> = self.replicas.iter().map(|_| Progress::new(batches.len())).collect();
        self.fan_out(&batches, &mut progress).await;

        let best = |item: usize| progress.iter().map(|replica| replica.fates[item]).fold(Fate::Failed, Fate::max);
        let overall: Vec<Fate> = (0..batches.len()).map(best).collect();
        self.replicas.iter().zip(&progress).for_each(|(replica, progress)| replica.account(progress, &overall));
        let fates = overall.iter().enumerate().map(|(item, fate)| (batches.position(item), *fate));
        receipt(fates, progress.iter().flat_map(Progress::reasons))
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
        progress.fates.contains(&Fate::Taken) && !progress.fates.contains(&Fate::Failed)
    }
}

impl Shipment for Posting<'_> {
    fn batch_end(&self, start: usize) -> usize {
        self.batches.len().min(start + BATCH)
    }

    async fn send(&self, items: Range<usize>) -> Result<(), Rejection> {
        let request = Request::post(PATH, "application/json", self.batches.body(items));
        let started = Instant::now();
        let answer = self.replica.endpoint.send(&request).await;
        let mut stats = self.replica.stats();
        stats.latency_seconds_sum += started.elapsed().as_secs_f64();
        stats.latency_count += 1;
        verdict(&self.replica.endpoint, answer, &REFUSALS)
    }
}
