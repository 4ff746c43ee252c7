//! Units, and quantities such as `4GiB`.

use nightbell_series::Duration;

/// What a unit measures.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Dimension {
    Information,
    Bandwidth,
    Time,
    Ratio,
    Frequency,
    Temperature,
    Dimensionless,
}

use Dimension::{Bandwidth, Dimensionless, Frequency, Information, Ratio, Temperature, Time};

/// A symbol that fits several, such as `m`, belongs to the first.
pub(super) const DIMENSIONS: [(&str, Dimension); 7] = [
    ("information", Information),
    ("bandwidth", Bandwidth),
    ("time", Time),
    ("ratio", Ratio),
    ("frequency", Frequency),
    ("temperature", Temperature),
    ("dimensionless", Dimensionless),
];

/// Each is 1000 times the one before.
const LARGE_PREFIXES: [&str; 7] = ["", "k", "M", "G", "T", "P", "E"];
/// Each is 1024 times the one before.
pub(super) const BINARY_PREFIXES: [&str; 7] = ["", "Ki", "Mi", "Gi", "Ti", "Pi", "Ei"];
const SMALL_PREFIXES: [(&str, i32); 5] = [("m", -3), ("u", -6), ("µ", -6), ("μ", -6), ("n", -9)];

/// The units without prefixes: dimension, spellings, factor, power of ten, and zero. A dimension's base comes first.
const STEMS: [(Dimension, &[&str], f64, i32, f64); 17] = [
    (Information, &["B"], 1.0, 0, 0.0),
    (Information, &["bit"], 0.125, 0, 0.0),
    (Bandwidth, &["B/s", "Bps"], 1.0, 0, 0.0),
    (Bandwidth, &["bit/s", "bps", "b/s"], 0.125, 0, 0.0),
    (Time, &["s"], 1.0, 0, 0.0),
    (Time, &["min", "m"], 60.0, 0, 0.0),
    (Time, &["h"], 3600.0, 0, 0.0),
    (Time, &["d"], 86_400.0, 0, 0.0),
    (Time, &["w"], 604_800.0, 0, 0.0),
    (Ratio, &["ratio"], 1.0, 0, 0.0),
    (Ratio, &["%", "percent"], 1.0, -2, 0.0),
    (Ratio, &["‰", "permille"], 1.0, -3, 0.0),
    (Frequency, &["Hz", "/s"], 1.0, 0, 0.0),
    (Temperature, &["°C", "C"], 1.0, 0, 0.0),
    (Temperature, &["K"], 1.0, 0, 273.15),
    (Temperature, &["°F", "F"], 5.0 / 9.0, 0, 32.0),
    (Dimensionless, &[""], 1.0, 0, 0.0),
];

/// A number `n` of this unit is `(n - zero) × factor × 1024^binary × 10^(stem_decimal + decimal)` of the base unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Unit {
    pub(super) dimension: Dimension,
    /// The usual spelling, without a prefix.
    pub(super) stem: &'static str,
    factor: f64,
    stem_decimal: i32,
    zero: f64,
    pub(super) decimal: i32,
    pub(super) binary: usize,
}

/// What turns a number of one unit into another: `(n - subtract) × factor × 10^decimal + add`.
pub(super) struct Conversion {
    pub(super) subtract: f64,
    pub(super) factor: f64,
    pub(super) decimal: i32,
    pub(super) add: f64,
}

impl Dimension {
    pub(super) fn name(self) -> &'static str {
        DIMENSIONS.iter().find(|(_, dimension)| *dimension == self).map_or("", |(name, _)| name)
    }

    pub(super) fn base(self) -> Unit {
        let stem = STEMS.iter().find(|stem| stem.0 == self).map_or("", |stem| stem.1[0]);
        Unit { dimension: self, stem, factor: 1.0, stem_decimal: 0, zero: 0.0, decimal: 0, binary: 0 }
    }

    pub(super) fn examples(self) -> &'static str {
        match self {
            Information => "B, kB, MB, KiB, MiB, GiB, bit, Mbit",
            Bandwidth => "B/s, MB/s, MiB/s, bit/s, Mbit/s, Gbps",
            Time => "ns, us, ms, s, min, h, d, w",
            Ratio => "ratio, %, permille",
            Frequency => "Hz, kHz, MHz, GHz",
            Temperature => "°C, C, K, °F, F",
            Dimensionless => "none, or a prefix such as k or Mi",
        }
    }

    /// The unit of this dimension that `symbol` spells, or why there is none.
    pub(super) fn unit(self, symbol: &str) -> Result<Unit, String> {
        self.find(symbol).ok_or_else(|| match Unit::any(symbol) {
            Some(other) if other.dimension != Dimensionless => {
                format!("`{symbol}` has the dimension {}, not {}", other.dimension.name(), self.name())
            }
            _ if symbol.starts_with("KB") => "`KB` is ambiguous: `kB` is 1000 bytes and `KiB` is 1024".into(),
            _ => format!("`{symbol}` is not a unit of the dimension {}", self.name()),
        })
    }

    fn find(self, symbol: &str) -> Option<Unit> {
        STEMS.iter().filter(|stem| stem.0 == self).find_map(|&(_, spellings, factor, stem_decimal, zero)| {
            let stem = Unit { stem: spellings[0], factor, stem_decimal, zero, ..self.base() };
            spellings.iter().find_map(|spelling| stem.prefixed(symbol.strip_suffix(spelling)?))
        })
    }
}

