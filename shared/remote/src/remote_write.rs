//! Prometheus remote write 1.0.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use async_trait::async_trait;
use http::header::CONTENT_ENCODING;
use http::{HeaderName, HeaderValue, StatusCode};
use nightbell_series::{Histograms, Labels, Timestamp};
use nightbell_wire::{Encoded, Encoder, encode_histograms, histogram_of, size_bound};

use crate::delivery::{Progress, Rejection, Shipment, arrivals, verdict};
use crate::endpoint::{Request, Response};
use crate::{Arrival, Aws, ConfigError, Endpoint, EndpointConfig, OutgoingSample, Rebuff, Receipt, Receiver};

const MAX_SAMPLES: usize = 2000;
/// Snappy's worst case for this much is still under the 1 MB that Amazon Managed Prometheus takes.
const MAX_BYTES: usize = 800 << 10;
/// The protocol forbids sending these again, so what cannot be narrowed down counts as refused.
const REFUSALS: [(StatusCode, Arrival); 2] =
    [(StatusCode::BAD_REQUEST, Arrival::Refused), (StatusCode::CONFLICT, Arrival::Refused)];

/// A remote-write receiver.
pub struct RemoteWriter {
    endpoint: Endpoint,
    extra_labels: Labels,
    /// Whether its flavor keeps the valid samples of a request that it refuses. Prometheus does not.
    keeps_valid: bool,
}

impl RemoteWriter {
    /// The URL is the full one. `extra_labels` are added to each series that lacks them.
    pub fn new(config: &EndpointConfig, extra_labels: Labels, aws: &Aws) -> Result<Self, ConfigError> {
        Ok(Self { endpoint: Endpoint::new(config, aws)?, extra_labels, keeps_valid: config.keeps_valid_samples() })
    }

    async fn post(&self, body: Result<Vec<u8>, snap::Error>) -> Result<(), Rejection> {
        let answer = match body {
            Ok(body) => {
                let version = HeaderName::from_static("x-prometheus-remote-write-version");
                let request = Request::post("", "application/x-protobuf", body)
                    .header(CONTENT_ENCODING, HeaderValue::from_static("snappy"))
                    .header(version, HeaderValue::from_static("0.1.0"));
                self.endpoint.exchange(&request).await
            }
            Err(error) => Err(Rebuff::new(
                Arrival::Failed,
                format!("{}: cannot compress the request: {error}", self.endpoint.place("")),
            )),
        };
        // Mimir's error ids give it away, whatever the flavor says.
        let is_known = |response: &Response| response.mentions("err-mimir-");
        let kept = self.keeps_valid || answer.as_ref().is_ok_and(is_known);
        verdict(&self.endpoint, answer, &REFUSALS).map_err(|r| if kept { r.having_kept_the_rest() } else { r })
    }
}

#[async_trait]
impl Receiver for RemoteWriter {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        self.write_histograms(at, samples, &Histograms::new()).await
    }

    async fn write_histograms(
        &self,
        at: Timestamp,
        samples: &[OutgoingSample<'_>],
        histograms: &Histograms,
    ) -> Receipt {
        let histograms = &encode_histograms(histograms);
        let encoder = Mutex::new(Encoder::new(at, &self.extra_labels).with(histograms, at));
        let write = Write { writer: self, samples, histograms, encoder };
        let mut progress = Progress::new(samples.len());
        progress.deliver(&write, &self.endpoint).await;
        arrivals(std::mem::take(&mut progress.fates), progress.reasons()).into()
    }

    async fn probe(&self) -> Result<(), String> {
        let body = Encoder::new(Timestamp::default(), &self.extra_labels).encode(&[]);
        self.post(body).await.err().and_then(Rejection::outage).map_or(Ok(()), Err)
    }

    async fn write_slots(&self, slots: &[(Timestamp, Vec<OutgoingSample<'_>>)]) -> usize {
        let (mut count, mut bytes) = (0, 0);
        let fitting = slots.iter().take_while(|(_, samples)| {
            count += samples.len();
            bytes += samples.iter().map(|sample| size_bound(sample, &self.extra_labels)).sum::<usize>();
            count <= MAX_SAMPLES && bytes <= MAX_BYTES
        });
        let slots = &slots[..fitting.count()];
        if slots.iter().all(|(_, samples)| samples.is_empty()) {
            return slots.len();
        }
        let body = Encoder::new(Timestamp::default(), &self.extra_labels).encode_slots(slots);
        if self.post(body).await.is_ok() { slots.len() } else { 0 }
    }
}

struct Write<'a> {
    writer: &'a RemoteWriter,
    samples: &'a [OutgoingSample<'a>],
    histograms: &'a Encoded<'a>,
    encoder: Mutex<Encoder<'a>>,
}

impl Shipment for Write<'_> {
    fn batch_end(&self, start: usize) -> usize {
        let mut bytes = 0;
        let fitting = self.samples[start..].iter().take(MAX_SAMPLES).take_while(|sample| {
            bytes += size_bound(sample, &self.writer.extra_labels);
            bytes += histogram_of(sample, self.histograms).map_or(0, <[u8]>::len);
            bytes <= MAX_BYTES
        });
        start + fitting.count().max(1)
    }

    async fn send(&self, items: Range<usize>) -> Result<(), Rejection> {
        let body = self.encoder.lock().unwrap_or_else(PoisonError::into_inner).encode(&self.samples[items]);
        self.writer.post(body).await
    }
}
