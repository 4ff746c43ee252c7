//! Writes the body of `POST /api/v2/alerts` straight from labels.

use std::io::Write;

use nightbell_series::Labels;

use crate::OutgoingAlert;
use crate::overlay::overlay;

/// A JSON array of alerts, each with the external labels that it lacks.
pub(super) fn encode<'a>(alerts: impl ExactSizeIterator<Item = OutgoingAlert<'a>>, external: &'a Labels) -> Vec<u8> {
    let count = alerts.len();
    let mut out = vec![b'['];
    // What follows the annotations is mostly the same for a whole rule, so it is copied from the alert before.
    let (mut last_ending, mut written) = (None, 0..0);
    for (index, alert) in alerts.enumerate() {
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
        let ending = Some((alert.starts_at, alert.ends_at, alert.generator_url));
        if ending == last_ending {
            out.extend_from_within(written.clone());
        } else {
            let start = out.len();
            push_ending(&mut out, &alert);
            (last_ending, written) = (ending, start..out.len());
        }
    }
    out.push(b']');
    out
}

fn push_ending(out: &mut Vec<u8>, alert: &OutgoingAlert<'_>) {
    // Writing to a vector cannot fail.
    let _ = write!(out, r#","startsAt":"{}","endsAt":"{}""#, alert.starts_at, alert.ends_at);
    if !alert.generator_url.is_empty() {
        out.extend_from_slice(br#","generatorURL":"#);
        push_string(out, alert.generator_url);
    }
    out.push(b'}');
}

#[inline]
fn push_object<'a>(out: &mut Vec<u8>, pairs: impl Iterator<Item = (&'a str, &'a str)>) {
    out.push(b'{');
    for (index, (name, value)) in pairs.enumerate() {
        if index > 0 {
            out.push(b',');
        }
        push_string(out, name);
        out.push(b':');
        push_string(out, value);
    }
    out.push(b'}');
}

#[inline]
fn push_string(out: &mut Vec<u8>, text: &str) {
    // No early exit, so that the scan is vectorised.
    if text.bytes().fold(false, |found, byte| found | (byte < 0x20) | (byte == b'"') | (byte == b'\\')) {
        // Writing a string to a vector cannot fail.
        let _ = serde_json::to_writer(&mut *out, text);
    } else {
        out.reserve(text.len() + 2);
        out.push(b'"');
        out.extend_from_slice(text.as_bytes());
        out.push(b'"');
    }
}
