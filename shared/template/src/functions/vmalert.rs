//! The functions that vmalert has beyond Prometheus's.

use nightbell_series::Duration;

use super::Parameter::{Any, String as Str};
use super::{Call, Function, humanize};
use crate::go::duration::MILLISECOND;
use crate::go::escape;
use crate::go::quote::quoted;
use crate::text::Append;
use crate::value::{IntType, Value};

pub(crate) static ALL: &[Function] = &[
    Function::new("queryEscape", &[Str], |call| call.rewrites(escape::query)),
    Function::new("pathEscape", &[Str], |call| call.rewrites(path)),
    Function::new("crlfEscape", &[Str], |call| call.rewrites(line_breaks)),
    Function::new("quotesEscape", &[Str], |call| call.rewrites(inside_json_string)),
    Function::new("jsonEscape", &[Str], |call| call.rewrites(json_string)),
    Function::new("htmlEscape", &[Str], |call| call.rewrites(html)),
    Function::new("parseDuration", &[Str], |call| Ok(Value::Float(duration(call)?.seconds()))),
    Function::new("parseDurationTime", &[Str], |call| {
        Ok(Value::Int(duration(call)?.millis() * MILLISECOND, IntType::Duration))
    }),
    Function::new("formatTime", &[Str, Any], |call| {
        let time = humanize::time(humanize::number(&call.arguments[1])?)?;
        call.writes(|all, out| time.format(all[0].bytes(), out))
    }),
];

fn duration(call: &Call<'_, '_>) -> Result<Duration, String> {
    let text = call.text(0);
    Duration::from_metricsql(&text).ok_or_else(|| format!("cannot parse duration {}", quoted(&*text)))
}

/// As Go's `url.PathEscape`.
fn path(source: &[u8], out: &mut Vec<u8>) {
    for &byte in source {
        match byte {
            b'$' | b'&' | b'+' | b':' | b'=' | b'@' => out.push(byte),
            b' ' => out.put("%20"),
            _ => escape::query(&[byte], out),
        }
    }
}

fn line_breaks(source: &[u8], out: &mut Vec<u8>) {
    for &byte in source {
        match byte {
            b'\n' => out.put("\\n"),
            b'\r' => out.put("\\r"),
            _ => out.push(byte),
        }
    }
}

fn inside_json_string(source: &[u8], out: &mut Vec<u8>) {
    for &byte in source {
        match byte {
            b'"' | b'\\' => out.extend([b'\\', byte]),
            b'\t' => out.put("\\t"),
            0x08 => out.put("\\b"),
            0x0c => out.put("\\f"),
            b'\n' | b'\r' => line_breaks(&[byte], out),
            ..0x20 | b'<' | b'\'' => write!(out, "\\u{byte:04x}"),
            _ => out.push(byte),
        }
    }
}

fn json_string(source: &[u8], out: &mut Vec<u8>) {
    out.push(b'"');
    inside_json_string(source, out);
    out.push(b'"');
}

fn html(source: &[u8], out: &mut Vec<u8>) {
    for &byte in source {
        match byte {
            b'"' => out.put("&quot;"),
            0 => out.push(byte),
            _ => escape::html(&[byte], out),
        }
    }
}
