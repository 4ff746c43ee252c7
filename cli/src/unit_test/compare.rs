//! Compares what a test expects with what it got, and shows the difference.

use std::fmt;

use nightbell_series::Labels;
use nightbell_template::format_float;

#[derive(PartialEq)]
pub(super) struct Alert {
    pub(super) labels: Labels,
    pub(super) annotations: Labels,
}

pub(super) enum Value {
    Float(f64),
    /// Only the buckets that are not empty, from the lowest.
    Histogram {
        count: f64,
        sum: f64,
        buckets: Vec<Bucket>,
    },
}

pub(super) struct Bucket {
    pub(super) lower: f64,
    pub(super) upper: f64,
    pub(super) count: f64,
}

impl Value {
    fn equals(&self, other: &Self, fuzzy: bool) -> bool {
        let same = |a: f64, b: f64| a == b || (a.is_nan() && b.is_nan());
        // Bounds are computed here and looked up there.
        let near = |a: f64, b: f64| a == b || (a / b - 1.0).abs() < 1e-12;
        let same_bucket =
            |(a, b): (&Bucket, &Bucket)| near(a.lower, b.lower) && near(a.upper, b.upper) && same(a.count, b.count);
        match (self, other) {
            (Self::Float(a), Self::Float(b)) => same(*a, *b) || (fuzzy && [a.next_down(), a.next_up()].contains(b)),
            (Self::Histogram { count, sum, buckets }, Self::Histogram { count: n, sum: total, buckets: others }) => {
                let alike = buckets.len() == others.len() && buckets.iter().zip(others).all(same_bucket);
                alike && same(*count, *n) && same(*sum, *total)
            }
            _ => false,
        }
    }
}

impl fmt::Display for Value {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Float(value) => f.write_str(&format_float(*value)),
            Self::Histogram { count, sum, buckets } => {
                write!(f, "count {count}, sum {sum}")?;
                buckets.iter().try_for_each(|b| write!(f, ", {} from {} to {}", b.count, b.lower, b.upper))
            }
        }
    }
}

/// The items of each side that have no equal on the other.
fn unmatched<'a, T>(expected: &'a [T], got: &'a [T], equal: impl Fn(&T, &T) -> bool) -> (Vec<&'a T>, Vec<&'a T>) {
    let (mut missing, mut surplus) = (Vec::new(), Vec::from_iter(got));
    for item in expected {
        match surplus.iter().position(|other| equal(item, other)) {
            Some(position) => _ = surplus.remove(position),
            None => missing.push(item),
        }
    }
    (missing, surplus)
}

/// The lines of a difference, or none: `-` for what was expected, `+` for what came.
pub(super) fn samples(expected: &[(Labels, Value)], got: &[(Labels, Value)], fuzzy: bool) -> Vec<String> {
    let (missing, surplus) = unmatched(expected, got, |a, b| a.0 == b.0 && a.1.equals(&b.1, fuzzy));
    let mut lines: Vec<_> = missing.iter().map(|s| ('-', s)).chain(surplus.iter().map(|s| ('+', s))).collect();
    lines.sort_by(|(_, a), (_, b)| a.0.iter().cmp(b.0.iter()));
    lines.into_iter().map(|(sign, (labels, value))| format!("{sign} {labels} {value}")).collect()
}

/// Like [`samples`]. Each missing alert is set against the surplus one that is most like it.
pub(super) fn alerts(expected: &[Alert], got: &[Alert]) -> Vec<String> {
    let (missing, mut surplus) = unmatched(expected, got, Alert::eq);
    let shared =
        |a: &Alert, b: &Alert| a.labels.iter().filter(|(name, value)| b.labels.get(name) == Some(value)).count();
    // An alert's own namesake goes to it, before another can take it for its nearest.
    let (exact, loose): (Vec<&Alert>, Vec<&Alert>) =
        missing.into_iter().partition(|alert| surplus.iter().any(|other| other.labels == alert.labels));
    let mut lines = Vec::new();
    for alert in exact.into_iter().chain(loose) {
        let nearest =
            (0..surplus.len()).max_by_key(|&i| (surplus[i].labels == alert.labels, shared(alert, surplus[i])));
        side_by_side(Some(alert), nearest.map(|position| surplus.remove(position)), &mut lines);
    }
    surplus.into_iter().for_each(|alert| side_by_side(None, Some(alert), &mut lines));
    lines
}

fn side_by_side(expected: Option<&Alert>, got: Option<&Alert>, lines: &mut Vec<String>) {
    let sign = |expected: bool, got: bool| match (expected, got) {
        (true, false) => '-',
        (false, true) => '+',
        _ => ' ',
    };
    let whole = sign(expected.is_some(), got.is_some());
    let sides = [expected, got];
    let parts = [
        ("labels", sides.map(|alert| alert.map(|alert| &alert.labels))),
        ("annotations", sides.map(|alert| alert.map(|alert| &alert.annotations))),
    ];
    for (title, sets) in parts {
        let mut pairs: Vec<(&str, &str)> = Vec::new();
        for pair in sets.iter().flatten().flat_map(|set| set.iter()) {
            if !pairs.contains(&pair) {
                pairs.push(pair);
            }
        }
        pairs.sort_by_key(|(name, _)| *name);
        lines.extend((!pairs.is_empty()).then(|| format!("{whole} {title}:")));
        for (name, value) in pairs {
            let [wanted, came] = sets.map(|set| set.is_some_and(|set| set.get(name) == Some(value)));
            lines.push(format!("{}   {name}: {value:?}", sign(wanted, came)));
        }
    }
}
