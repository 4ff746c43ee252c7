//! The numbers and flags that a setting can spell.

/// In any case, since settings are not bound to Go's spellings.
pub(super) fn flag(text: &str) -> Option<bool> {
    match text.trim().to_ascii_lowercase().as_str() {
        "true" | "yes" | "y" | "on" => Some(true),
        "false" | "no" | "n" | "off" => Some(false),
        _ => None,
    }
}

/// `010` is none: some read it as eight and some as ten.
pub(super) fn integer(text: &str) -> Option<i128> {
    let text = text.trim().to_ascii_lowercase();
    let unsigned = text.strip_prefix(['+', '-']).unwrap_or(&text);
    let (radix, digits) = match unsigned.as_bytes() {
        [b'0', b'x', ..] => (16, &unsigned[2..]),
        [b'0', b'o', ..] => (8, &unsigned[2..]),
        [b'0', b'b', ..] => (2, &unsigned[2..]),
        [b'0', _, ..] => return None,
        _ => (10, unsigned),
    };
    let is_well_formed = digits.split('_').all(|run| !run.is_empty() && !run.starts_with('+'));
    let magnitude = i128::from(u64::from_str_radix(&digits.replace('_', ""), radix).ok().filter(|_| is_well_formed)?);
    Some(if text.starts_with('-') { -magnitude } else { magnitude })
}
