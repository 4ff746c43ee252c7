//! Floats in each of Go's notations.

use smallvec::SmallVec;

use crate::text::Append;

/// No float has a digit other than zero beyond this many places.
const EXACT_PLACES: usize = 1100;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Notation {
    /// `%e`
    Exponent,
    /// `%f`
    Fixed,
    /// `%g`
    General,
    /// `%b`
    Binary,
    /// `%x`
    Hex,
}

/// Writes a float in lower case; without a precision, with the fewest digits that identify it.
pub(crate) fn write(value: f64, notation: Notation, precision: Option<usize>, out: &mut Vec<u8>) {
    if !value.is_finite() {
        return out.put(match value {
            f64::INFINITY => "+Inf",
            f64::NEG_INFINITY => "-Inf",
            _ => "NaN",
        });
    }
    if value.is_sign_negative() {
        out.push(b'-');
    }
    let value = value.abs();
    match (notation, precision) {
        (Notation::Binary, _) => {
            let (mantissa, exponent) = split(value);
            write!(out, "{mantissa}p{exponent:+}");
        }
        (Notation::Hex, _) => write_hex(value, precision, out),
        (Notation::Fixed, Some(places)) => write_places(value, places, out),
        (Notation::Fixed, None) => Decimal::shortest(value).write_fixed(out),
        (Notation::Exponent, Some(places)) => Decimal::rounded(value, places + 1).write_exponent(places, out),
        (Notation::Exponent, None) => Decimal::shortest(value).write_exponent(0, out),
        (Notation::General, _) => {
            let count = precision.map(|count| count.max(1));
            let decimal = count.map_or_else(|| Decimal::shortest(value), |count| Decimal::rounded(value, count));
            if (-3..=count.unwrap_or(6) as i64).contains(&decimal.point) {
                decimal.write_fixed(out);
            } else {
                decimal.write_exponent(0, out);
            }
        }
    }
}

/// `value` is `mantissa × 2^exponent`.
fn split(value: f64) -> (u64, i32) {
    let (fraction, biased) = (value.to_bits() & ((1 << 52) - 1), (value.to_bits() >> 52) as i32);
    if biased == 0 { (fraction, -1074) } else { (fraction | 1 << 52, biased - 1075) }
}

/// Drops the low `bits`, of which there is at least one, rounding a tie to even.
fn shift_rounding(number: u128, bits: u32) -> u128 {
    (number + (1 << (bits - 1)) - 1 + (number >> bits & 1)) >> bits
}

/// `value × 10^places`, rounded exactly, where integer arithmetic can do it: for nearly every real metric.
fn scaled(value: f64, places: usize) -> Option<u64> {
    let (mantissa, exponent) = split(value);
    let scale = 10_u64.checked_pow(u32::try_from(places).ok()?)?;
    let bits = u32::try_from(-exponent).ok().filter(|bits| (1..127).contains(bits))?;
    u64::try_from(shift_rounding(u128::from(mantissa) * u128::from(scale), bits)).ok()
}

fn write_places(value: f64, places: usize, out: &mut Vec<u8>) {
    if let Some(scaled) = scaled(value, places) {
        out.put_digits(scaled, places + 1);
        if places > 0 {
            out.insert(out.len() - places, b'.');
        }
    } else {
        write!(out, "{value:.*}", places.min(EXACT_PLACES));
        out.put_many(b'0', places.saturating_sub(EXACT_PLACES));
    }
}

