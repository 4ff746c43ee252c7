//! The expanding notation of input values: `1+2x3 _ _x2 stale {{count:1 sum:2}}x4`.

use std::str::FromStr;

use nightbell_series::STALE_MARKER;

use super::histogram::Histogram;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Point {
    Missing,
    Float(f64),
    Histogram(Box<Histogram>),
}

/// One word of the notation, not yet expanded: a test may use only the start of a long one.
struct Run {
    first: Point,
    /// What is added from one point to the next; `Missing` for nothing.
    step: Point,
    count: usize,
}

pub(super) struct Values(Vec<Run>);

impl Values {
    pub(super) fn len(&self) -> i64 {
        self.0.iter().map(|run| i64::try_from(run.count).unwrap_or(i64::MAX)).fold(0, i64::saturating_add)
    }

    pub(super) fn points(&self) -> impl Iterator<Item = Point> {
        self.0.iter().flat_map(|run| {
            // Added up one step at a time, so that rounding errors are the same as promtool's.
            let next = |point: &Point| match (point, &run.step) {
                (Point::Float(value), Point::Float(step)) => Some(Point::Float(value + step)),
                (Point::Histogram(value), Point::Histogram(step)) => Some(Point::Histogram(value.plus(step).into())),
                _ => Some(point.clone()),
            };
            std::iter::successors(Some(run.first.clone()), next).take(run.count)
        })
    }
}

impl FromStr for Values {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let mut depth = 0;
        let words = text.split(|c: char| {
            depth += i32::from(c == '{') - i32::from(c == '}');
            depth == 0 && c.is_whitespace()
        });
        words.filter(|word| !word.is_empty()).map(run).collect::<Result<_, _>>().map(Self)
    }
}

fn run(word: &str) -> Result<Run, String> {
    let malformed = || format!("`{word}` is not a value: write 1, 1x5, 1+2x5, _, _x5, stale or a histogram");
    let repeated = word.rsplit_once('x').filter(|(_, times)| times.bytes().all(|byte| byte.is_ascii_digit()));
    let (body, times) = match repeated {
        Some((body, times)) => (body, Some(times.parse::<usize>().map_err(|_| malformed())?)),
        None => (word, None),
    };
    let (first, step) = match body {
        // Unlike a value, a gap is not there once before it is repeated.
        "_" => return Ok(Run { first: Point::Missing, step: Point::Missing, count: times.unwrap_or(1) }),
        "stale" => (Point::Float(STALE_MARKER), Point::Missing),
        _ if body.starts_with('{') => histograms(body)?,
        _ => match number(body) {
            Some(value) => (Point::Float(value), Point::Missing),
            None => {
                let pair = |(at, _): (usize, &str)| Some((number(&body[..at])?, number(&body[at..])?));
                let (first, step) = body.match_indices(['+', '-']).find_map(pair).ok_or_else(malformed)?;
                (Point::Float(first), Point::Float(step))
            }
        },
    };
    if step != Point::Missing && times.is_none() {
        return Err(malformed());
    }
    Ok(Run { first, step, count: times.unwrap_or(0).saturating_add(1) })
}

fn histograms(body: &str) -> Result<(Point, Point), String> {
    let (first, rest) = body.split_at(body.find("}}").map_or(body.len(), |end| end + 2));
    let first: Histogram = first.parse()?;
    let step = match rest.split_at_checked(1) {
        Some(("+", step)) => Point::Histogram(first.step(step.parse()?, 1.0)?.into()),
        Some(("-", step)) => Point::Histogram(first.step(step.parse()?, -1.0)?.into()),
        _ if rest.is_empty() => Point::Missing,
        _ => return Err(format!("expected `+`, `-` or `x` after a histogram, found `{rest}`")),
    };
    Ok((Point::Histogram(first.into()), step))
}

/// A number as PromQL reads it, where a whole one with a leading zero is octal.
pub(super) fn number(text: &str) -> Option<f64> {
    let text = if text.starts_with('_') || text.ends_with('_') { return None } else { text.replace('_', "") };
    let digits = text.trim_start_matches(['+', '-']);
    let octal = (digits.len() > 1 && digits.starts_with('0')).then(|| i64::from_str_radix(&text, 8).ok()).flatten();
    octal.map(|value| value as f64).or_else(|| text.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn expanded(text: &str) -> String {
        let shown = |point| match point {
            Point::Float(value) if value.to_bits() == STALE_MARKER.to_bits() => "stale".to_owned(),
            Point::Float(value) => value.to_string(),
            Point::Missing => "_".to_owned(),
            Point::Histogram(histogram) => format!("<{}>", histogram.count),
        };
        text.parse::<Values>().unwrap().points().map(shown).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn every_form_expands() {
        for (text, points) in [
            ("-2+4x3", "-2 2 6 10"),
            ("1-2x2  0x2\t7x0", "1 -1 -3 0 0 0 7"),
            ("1e-1+1e+1x1", "0.1 10.1"),
            ("1 _x2 _ _x0 stale", "1 _ _ _ stale"),
            ("NaN +Inf -Inf .5 010 1_000", "NaN inf -inf 0.5 8 1000"),
            ("{{count:5 buckets:[2 3]}}-{{count:1 buckets:[1]}}x2 {{}}x1", "<5> <4> <3> <0> <0>"),
        ] {
            assert_eq!(expanded(text), points);
        }
    }

    #[test]
    fn anything_else_is_refused() {
        for text in ["1+1", "x3", "1x", "1x-1", "one", "1 + 1x2", "{{", "{{}}é", "{{size:1}}", "{{}}+1x2", "é+éx1"] {
            assert!(text.parse::<Values>().is_err(), "{text}");
        }
    }
}
