//! Writes a `WriteRequest` straight from labels, with no message structs between.
//!
//! ```text
//! WriteRequest { 1: repeated TimeSeries }      TimeSeries { 1: repeated Label, 2: repeated Sample }
//! Label { 1: string name, 2: string value }    Sample { 1: double value, 2: int64 timestamp }
//! ```

use nightbell_series::{Labels, Timestamp};
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, int64};

use crate::OutgoingSample;
use crate::overlay::overlay;

pub(super) struct Encoder<'a> {
    extra_labels: &'a Labels,
    /// The timestamp field, which every sample shares.
    timestamp: Vec<u8>,
    pairs: Vec<(&'a str, &'a str)>,
    message: Vec<u8>,
    compressed: Vec<u8>,
    snappy: snap::raw::Encoder,
}

impl<'a> Encoder<'a> {
    pub(super) fn new(at: Timestamp, extra_labels: &'a Labels) -> Self {
        let mut timestamp = Vec::new();
        int64::encode(2, &at.millis(), &mut timestamp);
        let snappy = snap::raw::Encoder::new();
        Self { extra_labels, timestamp, pairs: Vec::new(), message: Vec::new(), compressed: Vec::new(), snappy }
    }

    /// One request's body.
    pub(super) fn encode(&mut self, samples: &[OutgoingSample<'a>]) -> Result<Vec<u8>, snap::Error> {
        self.message.clear();
        samples.iter().for_each(|sample| self.push_series(sample));
        let room = snap::raw::max_compress_len(self.message.len());
        if self.compressed.len() < room {
            // Zeroed by the allocator, so the pages that compression does not reach are never touched.
            self.compressed = vec![0; room + room / 8];
        }
        let length = self.snappy.compress(&self.message, &mut self.compressed)?;
        Ok(self.compressed[..length].to_vec())
    }

    fn push_series(&mut self, sample: &OutgoingSample<'a>) {
        let own =
            overlay(sample.overrides.iter().copied(), sample.labels.iter()).filter(|(_, value)| !value.is_empty());
        self.pairs.clear();
        if self.extra_labels.is_empty() {
            self.pairs.extend(own);
        } else {
            self.pairs.extend(overlay(own, self.extra_labels.iter()).filter(|(_, value)| !value.is_empty()));
        }
        let label_size = |(name, value): (&str, &str)| field_size(name.len()) + field_size(value.len());
        let labels_size: usize = self.pairs.iter().map(|&pair| field_size(label_size(pair))).sum();
        let sample_size = 1 + size_of::<f64>() + self.timestamp.len();

        let out = &mut self.message;
        open_field(out, 1, labels_size + field_size(sample_size));
        for &(name, value) in &self.pairs {
            open_field(out, 1, label_size((name, value)));
            open_field(out, 1, name.len());
            out.extend_from_slice(name.as_bytes());
            open_field(out, 2, value.len());
            out.extend_from_slice(value.as_bytes());
        }
        open_field(out, 2, sample_size);
        encode_key(1, WireType::SixtyFourBit, out);
        out.extend_from_slice(&sample.value.to_le_bytes());
        out.extend_from_slice(&self.timestamp);
    }
}

/// No less than the encoded size of a sample, without the work of merging its labels.
pub(super) fn size_bound(sample: &OutgoingSample<'_>, extra_labels: &Labels) -> usize {
    // A packed pair is at least 4 bytes and gains 4 when encoded; long ones gain far less than their length.
    let packed = 2 * (sample.labels.packed().len() + extra_labels.packed().len());
    let overrides: usize = sample.overrides.iter().map(|(name, value)| name.len() + value.len() + 15).sum();
    packed + overrides + 32
}

#[inline]
fn field_size(length: usize) -> usize {
    length + if length < 0x80 { 2 } else { 1 + encoded_len_varint(length as u64) }
}

/// Writes the key and the length of a length-delimited field.
#[inline]
fn open_field(out: &mut Vec<u8>, number: u8, length: usize) {
    if length < 0x80 {
        out.extend_from_slice(&[number << 3 | WireType::LengthDelimited as u8, length as u8]);
    } else {
        encode_key(number.into(), WireType::LengthDelimited, out);
        encode_varint(length as u64, out);
    }
}
