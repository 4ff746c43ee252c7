//! Writes the body of `POST /api/v2/alerts` straight from labels.

use std::ops::Range;

use nightbell_series::{Labels, overlay};
use serde::Serializer;

use crate::OutgoingAlert;

/// A JSON array of alerts, each with the external labels that it lacks.
pub fn encode_alerts(alerts: &[OutgoingAlert<'_>], external: &Labels) -> Vec<u8> {
    let count = alerts.len();
    let mut out = vec![b'['];
    let (mut start, mut end, mut link) = (Repeated::default(), Repeated::default(), Repeated::default());
    for (index, alert) in alerts.iter().enumerate() {
        if index == 1 {
            out.reserve((out.len() + 16).min(4096) * count);
        }
        out.extend_from_slice(if index == 0 { br#"{"labels":"# } else { br#",{"labels":"# });
        if external.is_empty() {
            push_object(&mut out, alert.labels.iter());
        } else {
            push_object(&mut out, overlay(alert.labels.iter(), external.iter()));
        }
        out.extend_from_slice(br#","annotations":"#);
        push_object(&mut out, alert.annotations.iter());
        start.push(&mut out, alert.starts_at, |out, time| push_field(out, "startsAt", &time.to_string()));
        end.push(&mut out, alert.ends_at, |out, time| push_field(out, "endsAt", &time.to_string()));
        if !alert.generator_url.is_empty() {
            link.push(&mut out, alert.generator_url, |out, url| push_field(out, "generatorURL", url));
        }
        out.push(b'}');
    }
    out.push(b']');
    out
}

/// A field that is mostly the same for a whole rule, and so is copied from the alert before.
#[derive(Default)]
struct Repeated<T> {
    value: Option<T>,
    written: Range<usize>,
}

impl<T: Copy + PartialEq> Repeated<T> {
    fn push(&mut self, out: &mut Vec<u8>, value: T, write: impl FnOnce(&mut Vec<u8>, T)) {
        if self.value == Some(value) {
            return out.extend_from_within(self.written.clone());
        }
        let start = out.len();
        write(out, value);
        *self = Self { value: Some(value), written: start..out.len() };
    }
}

fn push_field(out: &mut Vec<u8>, name: &str, value: &str) {
    out.push(b',');
    push_string(out, name);
    out.push(b':');
    push_string(out, value);
}

/// Few labels need escaping, so it writes them as they are and checks the whole object in one pass.
#[inline]
fn push_object<'a>(out: &mut Vec<u8>, pairs: impl Iterator<Item = (&'a str, &'a str)> + Clone) {
    let (start, mut quotes) = (out.len(), 0);
    out.push(b'{');
    for (name, value) in pairs.clone() {
        if quotes > 0 {
            out.push(b',');
        }
        out.push(b'"');
        out.extend_from_slice(name.as_bytes());
        out.extend_from_slice(b"\":\"");
        out.extend_from_slice(value.as_bytes());
        out.push(b'"');
        quotes += 4;
    }
    out.push(b'}');
    if special_bytes(&out[start..]) != quotes {
        out.truncate(start);
        // Writing strings to a vector cannot fail.
        let _ = serde_json::Serializer::new(out).collect_map(pairs);
    }
}

/// Counts in bytes, a chunk at a time, so that the loop is vectorised.
fn special_bytes(text: &[u8]) -> usize {
    let is_special = |byte: &u8| u8::from((*byte < 0x20) | (*byte == b'"') | (*byte == b'\\'));
    text.chunks(224).map(|chunk| usize::from(chunk.iter().map(is_special).fold(0, u8::wrapping_add))).sum()
}

fn push_string(out: &mut Vec<u8>, text: &str) {
    // Writing a string to a vector cannot fail.
    let _ = serde_json::to_writer(out, text);
}
