//! What scalars and their tags mean to Go's YAML library.

use base64::Engine;

use super::strict::SEPARATORS;
use super::{Style, Value};

/// `tag` is the name of a core tag such as `int`, empty for any other tag, and `None` for no tag.
pub(super) fn resolve(text: &str, style: Style, tag: Option<&str>) -> Result<Value, String> {
    let is_null = matches!(text, "" | "~" | "null" | "Null" | "NULL");
    let fits = match tag {
        None | Some("null") if is_null && (style == Style::Plain || tag.is_some()) => return Ok(Value::Null),
        Some("binary") => return binary(text).map(|text| Value::Scalar(text.into(), style)),
        Some("null") => false,
        Some("int") => integer(&text.replace('_', "")).is_some(),
        Some("float") => number(text).is_some(),
        Some("bool") => matches!(text, "true" | "True" | "TRUE" | "false" | "False" | "FALSE"),
        Some("timestamp") => text.split('-').take(2).filter(|part| part.parse::<u16>().is_ok()).count() == 2,
        _ => true,
    };
    match tag {
        Some(tag) if !fits => Err(format!("`{text}` cannot be read as `!!{tag}`")),
        Some("int" | "float") => Ok(Value::Scalar(text.into(), Style::Plain)),
        Some(tag) if tag != "merge" && style == Style::Plain => Ok(Value::Scalar(text.into(), Style::Block)),
        _ => Ok(Value::Scalar(text.into(), style)),
    }
}

/// Drops the white space around Unicode line separators, as around any line break.
pub(super) fn folded(text: &str, style: Style) -> String {
    let mut folded = String::new();
    for line in text.split_inclusive(SEPARATORS) {
        let line = if folded.is_empty() { line } else { line.trim_start_matches([' ', '\t']) };
        let body = line.strip_suffix(SEPARATORS);
        folded.extend(body.map_or([line, ""], |body| [body.trim_end_matches([' ', '\t']), &line[body.len()..]]));
    }
    if style == Style::Plain { folded.trim_end_matches(SEPARATORS).to_owned() } else { folded }
}

fn binary(text: &str) -> Result<String, String> {
    let bytes = base64::engine::general_purpose::STANDARD.decode(text.replace(['\n', '\r'], ""));
    let bytes = bytes.map_err(|_| "this `!!binary` value is not base64")?;
    String::from_utf8(bytes).map_err(|_| "this `!!binary` value is not UTF-8".into())
}

pub(super) fn flag(text: &str) -> Option<bool> {
    match text {
        "true" | "True" | "TRUE" | "y" | "Y" | "yes" | "Yes" | "YES" | "on" | "On" | "ON" => Some(true),
        "false" | "False" | "FALSE" | "n" | "N" | "no" | "No" | "NO" | "off" | "Off" | "OFF" => Some(false),
        _ => None,
    }
}

pub(super) fn number(text: &str) -> Option<f64> {
    match text {
        ".nan" | ".NaN" | ".NAN" => Some(f64::NAN),
        ".inf" | ".Inf" | ".INF" | "+.inf" | "+.Inf" | "+.INF" => Some(f64::INFINITY),
        "-.inf" | "-.Inf" | "-.INF" => Some(f64::NEG_INFINITY),
        _ if text.starts_with('_') => None,
        _ => {
            let digits = text.replace('_', "");
            integer(&digits).or_else(|| digits.parse().ok().filter(|number: &f64| number.is_finite()))
        }
    }
}

fn integer(text: &str) -> Option<f64> {
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(text);
    let (radix, digits) = match unsigned.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &unsigned[2..]),
        [b'0', b'o' | b'O', ..] => (8, &unsigned[2..]),
        [b'0', b'b' | b'B', ..] => (2, &unsigned[2..]),
        [b'0', ..] => (8, unsigned),
        _ => (10, unsigned),
    };
    let magnitude = u64::from_str_radix(digits, radix).ok().filter(|_| !digits.starts_with('+'))? as f64;
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}
