//! Remote-write requests for a test's input. Unlike a tick's, they have many times for a series, and histograms.

use std::collections::BTreeMap;

use nightbell_series::{Labels, Timestamp};
use prost::encoding::{bytes, double, int32, int64, sint32, string, uint32};

use super::histogram::Histogram;
use super::notation::Point;

/// A request that has grown past this is sent.
pub(super) const REQUEST_BYTES: usize = 4 << 20;

/// A `WriteRequest`. Fields are numbered as in Prometheus's `types.proto`.
#[derive(Default)]
pub(super) struct WriteRequest(Vec<u8>);

fn nested(tag: u32, out: &mut Vec<u8>, fill: impl FnOnce(&mut Vec<u8>)) {
    let mut message = Vec::new();
    fill(&mut message);
    bytes::encode(tag, &message, out);
}

impl WriteRequest {
    pub(super) fn bytes(&self) -> &[u8] {
        &self.0
    }

    /// Adds points of one series, oldest first.
    pub(super) fn push(&mut self, labels: &Labels, points: &[(Timestamp, Point)]) {
        nested(1, &mut self.0, |series| {
            for (name, value) in labels.iter() {
                nested(1, series, |label| {
                    string::encode(1, &name.to_owned(), label);
                    string::encode(2, &value.to_owned(), label);
                });
            }
            for (at, point) in points {
                match point {
                    Point::Missing => {}
                    Point::Float(value) => nested(2, series, |sample| {
                        double::encode(1, value, sample);
                        int64::encode(2, &at.millis(), sample);
                    }),
                    Point::Histogram(histogram) => nested(4, series, |out| encode_histogram(histogram, *at, out)),
                }
            }
        });
    }
}

fn encode_histogram(histogram: &Histogram, at: Timestamp, out: &mut Vec<u8>) {
    double::encode(2, &histogram.count, out);
    double::encode(3, &histogram.sum, out);
    sint32::encode(4, &histogram.schema, out);
    double::encode(5, &histogram.zero_threshold, out);
    double::encode(7, &histogram.zero_count, out);
    encode_buckets(&histogram.negative, (8, 10), out);
    encode_buckets(&histogram.positive, (11, 13), out);
    int32::encode(14, &histogram.reset_hint, out);
    int64::encode(15, &at.millis(), out);
    double::encode_packed(16, &histogram.custom_values, out);
}

/// One span from the first bucket to the last.
fn encode_buckets(buckets: &BTreeMap<i32, f64>, (span_tag, counts_tag): (u32, u32), out: &mut Vec<u8>) {
    let (Some(&first), Some(&last)) = (buckets.keys().next(), buckets.keys().next_back()) else { return };
    nested(span_tag, out, |span| {
        sint32::encode(1, &first, span);
        uint32::encode(2, &(last.abs_diff(first) + 1), span);
    });
    let counts: Vec<f64> = (first..=last).map(|index| buckets.get(&index).copied().unwrap_or(0.0)).collect();
    double::encode_packed(counts_tag, &counts, out);
}
