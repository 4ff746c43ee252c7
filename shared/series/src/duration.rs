//! Durations as Prometheus writes them: `1h30m`.

use std::fmt;
use std::ops::{Add, Mul};
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

const UNITS: [(&str, i64); 7] = [
    ("y", 365 * 86_400_000),
    ("w", 7 * 86_400_000),
    ("d", 86_400_000),
    ("h", 3_600_000),
    ("m", 60_000),
    ("s", 1000),
    ("ms", 1),
];

/// Go counts nanoseconds in 64 bits, so Prometheus refuses anything longer.
const LONGEST: i64 = i64::MAX / 1_000_000;

/// A span of whole milliseconds. It is negative only as the difference of two timestamps.
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Duration(i64);

/// Why a text is not a duration.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum DurationError {
    /// It is not whole numbers with units, largest unit first.
    #[error("{0:?} is not a duration: write whole numbers with y, w, d, h, m, s or ms, largest first, such as 1h30m")]
    Malformed(String),
    /// It is over 292 years.
    #[error("the duration {0:?} is out of range")]
    TooLong(String),
}

impl Duration {
    /// No time at all.
    pub const ZERO: Self = Self(0);
    /// One minute.
    pub const MINUTE: Self = Self::from_mins(1);

    /// A number of milliseconds.
    pub const fn from_millis(millis: i64) -> Self {
        Self(millis)
    }

    /// A number of seconds.
    pub const fn from_secs(seconds: i64) -> Self {
        Self(seconds.saturating_mul(1000))
    }

    /// A number of minutes.
    pub const fn from_mins(minutes: i64) -> Self {
        Self(minutes.saturating_mul(60_000))
    }

    /// Reads what MetricsQL takes: fractions, units in any order, a bare number of seconds, and minus signs.
    ///
    /// A minus holds for all the parts after it, so `1h-5m` is 55 minutes and `-1h5m` is minus 65.
    pub fn from_metricsql(text: &str) -> Option<Self> {
        let is_numeral = |c: char| c.is_ascii_digit() || c == '.';
        let text = text.to_ascii_lowercase();
        let (mut rest, mut sign, mut total) = (text.as_str(), 1.0, 0.0);
        let is_bare = text.trim_start_matches('-').chars().all(is_numeral);
        loop {
            if let Some(tail) = rest.strip_prefix('-') {
                (rest, sign) = (tail, -1.0);
            }
            let (number, tail) = rest.split_at(rest.find(|c| !is_numeral(c)).unwrap_or(rest.len()));
            let (unit, tail) = tail.split_at(tail.find(|c: char| !c.is_ascii_lowercase()).unwrap_or(tail.len()));
            let (_, scale) = UNITS.iter().find(|(name, _)| *name == if is_bare { "s" } else { unit })?;
            total += sign * number.parse::<f64>().ok()? * *scale as f64;
            rest = tail;
            if rest.is_empty() {
                return (total.abs() <= LONGEST as f64).then_some(Self(total.round() as i64));
            }
        }
    }

    /// The length in milliseconds.
    pub const fn millis(self) -> i64 {
        self.0
    }

    /// The length in seconds.
    pub fn seconds(self) -> f64 {
        self.0 as f64 / 1000.0
    }

    /// Whether it is no time at all.
    pub const fn is_zero(&self) -> bool {
        self.0 == 0
    }

    /// The same length for timers; zero if it is negative.
    pub fn to_std(self) -> std::time::Duration {
        std::time::Duration::from_millis(self.0.max(0).unsigned_abs())
    }
}

impl FromStr for Duration {
    type Err = DurationError;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let malformed = || DurationError::Malformed(text.to_owned());
        match text {
            "0" => return Ok(Self::ZERO),
            "" => return Err(malformed()),
            _ => {}
        }
        let (mut rest, mut units, mut total) = (text, UNITS.iter(), 0_i64);
        while !rest.is_empty() {
            let digits = rest.find(|c: char| !c.is_ascii_digit()).filter(|&n| n > 0).ok_or_else(malformed)?;
            let (number, tail) = rest.split_at(digits);
            let (unit, tail) = tail.split_at(tail.find(|c: char| c.is_ascii_digit()).unwrap_or(tail.len()));
            let (_, scale) = units.find(|(name, _)| *name == unit).ok_or_else(malformed)?;
            total = (number.parse::<i64>().ok())
                .and_then(|count| count.checked_mul(*scale)?.checked_add(total))
                .filter(|&sum| sum <= LONGEST)
                .ok_or_else(|| DurationError::TooLong(text.to_owned()))?;
            rest = tail;
        }
        Ok(Self(total))
    }
}

impl fmt::Display for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self.0 {
            0 => return f.write_str("0s"),
            ..0 => f.write_str("-")?,
            _ => {}
        }
        let mut rest = self.0.saturating_abs();
        for (unit, scale) in UNITS {
            // 90d reads better than 12w6d.
            let inexact_large_unit = matches!(unit, "y" | "w") && rest % scale != 0;
            if rest >= scale && !inexact_large_unit {
                write!(f, "{}{unit}", rest / scale)?;
                rest %= scale;
            }
        }
        Ok(())
    }
}

impl fmt::Debug for Duration {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Add for Duration {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl Mul<i64> for Duration {
    type Output = Self;

    fn mul(self, factor: i64) -> Self {
        Self(self.0.saturating_mul(factor))
    }
}

impl Serialize for Duration {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() { serializer.collect_str(self) } else { serializer.serialize_i64(self.0) }
    }
}

impl<'de> Deserialize<'de> for Duration {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            return i64::deserialize(deserializer).map(Self);
        }
        String::deserialize(deserializer)?.parse().map_err(serde::de::Error::custom)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn only_prometheus_spellings_parse() {
        assert_eq!("1d2h3m4s5ms".parse(), Ok(Duration::from_millis(93_784_005)));
        assert_eq!("0".parse(), Ok(Duration::ZERO));
        for text in ["", "300", "1.5m", "5 m", "5M", "1s1m", "1m1m", "-1m", "m"] {
            assert_eq!(text.parse::<Duration>(), Err(DurationError::Malformed(text.into())));
        }
        assert_eq!("293y".parse::<Duration>(), Err(DurationError::TooLong("293y".into())));
    }

    #[test]
    fn metricsql_has_more_spellings() {
        for (text, seconds) in
            [("1.5m", 90), ("300", 300), ("5m1h", 3900), ("1h-5m", 3300), ("-1h5m", -3900), ("1D", 86_400)]
        {
            assert_eq!(Duration::from_metricsql(text), Some(Duration::from_secs(seconds)), "{text}");
        }
        for text in ["", "-", "m", "1m30", "5 m", "1i", "1..5m", "293y", "1m-"] {
            assert_eq!(Duration::from_metricsql(text), None, "{text}");
        }
    }

    proptest! {
        #[test]
        fn a_printed_duration_parses_back(millis in 0..LONGEST) {
            prop_assert_eq!(Duration(millis).to_string().parse(), Ok(Duration(millis)));
        }
    }
}
