//! Reads a result's series straight into labels, borrowing every string from the answer.

use std::borrow::Cow;
use std::fmt;
use std::marker::PhantomData;

use nightbell_series::{Bucket, Histogram, Labels, LabelsBuilder, RangeSeries, Sample, Timestamp};
use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, SeqAccess, Visitor};
use serde::{Deserialize, Deserializer};

use crate::{Reply, excerpt};

/// A string that is copied only if it has escapes.
#[derive(Deserialize)]
pub(crate) struct Text<'a>(#[serde(borrow)] pub(crate) Cow<'a, str>);

/// A sample's value, which the API writes as a string.
struct Number(f64);

impl<'de> Deserialize<'de> for Number {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let Text(text) = Text::deserialize(deserializer)?;
        text.parse().map(Self).map_err(|_| D::Error::custom(format_args!("{text:?} is not a number")))
    }
}

/// A native histogram. Each bucket has a code for which bounds it includes, its bounds and its count.
#[derive(Deserialize)]
struct Shown {
    count: Number,
    sum: Number,
    buckets: Option<Vec<(u8, Number, Number, Number)>>,
}

impl From<Shown> for Histogram {
    fn from(Shown { count, sum, buckets }: Shown) -> Self {
        let bucket = |(code, Number(lower), Number(upper), Number(count))| Bucket {
            lower,
            upper,
            includes_lower: code % 2 == 1,
            count,
        };
        Self {
            count: count.0,
            sum: sum.0,
            buckets: buckets.into_iter().flatten().map(bucket).collect(),
            is_gauge: false,
        }
    }
}

/// Whatever one element of a result holds.
pub(crate) struct Fields {
    labels: Labels,
    value: Option<f64>,
    points: Option<Vec<(Timestamp, f64)>>,
    histogram: bool,
    shown: Option<Box<Shown>>,
}

/// One series of an instant or a range query.
pub(crate) trait Row: Sized {
    /// The `resultType` that holds such rows.
    const RESULT_TYPE: &str;

    /// `None` if the series has no data of the right shape.
    fn from_fields(fields: Fields) -> Option<Self>;
}

impl Row for Sample {
    const RESULT_TYPE: &str = "vector";

    fn from_fields(Fields { labels, value, histogram, .. }: Fields) -> Option<Self> {
        Some(Self { labels, value: if histogram { 0.0 } else { value? }, histogram })
    }
}

impl Row for RangeSeries {
    const RESULT_TYPE: &str = "matrix";

    fn from_fields(Fields { labels, points, histogram, .. }: Fields) -> Option<Self> {
        Some(Self { labels, points: points.or(histogram.then(Vec::new))?, histogram })
    }
}

/// Reads a `result` whose type is known.
pub(crate) struct Rows<'a, T> {
    result_type: &'a str,
    row: PhantomData<T>,
}

impl<'a, T> Rows<'a, T> {
    pub(crate) fn of_type(result_type: &'a str) -> Self {
        Self { result_type, row: PhantomData }
    }
}

impl<'de, T: Row> DeserializeSeed<'de> for Rows<'_, T> {
    type Value = Result<Reply<T>, String>;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<Self::Value, D::Error> {
        let unusable = match self.result_type {
            expected if expected == T::RESULT_TYPE => return deserializer.deserialize_any(self).map(Ok),
            "scalar" => {
                let (IgnoredAny, Number(value)) = Deserialize::deserialize(deserializer)?;
                let fields = Fields {
                    labels: Labels::default(),
                    value: Some(value),
                    points: None,
                    histogram: false,
                    shown: None,
                };
                let row = T::from_fields(fields).ok_or_else(|| "a range query gave a scalar".to_owned());
                return Ok(row.map(|row| vec![row].into()));
            }
            "matrix" => "the expression gives a range vector, not an instant vector or a scalar: \
                         reduce it with a function such as last_over_time"
                .to_owned(),
            "streams" => "the expression gives log lines, not numbers: count them with count_over_time".to_owned(),
            other => format!("the expression gives a {}, not a {}", excerpt(other), T::RESULT_TYPE),
        };
        IgnoredAny::deserialize(deserializer).map(|_| Err(unusable))
    }
}

impl<'de, T: Row> Visitor<'de> for Rows<'_, T> {
    type Value = Reply<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a list of series")
    }

    // Go writes an empty list that was never allocated as null.
    fn visit_unit<E: Error>(self) -> Result<Reply<T>, E> {
        Ok(Vec::new().into())
    }

    fn visit_seq<A: SeqAccess<'de>>(self, mut list: A) -> Result<Reply<T>, A::Error> {
        let (mut rows, mut builder) = (Reply::from(Vec::new()), LabelsBuilder::default());
        while let Some(mut fields) = list.next_element_seed(Object(Series(&mut builder)))? {
            if let Some(shown) = fields.shown.take() {
                rows.histograms.insert(fields.labels.clone(), (*shown).into());
            }
            rows.series.push(T::from_fields(fields).ok_or_else(|| A::Error::custom("a series has no value"))?);
        }
        Ok(rows)
    }
}

/// Reads an object with the visitor inside.
struct Object<V>(V);

impl<'de, V: Visitor<'de>> DeserializeSeed<'de> for Object<V> {
    type Value = V::Value;

    fn deserialize<D: Deserializer<'de>>(self, deserializer: D) -> Result<V::Value, D::Error> {
        deserializer.deserialize_map(self.0)
    }
}

#[derive(Deserialize)]
#[serde(field_identifier, rename_all = "lowercase")]
enum Key {
    Metric,
    Value,
    Values,
    Histogram,
    Histograms,
    #[serde(other)]
    Other,
}

struct Series<'a>(&'a mut LabelsBuilder);

impl<'de> Visitor<'de> for Series<'_> {
    type Value = Fields;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a series")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Fields, A::Error> {
        let (mut value, mut points, mut histogram, mut shown) = (None, None, false, None);
        while let Some(key) = map.next_key()? {
            match key {
                Key::Metric => map.next_value_seed(Object(Metric(self.0)))?,
                Key::Value => value = map.next_value::<Option<(IgnoredAny, Number)>>()?.map(|(_, number)| number.0),
                Key::Values => {
                    let pairs = map.next_value::<Option<Vec<(f64, Number)>>>()?.unwrap_or_default();
                    let time = |seconds: f64| Timestamp::from_millis((seconds * 1000.0).round() as i64);
                    points = Some(pairs.into_iter().map(|(seconds, number)| (time(seconds), number.0)).collect());
                }
                Key::Histogram => {
                    shown = map.next_value::<Option<(IgnoredAny, Box<Shown>)>>()?.map(|(_, shown)| shown);
                    histogram |= shown.is_some();
                }
                Key::Histograms => {
                    histogram |= map.next_value::<Option<Vec<IgnoredAny>>>()?.is_some_and(|list| !list.is_empty());
                }
                Key::Other => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        Ok(Fields { labels: self.0.finish(), value, points, histogram, shown })
    }
}

struct Metric<'a>(&'a mut LabelsBuilder);

impl<'de> Visitor<'de> for Metric<'_> {
    type Value = ();

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("labels")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<(), A::Error> {
        while let Some((Text(name), Text(value))) = map.next_entry()? {
            if !value.is_empty() {
                self.0.push(&name, &value);
            }
        }
        Ok(())
    }
}