impl Unit {
    /// The unit that `symbol` spells in any dimension.
    pub(super) fn any(symbol: &str) -> Option<Self> {
        DIMENSIONS.iter().find_map(|(_, dimension)| dimension.find(symbol))
    }

    /// The same stem with no prefix.
    pub(super) fn unprefixed(self) -> Self {
        Self { decimal: 0, binary: 0, ..self }
    }

    fn prefixed(self, prefix: &str) -> Option<Self> {
        let (large, binary, small) = match self.dimension {
            Information | Bandwidth => (true, true, false),
            Time => (false, false, self.factor == 1.0),
            Frequency => (true, false, true),
            Dimensionless => (true, true, true),
            Ratio | Temperature => (false, false, false),
        };
        // Prometheus's own humanize1024 writes `ki`.
        let prefix = if prefix == "ki" { "Ki" } else { prefix };
        let position = |prefixes: &[&str], allowed: bool| prefixes.iter().position(|known| *known == prefix && allowed);
        let small = SMALL_PREFIXES.iter().find(|(known, _)| *known == prefix && small).map(|&(_, decimal)| decimal);
        let decimal = position(&LARGE_PREFIXES, large || prefix.is_empty()).map(|step| 3 * step as i32).or(small);
        let decimal = decimal.map(|decimal| Self { decimal, ..self });
        decimal.or_else(|| Some(Self { binary: position(&BINARY_PREFIXES, binary)?, ..self }))
    }

    pub(super) fn symbol(self) -> String {
        let small = SMALL_PREFIXES.iter().find(|(_, decimal)| *decimal == self.decimal).map(|(prefix, _)| *prefix);
        let prefix = small.unwrap_or_else(|| LARGE_PREFIXES[self.decimal as usize / 3]);
        format!("{prefix}{}{}", BINARY_PREFIXES[self.binary], self.stem)
    }

    pub(super) fn to(self, other: Self) -> Conversion {
        Conversion {
            subtract: self.zero,
            factor: self.factor / other.factor * 1024_f64.powi(self.binary as i32 - other.binary as i32),
            decimal: self.stem_decimal + self.decimal - other.stem_decimal - other.decimal,
            add: other.zero,
        }
    }
}

/// A finite number of some unit.
#[derive(Clone, Copy, Debug)]
pub(super) struct Quantity {
    pub(super) number: f64,
    pub(super) unit: Unit,
}

impl Quantity {
    /// A bare number is of the dimension's base unit.
    pub(super) fn parse(text: &str, dimension: Dimension) -> Result<Self, String> {
        let text = text.trim();
        let is_exponent =
            |at: usize| text[at + 1..].trim_start_matches(['+', '-']).starts_with(|c: char| c.is_ascii_digit());
        let is_numeric = |(at, c): &(usize, char)| {
            matches!(c, '0'..='9' | '.' | '+' | '-' | '_') || (matches!(c, 'e' | 'E') && is_exponent(*at))
        };
        let (digits, symbol) =
            text.split_at(text.char_indices().find(|c| !is_numeric(c)).map_or(text.len(), |(at, _)| at));
        let number = digits.replace('_', "").parse::<f64>().ok().filter(|number| number.abs() < 1e200);
        let number = number.ok_or_else(|| format!("`{text}` is not a number with a unit"))?;
        match (dimension.unit(symbol.trim_start()), text.parse::<Duration>()) {
            _ if symbol.is_empty() => Ok(Self { number, unit: dimension.base() }),
            (Err(_), Ok(duration)) if dimension == Time => Ok(Self { number: duration.seconds(), unit: Time.base() }),
            (unit, _) => Ok(Self { number, unit: unit? }),
        }
    }

    pub(super) fn to(self, unit: Unit) -> f64 {
        if unit == self.unit {
            return self.number;
        }
        let Conversion { subtract, factor, decimal, add } = self.unit.to(unit);
        // Moving the point in the text keeps 1.1kB at exactly 1100, which multiplying does not.
        let shifted: f64 = format!("{}e{decimal}", self.number - subtract).parse().unwrap_or(f64::NAN);
        let exact = shifted * factor + add;
        if factor.log2().fract() == 0.0 && subtract == add {
            return exact;
        }
        // Other factors leave noise in the last digits.
        format!("{exact:.12e}").parse().unwrap_or(exact)
    }

    /// As people write it, with the largest prefix of the kind it was given in that keeps it at one or more.
    pub(super) fn autoscaled(self) -> String {
        let stem = self.unit.unprefixed();
        let whole = self.to(stem);
        let unit = match stem.dimension {
            Information | Bandwidth | Frequency => {
                let looks_binary =
                    self.unit == stem && stem.factor == 1.0 && whole % 1024.0 == 0.0 && whole % 1000.0 != 0.0;
                let is_binary = stem.dimension != Frequency && (self.unit.binary > 0 || looks_binary);
                let prefixes = if is_binary { BINARY_PREFIXES } else { LARGE_PREFIXES };
                let mut units = prefixes.iter().rev().filter_map(|prefix| stem.prefixed(prefix));
                units.find(|unit| self.to(*unit).abs() >= 1.0).unwrap_or(self.unit)
            }
            Ratio if stem == Ratio.base() => Ratio.find("%").unwrap_or(stem),
            _ => self.unit,
        };
        format!("{}{}", rounded(self.to(unit)), unit.symbol())
    }
}

/// With three decimals at most, or four significant digits if it is below one.
pub(super) fn rounded(number: f64) -> String {
    let text = if number.abs() < 1.0 { format!("{number:.3e}") } else { format!("{number:.3}") };
    text.parse().unwrap_or(number).to_string()
}
