//! Bytes to text: UTF-8, or UTF-16 with a byte-order mark.

use std::sync::Arc;

use crate::report::{Problem, Source};

/// The largest file that is read.
pub const MAX_FILE_BYTES: usize = 8 << 20;

pub(crate) fn decode(bytes: &[u8]) -> Result<Arc<Source>, Problem> {
    if bytes.len() > MAX_FILE_BYTES {
        let message = format!("the file is larger than {} MiB", MAX_FILE_BYTES >> 20);
        return Err(Source::new(String::new()).place(0..0).problem("limit", message).hint("split it into several"));
    }
    let (text, fault) = match bytes {
        [0xff, 0xfe, 0, 0, ..] | [0, 0, 0xfe, 0xff, ..] => (String::new(), Some((0, "the file is UTF-32".into()))),
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => utf8(rest),
    };
    let source = Source::new(text);
    if let Some((offset, message)) = fault {
        return Err(source.place(offset..offset).problem("encoding", message).hint("save the file as UTF-8"));
    }
    match source.text().char_indices().find(|(_, c)| !is_allowed(*c)) {
        None => Ok(source),
        Some((offset, c)) => {
            let message = format!("the control character U+{:04X} is not allowed in YAML", u32::from(c));
            Err(source.place(offset..offset).problem("encoding", message).hint(match c {
                '\0' => "the file may be UTF-16 without a byte-order mark; save it as UTF-8",
                _ => "remove it, or write it as an escape in a double-quoted string",
            }))
        }
    }
}

fn is_allowed(c: char) -> bool {
    matches!(c, '\t' | '\n' | '\r' | ' '..='~' | '\u{85}' | '\u{a0}'..='\u{fffd}' | '\u{10000}'..)
}

/// The text, mended where it must be so that the faulty line can be shown, and the first fault.
type Decoded = (String, Option<(usize, String)>);

fn utf8(bytes: &[u8]) -> Decoded {
    let fault = std::str::from_utf8(bytes).err().map(|error| {
        let offset = error.valid_up_to();
        (offset, format!("the byte 0x{:02X} is not valid UTF-8", bytes[offset]))
    });
    (String::from_utf8_lossy(bytes).into_owned(), fault)
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Decoded {
    let (pairs, odd) = bytes.as_chunks();
    let (mut text, mut fault) = (String::new(), None);
    for decoded in char::decode_utf16(pairs.iter().copied().map(unit)) {
        fault = fault.or(decoded.is_err().then_some(text.len()));
        text.push(decoded.unwrap_or(char::REPLACEMENT_CHARACTER));
    }
    let fault = fault.or((!odd.is_empty()).then_some(text.len()));
    (text, fault.map(|offset| (offset, "this is not valid UTF-16".into())))
}
