//! Escaping for HTML, JavaScript and URLs.

use super::unicode::is_printable;
use crate::text::{self, Append};

pub(crate) fn html(source: &[u8], out: &mut Vec<u8>) {
    for &byte in source {
        match byte {
            0 => out.put_char(char::REPLACEMENT_CHARACTER),
            b'"' => out.put("&#34;"),
            b'\'' => out.put("&#39;"),
            b'&' => out.put("&amp;"),
            b'<' => out.put("&lt;"),
            b'>' => out.put("&gt;"),
            _ => out.push(byte),
        }
    }
}

pub(crate) fn js(source: &[u8], out: &mut Vec<u8>) {
    for decoded in text::decode(source) {
        match decoded {
            Err(byte) => out.push(byte),
            Ok(c @ ('\\' | '\'' | '"')) => write!(out, "\\{c}"),
            Ok(c) if "<>&=".contains(c) || !is_printable(c) && c != '\x7f' => write!(out, "\\u{:04X}", u32::from(c)),
            Ok(c) => out.put_char(c),
        }
    }
}

pub(crate) fn query(source: &[u8], out: &mut Vec<u8>) {
    const HEX: &[u8; 16] = b"0123456789ABCDEF";
    for &byte in source {
        match byte {
            b' ' => out.push(b'+'),
            b'-' | b'_' | b'.' | b'~' | b'0'..=b'9' | b'a'..=b'z' | b'A'..=b'Z' => out.push(byte),
            _ => out.extend([b'%', HEX[usize::from(byte >> 4)], HEX[usize::from(byte & 15)]]),
        }
    }
}
