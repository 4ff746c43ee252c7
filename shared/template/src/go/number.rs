//! Reading numbers in Go's syntax, and converting them as Go does.

/// Why a text is not a float, in `strconv`'s words.
const SYNTAX: &str = "invalid syntax";
const RANGE: &str = "value out of range";

/// Go's `int64(f)` on amd64, where whatever does not fit becomes the lowest integer.
pub(crate) fn truncate(number: f64) -> i64 {
    if number < i64::MAX as f64 { number as i64 } else { i64::MIN }
}

fn split_sign(text: &str) -> (bool, &str) {
    (text.starts_with('-'), text.strip_prefix(['+', '-']).unwrap_or(text))
}

fn split_radix(text: &str) -> (u32, &str) {
    match text.as_bytes() {
        [b'0', b'x' | b'X', ..] => (16, &text[2..]),
        [b'0', b'o' | b'O', ..] => (8, &text[2..]),
        [b'0', b'b' | b'B', ..] => (2, &text[2..]),
        _ => (10, text),
    }
}

/// An underscore stands between two digits, or between a radix prefix and a digit.
fn underscores_fit(digits: &str, radix: u32) -> bool {
    let is_digit = |c: char| c.is_digit(radix.max(10));
    digits.match_indices('_').all(|(at, _)| {
        digits[at + 1..].starts_with(is_digit) && if at == 0 { radix != 10 } else { digits[..at].ends_with(is_digit) }
    })
}

/// An integer literal of at most 64 bits and a sign.
pub(crate) fn parse_integer(text: &str) -> Option<i128> {
    let (negative, unsigned) = split_sign(text);
    let (radix, digits) = split_radix(unsigned);
    if !underscores_fit(digits, radix) || digits.starts_with('+') {
        return None;
    }
    let radix = if radix == 10 && digits.starts_with('0') { 8 } else { radix };
    let magnitude = i128::from(u64::from_str_radix(&digits.replace('_', ""), radix).ok()?);
    Some(if negative { -magnitude } else { magnitude })
}

pub(crate) fn parse_float(text: &str) -> Result<f64, &'static str> {
    let (negative, unsigned) = split_sign(text);
    if unsigned.starts_with(|c: char| c.is_ascii_alphabetic()) {
        return text.parse().ok().filter(|word: &f64| !word.is_nan() || unsigned == text).ok_or(SYNTAX);
    }
    let (radix, digits) = split_radix(unsigned);
    if !underscores_fit(digits, radix) || digits.starts_with(['+', '-']) {
        return Err(SYNTAX);
    }
    let magnitude = match radix {
        10 if !digits.contains('_') => digits.parse().ok(),
        10 => digits.replace('_', "").parse().ok(),
        16 => parse_hex_float(&digits.replace('_', "")),
        _ => None,
    };
    match magnitude.ok_or(SYNTAX)? {
        f64::INFINITY => Err(RANGE),
        magnitude => Ok(if negative { -magnitude } else { magnitude }),
    }
}

fn parse_hex_float(text: &str) -> Option<f64> {
    let (digits, exponent) = text.split_once(['p', 'P'])?;
    let (whole, fraction) = digits.split_once('.').unwrap_or((digits, ""));
    if whole.len() + fraction.len() == 0 || !split_sign(exponent).1.bytes().all(|byte| byte.is_ascii_digit()) {
        return None;
    }
    let mut exponent = exponent.parse::<f64>().ok()?.clamp(-1e9, 1e9) as i64 - 4 * fraction.len() as i64;
    let mut mantissa = 0_u64;
    for digit in whole.chars().chain(fraction.chars()) {
        let digit = u64::from(digit.to_digit(16)?);
        if mantissa >> 60 == 0 {
            mantissa = mantissa << 4 | digit;
        } else {
            // Digits that no longer fit only break a tie in rounding.
            mantissa |= u64::from(digit != 0);
            exponent += 4;
        }
    }
    // Two halves, since the whole power of two may be out of range when the product is not.
    let exponent = exponent.clamp(-2000, 2000) as i32;
    Some(mantissa as f64 * 2_f64.powi(exponent / 2) * 2_f64.powi(exponent - exponent / 2))
}
