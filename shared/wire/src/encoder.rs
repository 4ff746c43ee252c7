//! Writes a `WriteRequest` straight from labels, with no message structs between.
//!
//! ```text
//! WriteRequest { 1: repeated TimeSeries }      TimeSeries { 1: repeated Label, 2: repeated Sample }
//! Label { 1: string name, 2: string value }    Sample { 1: double value, 2: int64 timestamp }
//! ```
//!
//! A native histogram takes the place of the `Sample`, as field 4.

use nightbell_series::{Labels, STALE_MARKER, Timestamp, overlay};
use prost::encoding::{WireType, encode_key, encode_varint, encoded_len_varint, int64};

use crate::{Encoded, OutgoingSample};

/// Encodes requests, through the same buffers.
pub struct Encoder<'a> {
    extra_labels: &'a Labels,
    histograms: Option<(&'a Encoded<'a>, Timestamp)>,
    /// The timestamp field, which every sample shares.
    timestamp: Vec<u8>,
    /// The label set that `fields` encodes, and where in it each name's field starts.
    prepared: Option<&'a Labels>,
    fields: Vec<u8>,
    starts: Vec<(&'a str, usize)>,
    series: Vec<u8>,
    message: Vec<u8>,
    compressed: Vec<u8>,
    snappy: snap::raw::Encoder,
}

impl<'a> Encoder<'a> {
    /// For samples of one time. Each series gets the extra labels that it lacks.
    pub fn new(at: Timestamp, extra_labels: &'a Labels) -> Self {
        let mut timestamp = Vec::new();
        int64::encode(2, &at.millis(), &mut timestamp);
        let snappy = snap::raw::Encoder::new();
        let (prepared, fields, starts, series, message, compressed) = Default::default();
        Self {
            extra_labels,
            histograms: None,
            timestamp,
            prepared,
            fields,
            starts,
            series,
            message,
            compressed,
            snappy,
        }
    }

    /// The same, with these in the place of their series's values.
    pub fn with(self, histograms: &'a Encoded<'a>, at: Timestamp) -> Self {
        Self { histograms: Some((histograms, at)), ..self }
    }

    /// One request's body.
    pub fn encode(&mut self, samples: &[OutgoingSample<'a>]) -> Result<Vec<u8>, snap::Error> {
        self.message.clear();
        samples.iter().for_each(|sample| self.push_series(sample));
        self.compress()
    }

    /// One request's body, with samples of several times.
    pub fn encode_slots(mut self, slots: &[(Timestamp, Vec<OutgoingSample<'a>>)]) -> Result<Vec<u8>, snap::Error> {
        for (at, samples) in slots {
            self.timestamp.clear();
            int64::encode(2, &at.millis(), &mut self.timestamp);
            samples.iter().for_each(|sample| self.push_series(sample));
        }
        self.compress()
    }

    fn compress(&mut self) -> Result<Vec<u8>, snap::Error> {
        let room = snap::raw::max_compress_len(self.message.len());
        if self.compressed.len() < room {
            // Zeroed by the allocator, so the pages that compression does not reach are never touched.
            self.compressed = vec![0; room + room / 8];
        }
        let length = self.snappy.compress(&self.message, &mut self.compressed)?;
        Ok(self.compressed[..length].to_vec())
    }

    /// Encodes a label set, unless the sample before had the same one, as an alert's second series does.
    fn prepare(&mut self, labels: &'a Labels) {
        if self.prepared.replace(labels).is_some_and(|last| std::ptr::eq(last, labels)) {
            return;
        }
        self.fields.clear();
        self.starts.clear();
        for (name, value) in overlay(labels.iter().filter(|(_, value)| !value.is_empty()), self.extra_labels.iter()) {
            self.starts.push((name, self.fields.len()));
            push_label(&mut self.fields, name, value);
        }
    }

    fn push_series(&mut self, sample: &OutgoingSample<'a>) {
        self.prepare(sample.labels);
        let start_of = |position: usize| self.starts.get(position).map_or(self.fields.len(), |label| label.1);
        let (series, mut position) = (&mut self.series, 0);
        series.clear();
        for &(name, value) in sample.overrides {
            let before = self.starts[position..].iter().take_while(|label| label.0 < name).count();
            series.extend_from_slice(&self.fields[start_of(position)..start_of(position + before)]);
            position += before;
            position += usize::from(self.starts.get(position).is_some_and(|label| label.0 == name));
            push_label(series, name, value);
        }
        series.extend_from_slice(&self.fields[start_of(position)..]);
        match self.histograms.and_then(|(all, at)| Some((histogram_of(sample, all)?, at.millis()))) {
            Some((histogram, at)) => {
                open_field(series, 4, histogram.len() + int64::encoded_len(15, &at));
                series.extend_from_slice(histogram);
                int64::encode(15, &at, series);
            }
            None => {
                open_field(series, 2, 1 + size_of::<f64>() + self.timestamp.len());
                encode_key(1, WireType::SixtyFourBit, series);
                series.extend_from_slice(&sample.value.to_le_bytes());
                series.extend_from_slice(&self.timestamp);
            }
        }
        open_field(&mut self.message, 1, series.len());
        self.message.extend_from_slice(series);
    }
}

/// A stale marker is a float for every series. The store makes a histogram of it where that is needed.
#[inline]
pub fn histogram_of<'a>(sample: &OutgoingSample<'a>, histograms: &'a Encoded<'a>) -> Option<&'a [u8]> {
    let may_be_one = !histograms.is_empty() && sample.value.to_bits() != STALE_MARKER.to_bits();
    may_be_one.then(|| histograms.get(sample.labels))?.map(Vec::as_slice)
}

/// A label with an empty value is no label.
#[inline]
fn push_label(out: &mut Vec<u8>, name: &str, value: &str) {
    if !value.is_empty() {
        open_field(out, 1, field_size(name.len()) + field_size(value.len()));
        open_field(out, 1, name.len());
        out.extend_from_slice(name.as_bytes());
        open_field(out, 2, value.len());
        out.extend_from_slice(value.as_bytes());
    }
}

/// No less than the encoded size of a sample, without the work of merging its labels.
pub fn size_bound(sample: &OutgoingSample<'_>, extra_labels: &Labels) -> usize {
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
