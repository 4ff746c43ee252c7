//! Prometheus remote write 1.0.

mod encoder;

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use async_trait::async_trait;
use encoder::Encoder;
use http::header::CONTENT_ENCODING;
use http::{HeaderName, HeaderValue, StatusCode};
use nightbell_series::{Labels, Timestamp};

use crate::delivery::{Fate, Progress, Rejection, Shipment, receipt, verdict};
use crate::endpoint::Request;
use crate::{Aws, ConfigError, Endpoint, EndpointConfig, OutgoingSample, Receipt, Receiver};

const MAX_SAMPLES: usize = 2000;
/// Snappy's worst case for this much is still under the 1 MB that Amazon Managed Prometheus takes.
const MAX_BYTES: usize = 800 << 10;
/// The protocol forbids sending these again, so what cannot be narrowed down counts as refused.
const REFUSALS: [(StatusCode, Fate); 2] =
    [(StatusCode::BAD_REQUEST, Fate::Refused), (StatusCode::CONFLICT, Fate::Refused)];

/// A remote-write receiver.
pub struct RemoteWriter {
    endpoint: Endpoint,
    extra_labels: Labels,
}

impl RemoteWriter {
    /// The URL is the full one. `extra_labels` are added to each series that lacks them.
    pub fn new(config: &EndpointConfig, extra_labels: Labels, aws: &Aws) -> Result<Self, ConfigError> {
        Ok(Self { endpoint: Endpoint::new(config, aws)?, extra_labels })
    }
}

#[async_trait]
impl Receiver for RemoteWriter {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        let write = Write { writer: self, samples, encoder: Mutex::new(Encoder::new(at, &self.extra_labels)) };
        let mut progress = Progress::new(samples.len());
        progress.deliver(&write, &self.endpoint).await;
        receipt(progress.fates.iter().copied().enumerate(), progress.reasons())
    }
}

struct Write<'a> {
    writer: &'a RemoteWriter,
    samples: &'a [OutgoingSample<'a>],
    encoder: Mutex<Encoder<'a>>,
}

impl Shipment for Write<'_> {
    fn batch_end(&self, start: usize) -> usize {
        let mut bytes = 0;
        let fitting = self.samples[start..].iter().take(MAX_SAMPLES).take_while(|sample| {
            bytes += encoder::size_bound(sample, &self.writer.extra_labels);
            bytes <= MAX_BYTES
        });
        start + fitting.count().max(1)
    }

    async fn send(&self, items: Range<usize>) -> Result<(), Rejection> {
        let endpoint = &self.writer.endpoint;
        let body = self.encoder.lock().unwrap_or_else(PoisonError::into_inner).encode(&self.samples[items]);
        let answer = match body {
            Ok(body) => {
                let version = HeaderName::from_static("x-prometheus-remote-write-version");
                let request = Request::post("", "application/x-protobuf", body)
                    .header(CONTENT_ENCODING, HeaderValue::from_static("snappy"))
                    .header(version, HeaderValue::from_static("0.1.0"));
                endpoint.send(&request).await
            }
            Err(error) => Err(format!("{}: cannot compress the request: {error}", endpoint.place(""))),
        };
        verdict(endpoint, answer, &REFUSALS)
    }
}
