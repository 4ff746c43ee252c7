//! Decides whether an answer is a whole, successful result. Anything less must not pass for "no series".

use std::fmt;
use std::marker::PhantomData;

use nightbell_series::{RangeSeries, Sample};
use serde::de::{DeserializeSeed, Error, IgnoredAny, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::value::RawValue;

use crate::rows::{Row, Rows, Text};
use crate::{Reply, excerpt};

/// Warnings about the expression, which say nothing of missing data.
const HARMLESS: [&str; 3] = ["PromQL warning:", "PromQL info:", "info annotations omitted"];
/// Prometheus lists ten warnings at random and counts the rest, so the one that tells of missing data may be left out.
const CUT_SHORT: &str = " annotations omitted";

/// What a store's warnings mean.
pub struct Warnings {
    /// Parts of those that are harmless.
    pub ignored: Vec<String>,
    /// The store warns when it has cut a long result short, and the series that it gives are still true.
    pub mean_truncation: bool,
}

#[derive(Deserialize)]
#[serde(bound = "T: Row")]
struct Envelope<T> {
    status: String,
    data: Option<Data<T>>,
    error: Option<String>,
    warnings: Option<Vec<String>>,
    #[serde(rename = "isPartial")]
    is_partial: Option<bool>,
}

/// The answer to an instant query.
pub fn parse_instant(body: &[u8], meaning: &Warnings) -> Result<Reply<Sample>, String> {
    parse(body, meaning)
}

/// The answer to a range query.
pub fn parse_range(body: &[u8], meaning: &Warnings) -> Result<Reply<RangeSeries>, String> {
    parse(body, meaning)
}

fn parse<T: Row>(body: &[u8], meaning: &Warnings) -> Result<Reply<T>, String> {
    // One fast check of the whole text spares serde_json one for each string.
    let text = std::str::from_utf8(body).map_or_else(|_| String::from_utf8_lossy(body), Into::into);
    let invalid =
        |reason: &str| format!("the answer is not a Prometheus query result ({}); check the URL", excerpt(reason));
    if !text.trim_start().starts_with('{') {
        return Err(invalid("it is not a JSON object"));
    }
    let envelope: Envelope<T> = serde_json::from_str(&text).map_err(|error| invalid(&error.to_string()))?;
    if envelope.status != "success" {
        return Err(format!("the query failed: {}", excerpt(&envelope.error.unwrap_or(envelope.status))));
    }
    if envelope.is_partial == Some(true) {
        return Err("the result is partial: some storage nodes did not answer".to_owned());
    }
    let harmless = HARMLESS.into_iter().chain(meaning.ignored.iter().map(String::as_str));
    let mut doubt = None;
    for warning in envelope.warnings.iter().flatten().filter(|one| !harmless.clone().any(|text| one.contains(text))) {
        let why = format!("the result may be partial: {}", excerpt(warning));
        if !meaning.mean_truncation && !warning.contains(CUT_SHORT) {
            return Err(why);
        }
        doubt = Some(why);
    }
    envelope.data.ok_or_else(|| invalid("it has no data"))?.0.map(|reply| Reply { doubt, ..reply })
}

/// The rows, or why a result of this type cannot be used.
struct Data<T>(Result<Reply<T>, String>);

impl<'de, T: Row> Deserialize<'de> for Data<T> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_map(DataVisitor(PhantomData))
    }
}

struct DataVisitor<T>(PhantomData<T>);

impl<'de, T: Row> Visitor<'de> for DataVisitor<T> {
    type Value = Data<T>;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("an object with resultType and result")
    }

    fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Data<T>, A::Error> {
        let (mut kind, mut rows, mut early) = (None::<String>, None, None::<&RawValue>);
        while let Some(Text(key)) = map.next_key()? {
            match (&*key, &kind) {
                ("resultType", _) => kind = Some(map.next_value()?),
                ("result", Some(kind)) => rows = Some(map.next_value_seed(Rows::of_type(kind))?),
                // JSON does not promise that the type comes first.
                ("result", None) => early = Some(map.next_value()?),
                _ => drop(map.next_value::<IgnoredAny>()?),
            }
        }
        match (rows, early, kind) {
            (Some(rows), _, _) => Ok(Data(rows)),
            (_, Some(raw), Some(kind)) => Rows::of_type(&kind).deserialize(raw).map(Data).map_err(A::Error::custom),
            (_, _, None) => Err(A::Error::missing_field("resultType")),
            _ => Err(A::Error::missing_field("result")),
        }
    }
}