fn write_hex(value: f64, precision: Option<usize>, out: &mut Vec<u8>) {
    let (mantissa, exponent) = split(value);
    let shift = if mantissa == 0 { 0 } else { mantissa.leading_zeros() - 11 };
    let (mut mantissa, mut exponent) =
        (mantissa << shift, if mantissa == 0 { 0 } else { exponent + 52 - shift as i32 });
    if let Some(places @ ..13) = precision {
        let dropped = 52 - 4 * places as u32;
        mantissa = (shift_rounding(mantissa.into(), dropped) as u64) << dropped;
        if mantissa >> 53 != 0 {
            (mantissa, exponent) = (mantissa >> 1, exponent + 1);
        }
    }
    let digits = format!("{mantissa:014x}");
    let (whole, fraction) = (&digits[..1], digits[1..].trim_end_matches('0'));
    let places = precision.unwrap_or(fraction.len());
    write!(out, "0x{whole}{}{fraction}", if places > 0 { "." } else { "" });
    out.put_many(b'0', places.saturating_sub(fraction.len()));
    write!(out, "p{exponent:+03}");
}

/// `0.digits × 10^point`, with no zero at either end of the digits. Zero itself is `0` with the point after it.
struct Decimal {
    digits: SmallVec<[u8; 24]>,
    point: i64,
}

impl Decimal {
    fn shortest(value: f64) -> Self {
        match value as u64 {
            whole @ ..1_000_000_000_000_000 if whole as f64 == value => Self::of_integer(whole, 0),
            _ => Self::read(ryu::Buffer::new().format_finite(value)),
        }
    }

    fn rounded(value: f64, count: usize) -> Self {
        let whole_digits = (value as u64).checked_ilog10().map(|log| log as usize + 1);
        let places = whole_digits.and_then(|whole_digits| count.checked_sub(whole_digits));
        match places.and_then(|places| Some((scaled(value, places)?, places))) {
            Some((scaled, places)) => Self::of_integer(scaled, places),
            None => Self::read(&format!("{value:.*e}", count.min(EXACT_PLACES) - 1)),
        }
    }

    fn of_integer(scaled: u64, places: usize) -> Self {
        let digits = SmallVec::from_slice(itoa::Buffer::new().format(scaled).as_bytes());
        Self { point: digits.len() as i64 - places as i64, digits }.trimmed()
    }

    /// Reads Rust's `12.5` or `1.25e1`.
    fn read(text: &str) -> Self {
        let find = |wanted: u8| text.bytes().position(|byte| byte == wanted);
        let (mantissa, exponent) = find(b'e').map_or((text, 0), |e| (&text[..e], text[e + 1..].parse().unwrap_or(0)));
        let (whole, fraction) = find(b'.').map_or((mantissa, ""), |dot| (&mantissa[..dot], &mantissa[dot + 1..]));
        let (whole, kept) = if whole == "0" { ("", fraction.trim_start_matches('0')) } else { (whole, fraction) };
        let mut digits = SmallVec::from_slice(whole.as_bytes());
        digits.extend_from_slice(kept.as_bytes());
        if digits.is_empty() {
            return Self::of_integer(0, 0);
        }
        Self { digits, point: exponent + whole.len() as i64 - (fraction.len() - kept.len()) as i64 }.trimmed()
    }

    fn trimmed(mut self) -> Self {
        self.digits.truncate(self.digits.iter().rposition(|&digit| digit != b'0').unwrap_or(0) + 1);
        self
    }

    fn write_fixed(&self, out: &mut Vec<u8>) {
        let whole_digits = self.point.max(0) as usize;
        let (whole, fraction) = self.digits.split_at(whole_digits.min(self.digits.len()));
        out.extend_from_slice(whole);
        out.put_many(b'0', whole_digits.max(1) - whole.len());
        if !fraction.is_empty() {
            out.push(b'.');
            out.put_many(b'0', (-self.point).max(0) as usize);
            out.extend_from_slice(fraction);
        }
    }

    fn write_exponent(&self, least_places: usize, out: &mut Vec<u8>) {
        let (first, fraction) = self.digits.split_at(1);
        out.extend_from_slice(first);
        if least_places > 0 || !fraction.is_empty() {
            out.push(b'.');
            out.extend_from_slice(fraction);
            out.put_many(b'0', least_places.saturating_sub(fraction.len()));
        }
        out.put(if self.point > 0 { "e+" } else { "e-" });
        out.put_digits((self.point - 1).unsigned_abs(), 2);
    }
}
