//! Encodes native histograms. The query API gives only the bounds of their buckets, so the schema is found from those.
//!
//! Fields are numbered as in `Histogram` of Prometheus's `types.proto`.

use std::collections::HashMap;

use nightbell_series::{Bucket, Histogram, Histograms, Labels, METRIC_NAME};
use prost::encoding::{bytes, double, int32, sint32, uint32};

const SCHEMAS: std::ops::RangeInclusive<i32> = -4..=8;
/// The schema whose bounds are listed with each sample.
const CUSTOM: i32 = -53;
const GAUGE_HINT: i32 = 3;

/// Each series's message, still without its timestamp.
pub type Encoded<'a> = HashMap<&'a Labels, Vec<u8>>;

/// Counts by index, in rising order.
type Counts = Vec<(i32, f64)>;

#[derive(Debug, Default, PartialEq)]
struct Layout {
    schema: i32,
    zero_threshold: f64,
    zero_count: f64,
    negative: Counts,
    positive: Counts,
    custom_bounds: Vec<f64>,
}

/// Encodes each one.
pub fn encode_histograms(histograms: &Histograms) -> Encoded<'_> {
    let layouts: Vec<_> = histograms.iter().map(|(labels, one)| (labels, one, exponential(&one.buckets))).collect();
    // Empty buckets are not shown, and series can be added up only if they have the same bounds.
    let mut custom: HashMap<_, Vec<f64>> = HashMap::new();
    for (labels, ..) in layouts.iter().filter(|(.., layout)| layout.is_none()) {
        custom.entry(labels.get(METRIC_NAME)).or_default();
    }
    for (labels, histogram, _) in layouts.iter().filter(|(_, one, layout)| may_be_custom(one, layout)) {
        custom.entry(labels.get(METRIC_NAME)).and_modify(|all| all.extend(bounds(&histogram.buckets)));
    }
    for all in custom.values_mut() {
        all.sort_by(f64::total_cmp);
        all.dedup();
    }
    let encoded = layouts.into_iter().map(|(labels, histogram, layout)| {
        let shared = custom.get(&labels.get(METRIC_NAME)).filter(|_| may_be_custom(histogram, &layout));
        let layout = shared.map(|all| with_bounds(&histogram.buckets, all)).or(layout).unwrap_or_default();
        (labels, encode(histogram, &layout))
    });
    encoded.collect()
}

/// Custom bounds such as 0.25, 0.5 and 1 fit a coarse schema too.
fn may_be_custom(histogram: &Histogram, layout: &Option<Layout>) -> bool {
    let is_plain = |layout: &Layout| layout.schema <= 0 && layout.positive.len() == histogram.buckets.len();
    histogram.buckets.is_empty() || layout.as_ref().is_none_or(is_plain)
}

fn bounds(buckets: &[Bucket]) -> impl Iterator<Item = f64> {
    buckets.iter().flat_map(|bucket| [bucket.lower, bucket.upper]).filter(|bound| bound.is_finite())
}

fn with_bounds(buckets: &[Bucket], bounds: &[f64]) -> Layout {
    let index = |bucket: &Bucket| bounds.partition_point(|bound| *bound < bucket.upper) as i32;
    let positive = buckets.iter().map(|bucket| (index(bucket), bucket.count)).collect();
    Layout { schema: CUSTOM, positive, custom_bounds: bounds.to_vec(), ..Layout::default() }
}

/// The finest schema that fits, so that adding an empty histogram to others costs them no resolution.
fn exponential(buckets: &[Bucket]) -> Option<Layout> {
    let is_zero = |one: &&Bucket| one.includes_lower && one.lower == -one.upper && one.upper.is_finite();
    let zero = buckets.iter().find(is_zero);
    let fit = |schema: i32| {
        let (zero_threshold, zero_count) = zero.map_or((0.0, 0.0), |zero| (zero.upper, zero.count));
        let mut layout = Layout { schema, zero_threshold, zero_count, ..Layout::default() };
        let others = || buckets.iter().filter(|bucket| !is_zero(bucket));
        let nearest = others().map(|one| one.lower.abs().min(one.upper.abs())).fold(f64::INFINITY, f64::min);
        for &Bucket { lower, upper, includes_lower, count } in others() {
            let (side, inner, outer) = match includes_lower {
                true => (&mut layout.negative, -upper, -lower),
                false => (&mut layout.positive, lower, upper),
            };
            let index = match outer.is_finite() {
                true => index_of(outer, schema)?,
                false => (inner == f64::MAX).then(|| index_of(inner, schema))?? + 1,
            };
            side.push((index, count));
            // The zero bucket can cut into the one beside it. Alone, such a bucket is likelier to be a custom one.
            if index_of(inner, schema) != Some(index - 1) {
                let is_cut = inner == nearest && position(inner, schema).ceil() == f64::from(index);
                let is_threshold = zero.map_or(others().count() > 1, |zero| zero.upper == inner);
                layout.zero_threshold = (is_cut && is_threshold).then_some(inner)?;
            }
        }
        layout.negative.reverse();
        Some(layout)
    };
    SCHEMAS.rev().find_map(fit)
}

