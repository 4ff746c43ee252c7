//! Collects what many ticks write, while no rule reads it, and sends it in a few requests.

use std::collections::HashMap;
use std::sync::Arc;

use async_trait::async_trait;
use nightbell_remote::{OutgoingSample, Receipt, Receiver};
use nightbell_series::{Histograms, Labels, Timestamp};
use tokio::sync::Mutex;

use super::notation::Point;
use super::prometheus::Prometheus;
use super::wire::{REQUEST_BYTES, WriteRequest};

const MOST_SAMPLES: usize = 100_000;

/// It tells every tick that its samples were taken. [`Backlog::finish`] says whether that was true.
pub(super) struct Backlog {
    server: Arc<Prometheus>,
    direct: Arc<dyn Receiver>,
    held: Mutex<Held>,
}

#[derive(Default)]
struct Held {
    /// In the order of their first samples, which becomes the order in which Prometheus adds them up.
    series: Vec<Series>,
    positions: HashMap<Labels, usize>,
    samples: usize,
    /// Prometheus stores a request's floats before its histograms, so after the first nothing more is held.
    saw_histogram: bool,
    lost_some: bool,
}

struct Series {
    labels: Labels,
    points: Vec<(Timestamp, Point)>,
    /// The time and the bits of its newest sample, sent or not.
    newest: Option<(Timestamp, u64)>,
}

impl Backlog {
    pub(super) fn new(server: Arc<Prometheus>, direct: Arc<dyn Receiver>) -> Self {
        Self { server, direct, held: Mutex::default() }
    }

    /// Sends what is left, and returns whether every sample is stored.
    pub(super) async fn finish(&self) -> bool {
        let mut held = self.held.lock().await;
        held.send(&self.server).await;
        !held.lost_some
    }
}

impl Held {
    fn add(&mut self, at: Timestamp, sample: &OutgoingSample<'_>) {
        let labels = match sample.overrides {
            [] => sample.labels.clone(),
            overrides => sample.labels.with(overrides.iter().copied()),
        };
        let position = *self.positions.entry(labels).or_insert_with_key(|labels| {
            self.series.push(Series { labels: labels.clone(), points: Vec::new(), newest: None });
            self.series.len() - 1
        });
        let (series, new) = (&mut self.series[position], (at, sample.value.to_bits()));
        match series.newest {
            // Within one request Prometheus would drop it without a word.
            Some(newest) if newest.0 >= at => self.lost_some |= newest != new,
            _ => {
                series.newest = Some(new);
                series.points.push((at, Point::Float(sample.value)));
                self.samples += 1;
            }
        }
    }

    async fn send(&mut self, server: &Prometheus) {
        let mut request = WriteRequest::default();
        for series in self.series.iter_mut().filter(|series| !series.points.is_empty()) {
            if request.bytes().len() > REQUEST_BYTES {
                self.lost_some |= server.write(&std::mem::take(&mut request)).await.is_err();
            }
            request.push(&series.labels, &std::mem::take(&mut series.points));
        }
        if std::mem::take(&mut self.samples) > 0 {
            self.lost_some |= server.write(&request).await.is_err();
        }
    }
}

#[async_trait]
impl Receiver for Backlog {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        self.write_histograms(at, samples, &Histograms::new()).await
    }

    async fn write_histograms(
        &self,
        at: Timestamp,
        samples: &[OutgoingSample<'_>],
        histograms: &Histograms,
    ) -> Receipt {
        let mut held = self.held.lock().await;
        held.saw_histogram |= !histograms.is_empty();
        if held.saw_histogram || held.samples >= MOST_SAMPLES {
            held.send(&self.server).await;
        }
        if held.saw_histogram {
            return self.direct.write_histograms(at, samples, histograms).await;
        }
        samples.iter().for_each(|sample| held.add(at, sample));
        Receipt::default()
    }
}
