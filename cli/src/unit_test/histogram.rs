//! Native histograms as test files write them: `{{schema:1 count:3 sum:7 buckets:[1 2] offset:-1}}`.

use std::collections::BTreeMap;
use std::str::FromStr;

use super::compare::{Bucket, Value};
use super::notation::number;

/// The schema whose bounds are listed in `custom_values`.
const CUSTOM_SCHEMA: i32 = -53;
/// In the order of remote write's numbers for them.
const RESET_HINTS: [&str; 4] = ["unknown", "reset", "not_reset", "gauge"];

#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Histogram {
    pub(super) schema: i32,
    pub(super) count: f64,
    pub(super) sum: f64,
    pub(super) zero_count: f64,
    pub(super) zero_threshold: f64,
    /// Counts by index.
    pub(super) positive: BTreeMap<i32, f64>,
    pub(super) negative: BTreeMap<i32, f64>,
    pub(super) custom_values: Vec<f64>,
    pub(super) reset_hint: i32,
}

impl FromStr for Histogram {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let body = text.trim().strip_prefix("{{").and_then(|rest| rest.strip_suffix("}}"));
        let mut rest = body.ok_or_else(|| format!("`{text}` is not a histogram in double braces"))?.trim();
        let mut fields = BTreeMap::new();
        while !rest.is_empty() {
            let (name, tail) = rest.split_once(':').ok_or_else(|| format!("write `{rest}` as NAME:VALUE"))?;
            let end = if tail.starts_with('[') { tail.find(']').map(|end| end + 1) } else { tail.find(' ') };
            let (value, tail) = tail.split_at(end.unwrap_or(tail.len()));
            if fields.insert(name, value).is_some() {
                return Err(format!("the histogram has `{name}` twice"));
            }
            rest = tail.trim_start();
        }

        let list = |text: &str| text.strip_prefix('[')?.strip_suffix(']')?.split_whitespace().map(number).collect();
        let small = |text: &str| text.parse::<i16>().ok().map(i32::from);
        let mut side = |counts, offset| -> Result<BTreeMap<i32, f64>, String> {
            let counts: Vec<f64> = take(&mut fields, counts, list)?;
            Ok((take(&mut fields, offset, small)?..).zip(counts).collect())
        };
        let hint = |text: &str| (0..).zip(RESET_HINTS).find(|(_, name)| *name == text).map(|(code, _)| code);
        let is_schema = |schema: &i32| (-4..=8).contains(schema) || *schema == CUSTOM_SCHEMA;
        let histogram = Self {
            positive: side("buckets", "offset")?,
            negative: side("n_buckets", "n_offset")?,
            schema: take(&mut fields, "schema", |text| small(text).filter(is_schema))?,
            count: take(&mut fields, "count", number)?,
            sum: take(&mut fields, "sum", number)?,
            zero_count: take(&mut fields, "z_bucket", number)?,
            zero_threshold: take(&mut fields, "z_bucket_w", number)?,
            custom_values: take(&mut fields, "custom_values", list)?,
            reset_hint: take(&mut fields, "counter_reset_hint", hint)?,
        };
        fields.keys().next().map_or(Ok(histogram), |name| Err(format!("a histogram has no field `{name}`")))
    }
}

fn take<T: Default>(
    fields: &mut BTreeMap<&str, &str>,
    name: &str,
    parse: impl Fn(&str) -> Option<T>,
) -> Result<T, String> {
    let Some(text) = fields.remove(name) else { return Ok(T::default()) };
    parse(text).ok_or_else(|| format!("`{text}` is not valid for a histogram's `{name}`"))
}

impl Histogram {
    /// `other` times `sign`, in this one's schema, ready for [`Histogram::plus`].
    pub(super) fn step(&self, other: Self, sign: f64) -> Result<Self, String> {
        let is_custom = [self.schema, other.schema].contains(&CUSTOM_SCHEMA);
        if other.schema < self.schema
            || (is_custom && (other.schema, &other.custom_values) != (self.schema, &self.custom_values))
        {
            return Err("a step needs the buckets of its histogram, or a finer schema".into());
        }
        let threshold = self.zero_threshold.max(other.zero_threshold);
        let reaches_into_zero = |histogram: &Self| {
            let mut buckets = histogram.positive.iter().chain(&histogram.negative);
            histogram.zero_threshold < threshold
                && buckets.any(|(&index, &count)| count != 0.0 && histogram.bound(index - 1) < threshold)
        };
        if reaches_into_zero(self) || reaches_into_zero(&other) {
            return Err("give a histogram and its step the same z_bucket_w".into());
        }
        let coarser = |buckets: &BTreeMap<i32, f64>| {
            let mut merged = BTreeMap::new();
            for (index, count) in buckets {
                *merged.entry(((index - 1) >> (other.schema - self.schema)) + 1).or_default() += count * sign;
            }
            merged
        };
        Ok(Self {
            count: other.count * sign,
            sum: other.sum * sign,
            zero_count: other.zero_count * sign,
            zero_threshold: threshold,
            positive: coarser(&other.positive),
            negative: coarser(&other.negative),
            ..self.clone()
        })
    }

    pub(super) fn plus(&self, step: &Self) -> Self {
        let mut next = self.clone();
        next.count += step.count;
        next.sum += step.sum;
        next.zero_count += step.zero_count;
        next.zero_threshold = step.zero_threshold;
        for (buckets, added) in [(&mut next.positive, &step.positive), (&mut next.negative, &step.negative)] {
            added.iter().for_each(|(index, count)| *buckets.entry(*index).or_default() += count);
        }
        next
    }

    /// The bound of a bucket that is further from zero.
    fn bound(&self, index: i32) -> f64 {
        match usize::try_from(index) {
            _ if self.schema != CUSTOM_SCHEMA => (f64::from(index) / f64::from(self.schema).exp2()).exp2(),
            Ok(index) => self.custom_values.get(index).copied().unwrap_or(f64::INFINITY),
            Err(_) => f64::NEG_INFINITY,
        }
    }

    /// What the query API shows of it.
    pub(super) fn as_value(&self) -> Value {
        let zero = self.zero_threshold;
        let inner = |index: i32| match self.bound(index - 1) {
            bound if bound > 0.0 => bound.max(zero),
            bound => bound,
        };
        let negative = self.negative.iter().rev().map(|(&i, &count)| (-self.bound(i), -inner(i), count));
        let positive = self.positive.iter().map(|(&i, &count)| (inner(i), self.bound(i), count));
        let all = negative.chain([(-zero, zero, self.zero_count)]).chain(positive);
        let buckets = all.map(|(lower, upper, count)| Bucket { lower, upper, count }).filter(|b| b.count != 0.0);
        Value::Histogram { count: self.count, sum: self.sum, buckets: buckets.collect() }
    }
}