fn position(bound: f64, schema: i32) -> f64 {
    bound.log2() * f64::from(schema).exp2()
}

/// The index of the bucket that ends at `bound`, if the schema has one.
fn index_of(bound: f64, schema: i32) -> Option<i32> {
    let position = position(bound, schema);
    ((position - position.round()).abs() < 1e-7).then_some(position.round() as i32)
}

fn encode(histogram: &Histogram, layout: &Layout) -> Vec<u8> {
    let mut out = Vec::new();
    double::encode(2, &histogram.count, &mut out);
    double::encode(3, &histogram.sum, &mut out);
    sint32::encode(4, &layout.schema, &mut out);
    double::encode(5, &layout.zero_threshold, &mut out);
    double::encode(7, &layout.zero_count, &mut out);
    for (counts, spans_tag, counts_tag) in [(&layout.negative, 8, 10), (&layout.positive, 11, 13)] {
        let mut next = 0;
        for run in counts.chunk_by(|a, b| a.0 + 1 == b.0) {
            let mut span = Vec::new();
            sint32::encode(1, &(run[0].0 - next), &mut span);
            uint32::encode(2, &(run.len() as u32), &mut span);
            bytes::encode(spans_tag, &span, &mut out);
            next = run[run.len() - 1].0 + 1;
        }
        double::encode_packed(counts_tag, &Vec::from_iter(counts.iter().map(|(_, count)| *count)), &mut out);
    }
    if histogram.is_gauge {
        int32::encode(14, &GAUGE_HINT, &mut out);
    }
    double::encode_packed(16, &layout.custom_bounds, &mut out);
    out
}

#[cfg(test)]
mod tests {
    use super::*;

    fn buckets(all: &[(f64, f64)]) -> Vec<Bucket> {
        all.iter().map(|&(lower, upper)| Bucket { lower, upper, includes_lower: lower < 0.0, count: 1.0 }).collect()
    }

    #[test]
    fn the_bounds_give_the_schema_and_the_indexes() {
        let root = 2_f64.sqrt();
        let found = exponential(&buckets(&[(-4.0, -2.0 * root), (-root, -1.0), (-0.1, 0.1), (root, 2.0)]));
        let (negative, positive) = (vec![(1, 1.0), (4, 1.0)], vec![(2, 1.0)]);
        let zero = Layout { zero_threshold: 0.1, zero_count: 1.0, ..Layout::default() };
        assert_eq!(found, Some(Layout { schema: 1, negative, positive, ..zero }));
        assert_eq!(exponential(&buckets(&[(16.0, 256.0)])).unwrap().schema, -2);
        assert_eq!(exponential(&buckets(&[(1.0, 2.0), (f64::MAX, f64::INFINITY)])).unwrap().positive[1].0, 1025);
        assert_eq!(exponential(&[]).unwrap().schema, 8);
    }

    #[test]
    fn a_bucket_that_an_empty_zero_bucket_cuts_into_gives_its_threshold() {
        let found = exponential(&buckets(&[(0.75, 1.0), (1.0, 2.0)])).unwrap();
        assert_eq!((found.schema, found.zero_threshold, found.positive), (0, 0.75, vec![(0, 1.0), (1, 1.0)]));
    }

    #[test]
    fn one_custom_series_makes_custom_ones_of_those_that_could_be() {
        let series = |name| Labels::from_pairs([(METRIC_NAME, "m"), ("i", name)]);
        let all = [("a", &[(1.0, 2.5)][..]), ("b", &[(0.25, 0.5)]), ("idle", &[]), ("fine", &[(1.0, 2_f64.sqrt())])];
        let all = Histograms::from(
            all.map(|(name, its)| (series(name), Histogram { buckets: buckets(its), ..Histogram::default() })),
        );
        let encoded = encode_histograms(&all);
        let is_custom = |name| {
            let own = &all[&series(name)];
            encoded[&series(name)] == encode(own, &with_bounds(&own.buckets, &[0.25, 0.5, 1.0, 2.5]))
        };
        assert_eq!(["a", "b", "idle", "fine"].map(is_custom), [true, true, true, false]);
    }

    #[test]
    fn other_bounds_are_custom_ones() {
        for all in
            [&[(0.1, 0.25), (0.25, 0.5)][..], &[(0.3, 0.5)], &[(f64::NEG_INFINITY, 1.0)], &[(8.0, f64::INFINITY)]]
        {
            assert_eq!(exponential(&buckets(all)), None, "{all:?}");
        }
        let found = with_bounds(&buckets(&[(f64::NEG_INFINITY, 1.0), (5.0, f64::INFINITY)]), &[1.0, 2.0, 5.0]);
        assert_eq!(found.positive, [(0, 1.0), (3, 1.0)]);
    }
}
