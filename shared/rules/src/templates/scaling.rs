//! Go template actions that print an alert's value in a unit.
//!
//! Go templates have no arithmetic. A power of ten is a move of the decimal point and a power of 1024 a change of
//! prefix, which regular expressions can do. Only another factor has to ask the querier.

use super::unit::{Conversion, Dimension, Unit};

/// The prefixes that `humanize1024` writes.
const HUMANIZED_PREFIXES: [&str; 9] = ["", "ki", "Mi", "Gi", "Ti", "Pi", "Ei", "Zi", "Yi"];

/// Prints `$value`, a number of `unit`, with a fitting prefix and its symbol.
pub(super) fn autoscaled(unit: Unit) -> String {
    let stem = unit.unprefixed();
    let is_base = stem == unit.dimension.base();
    let value = match unit.decimal {
        0 => "$value".to_owned(),
        // The humanize functions read numbers from strings.
        power => format!("printf \"%.15fe{power}\" $value{}", replace("(NaN|Inf)e.*", "$1")),
    };
    let (function, symbol) = match unit.dimension {
        Dimension::Time if is_base => ("humanizeDuration", ""),
        Dimension::Ratio if is_base => ("humanizePercentage", ""),
        Dimension::Time | Dimension::Ratio | Dimension::Temperature => return converted(unit, unit) + stem.stem,
        _ if unit.binary > 0 => ("humanize1024", stem.stem),
        Dimension::Information | Dimension::Bandwidth if is_base => ("humanize1024", stem.stem),
        _ => ("humanize", stem.stem),
    };
    let raised =
        HUMANIZED_PREFIXES.iter().zip(&HUMANIZED_PREFIXES[unit.binary..]).rev().filter(|(from, to)| from != to);
    let raised: String = raised.map(|(from, to)| replace(&format!(r"(\d){from}$"), &format!("${{1}}{to}"))).collect();
    format!("{{{{ {value} | {function}{raised} }}}}{symbol}")
}

/// Prints `$value`, a number of `from`, as a number of `to` with three decimals at most and no symbol.
pub(super) fn converted(from: Unit, to: Unit) -> String {
    let Conversion { subtract, factor, decimal, add } = from.to(to);
    let places = decimal.unsigned_abs() as usize;
    let digits = match decimal {
        _ if factor != 1.0 || subtract != add => {
            let scaled = match (subtract, add, factor * 10_f64.powi(decimal)) {
                (0.0, 0.0, factor) => format!("%v * {factor:e}"),
                (_, _, factor) => format!("(%v - {subtract}) * {factor} + {add}"),
            };
            format!("printf \"vector({scaled})\" $value | query | first | value | printf \"%.3f\"")
        }
        0 => "printf \"%.3f\" $value".to_owned(),
        1.. => [
            format!("printf \"%.{}f\" $value", places + 3),
            replace(&format!(r"\.(\d{{{places}}})"), "$1."),
            replace(r"^(-?)0+(\d)", "$1$2"),
        ]
        .concat(),
        _ => [
            "printf \"%.3f\" $value".to_owned(),
            replace(r"\d+\.", &format!("{}$0", "0".repeat(places))),
            replace(&format!(r"(\d{{{places}}})\."), ".$1"),
            replace(r"0*(\d+\.\d{3})\d*", "$1"),
        ]
        .concat(),
    };
    format!("{{{{ {digits}{} }}}}", replace(r"\.?0+$", ""))
}

fn replace(pattern: &str, replacement: &str) -> String {
    format!(" | reReplaceAll `{pattern}` `{replacement}`")
}
