//! Go's `time.Duration`, a count of nanoseconds.

pub(crate) const MICROSECOND: i64 = 1000;
pub(crate) const MILLISECOND: i64 = 1_000_000;
pub(crate) const SECOND: i64 = 1_000_000_000;
pub(crate) const MINUTE: i64 = 60 * SECOND;
pub(crate) const HOUR: i64 = 60 * MINUTE;

/// `1h2m3.5s`, or `1.5ms` below a second.
pub(crate) fn to_text(nanos: i64) -> String {
    let (sign, length) = (if nanos < 0 { "-" } else { "" }, nanos.unsigned_abs());
    let (hours, minutes) = (length / HOUR as u64, length / MINUTE as u64 % 60);
    let seconds = || with_point(length % MINUTE as u64, 9);
    match length {
        0 => "0s".to_owned(),
        1..1000 => format!("{sign}{length}ns"),
        1000..1_000_000 => format!("{sign}{}µs", with_point(length, 3)),
        1_000_000..1_000_000_000 => format!("{sign}{}ms", with_point(length, 6)),
        _ if hours > 0 => format!("{sign}{hours}h{minutes}m{}s", seconds()),
        _ if minutes > 0 => format!("{sign}{minutes}m{}s", seconds()),
        _ => format!("{sign}{}s", seconds()),
    }
}

fn with_point(number: u64, places: usize) -> String {
    let scale = 10_u64.pow(places as u32);
    format!("{}.{:0places$}", number / scale, number % scale).trim_end_matches('0').trim_end_matches('.').to_owned()
}

/// The length in a larger unit. Dividing the two parts apart keeps the last digits that Go gives.
pub(crate) fn in_units(nanos: i64, unit: i64) -> f64 {
    (nanos / unit) as f64 + (nanos % unit) as f64 / unit as f64
}

pub(crate) fn saturated(nanos: i128) -> i64 {
    nanos.clamp(i64::MIN.into(), i64::MAX.into()) as i64
}

pub(crate) fn truncate(nanos: i64, step: i64) -> i64 {
    if step > 0 { nanos - nanos % step } else { nanos }
}

/// Rounds a half away from zero.
pub(crate) fn round(nanos: i64, step: i64) -> i64 {
    if step <= 0 {
        return nanos;
    }
    let (nanos, step) = (i128::from(nanos), i128::from(step));
    saturated((nanos.abs() + step / 2) / step * step * nanos.signum())
}
