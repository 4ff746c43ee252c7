//! Label sets, packed into one string so that cloning, comparing and hashing cost almost nothing.

use std::collections::BTreeMap;
use std::fmt;
use std::sync::Arc;

use serde::{Deserialize, Deserializer, Serialize, Serializer};

use crate::overlay::name_order;

/// The label that holds a series's metric name.
pub const METRIC_NAME: &str = "__name__";

// Lengths use six bits a byte, so they are ASCII and the packed form stays a valid `str`.
const MORE: u8 = 0x40;
const DIGIT: u8 = 0x3f;

/// Name and value pairs, sorted by name, each name once. Annotations use it too.
///
/// The order of two sets is consistent but has no meaning; compare [`Labels::iter`] for Prometheus's order.
#[derive(Clone, Default, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Labels(Arc<str>);

impl Labels {
    /// Builds a set from pairs in any order. The last of equal names wins, and empty values are kept.
    pub fn from_pairs<N: AsRef<str>, V: AsRef<str>>(pairs: impl IntoIterator<Item = (N, V)>) -> Self {
        let pairs: Vec<(N, V)> = pairs.into_iter().collect();
        let sorted: BTreeMap<&str, &str> = pairs.iter().map(|(n, v)| (n.as_ref(), v.as_ref())).collect();
        Self::from_sorted(sorted)
    }

    fn from_sorted<'a>(pairs: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let mut builder = LabelsBuilder::default();
        pairs.into_iter().for_each(|(name, value)| builder.push(name, value));
        builder.finish()
    }

    /// The packed form. It is part of the stored state format.
    pub fn packed(&self) -> &str {
        &self.0
    }

    /// Reads what [`Labels::packed`] gave, or `None` if it is damaged.
    pub fn from_packed(packed: &str) -> Option<Self> {
        let mut rest = packed;
        while !rest.is_empty() {
            take(&mut rest)?;
            take(&mut rest)?;
        }
        Some(Self(packed.into()))
    }

    /// The pairs, in order of name.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = (&str, &str)> + Clone {
        Pairs(&self.0)
    }

    /// The value of one label.
    #[inline]
    pub fn get(&self, name: &str) -> Option<&str> {
        self.iter()
            .find(|(candidate, _)| name_order(candidate.as_bytes(), name.as_bytes()).is_eq())
            .map(|(_, value)| value)
    }

    /// The number of labels.
    pub fn len(&self) -> usize {
        self.iter().count()
    }

    /// Whether there are no labels.
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// The labels that `keep` accepts.
    pub fn filtered(&self, mut keep: impl FnMut(&str, &str) -> bool) -> Self {
        Self::from_sorted(self.iter().filter(|(name, value)| keep(name, value)))
    }

    /// These labels with `overrides` laid over them. An empty value removes the label.
    pub fn with<'a>(&'a self, overrides: impl IntoIterator<Item = (&'a str, &'a str)>) -> Self {
        let merged: BTreeMap<&str, &str> = self.iter().chain(overrides).collect();
        Self::from_sorted(merged.into_iter().filter(|(_, value)| !value.is_empty()))
    }

    /// Whether every pair of `other` is also here.
    pub fn contains_all(&self, other: &Self) -> bool {
        let mut mine = self.iter();
        other.iter().all(|wanted| mine.any(|pair| pair == wanted))
    }

    /// A PromQL selector that matches these labels.
    pub fn selector(&self) -> String {
        self.to_string()
    }
}

#[derive(Clone)]
struct Pairs<'a>(&'a str);

impl<'a> Iterator for Pairs<'a> {
    type Item = (&'a str, &'a str);

    #[inline(always)]
    fn next(&mut self) -> Option<Self::Item> {
        Some((take(&mut self.0)?, take(&mut self.0)?))
    }
}

/// Takes one name or value from the front.
#[inline(always)]
fn take<'a>(rest: &mut &'a str) -> Option<&'a str> {
    let first = *rest.as_bytes().first()?;
    let (length, used) = if first < MORE { (usize::from(first), 1) } else { long_length(rest.as_bytes())? };
    let (text, tail) = rest.get(used..)?.split_at_checked(length)?;
    *rest = tail;
    Some(text)
}

/// A length of several bytes, and how many.
fn long_length(bytes: &[u8]) -> Option<(usize, usize)> {
    let used = bytes.iter().take(5).position(|byte| byte & MORE == 0)? + 1;
    Some((bytes[..used].iter().rev().fold(0, |length, byte| length << 6 | usize::from(byte & DIGIT)), used))
}

/// Builds many label sets through one buffer.
#[derive(Default)]
pub struct LabelsBuilder {
    packed: String,
    last_name: Option<std::ops::Range<usize>>,
    unsorted: bool,
}

impl LabelsBuilder {
    /// Adds a pair. Rising names are fastest; the last of equal names wins.
    #[inline]
    pub fn push(&mut self, name: &str, value: &str) {
        if let Some(last) = self.last_name.clone() {
            self.unsorted |= name_order(&self.packed.as_bytes()[last], name.as_bytes()).is_ge();
        }
        self.push_text(name);
        self.last_name = Some(self.packed.len() - name.len()..self.packed.len());
        self.push_text(value);
    }

    #[inline]
    fn push_text(&mut self, text: &str) {
        let mut length = text.len();
        while length > usize::from(DIGIT) {
            self.packed.push(char::from(length as u8 & DIGIT | MORE));
            length >>= 6;
        }
        self.packed.push(char::from(length as u8 & DIGIT));
        self.packed.push_str(text);
    }

    /// Builds a set from the pairs of `top` laid over those of `base`, both sorted. Empty values are dropped.
    #[inline]
    pub fn overlaid<'a>(
        &mut self,
        top: impl Iterator<Item = (&'a str, &'a str)> + Clone,
        base: impl Iterator<Item = (&'a str, &'a str)> + Clone,
    ) -> Labels {
        crate::overlay(top, base)
            .filter(|(_, value)| !value.is_empty())
            .for_each(|(name, value)| self.push(name, value));
        self.finish()
    }

    /// Returns the set and leaves the builder empty.
    pub fn finish(&mut self) -> Labels {
        let labels = Labels(self.packed.as_str().into());
        self.packed.clear();
        self.last_name = None;
        if std::mem::take(&mut self.unsorted) { Labels::from_pairs(labels.iter()) } else { labels }
    }
}

fn is_plain_name(name: &str) -> bool {
    let starts_well = name.starts_with(|c: char| c.is_ascii_alphabetic() || c == '_');
    starts_well && name.bytes().all(|b| b.is_ascii_alphanumeric() || b == b'_')
}

fn write_quoted(f: &mut fmt::Formatter<'_>, text: &str) -> fmt::Result {
    f.write_str("\"")?;
    for c in text.chars() {
        match c {
            '"' | '\\' => write!(f, "\\{c}")?,
            '\n' => f.write_str("\\n")?,
            // PromQL's lexer takes a literal U+FFFD for broken UTF-8.
            _ if c.is_control() || c == '\u{fffd}' => write!(f, "\\u{:04x}", u32::from(c))?,
            _ => write!(f, "{c}")?,
        }
    }
    f.write_str("\"")
}

impl fmt::Display for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("{")?;
        for (index, (name, value)) in self.iter().enumerate() {
            if index > 0 {
                f.write_str(", ")?;
            }
            if is_plain_name(name) { f.write_str(name) } else { write_quoted(f, name) }?;
            f.write_str("=")?;
            write_quoted(f, value)?;
        }
        f.write_str("}")
    }
}

impl fmt::Debug for Labels {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

impl Serialize for Labels {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        if serializer.is_human_readable() {
            serializer.collect_map(self.iter())
        } else {
            serializer.serialize_str(&self.0)
        }
    }
}

impl<'de> Deserialize<'de> for Labels {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        if !deserializer.is_human_readable() {
            let packed = <&str>::deserialize(deserializer)?;
            return Self::from_packed(packed).ok_or_else(|| serde::de::Error::custom("damaged labels"));
        }
        BTreeMap::<String, String>::deserialize(deserializer).map(Self::from_pairs)
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    #[test]
    fn an_empty_override_removes_the_label() {
        let labels = Labels::from_pairs([("b", "2"), ("a", "1")]).with([("a", ""), ("c", "3")]);
        assert_eq!(labels.to_string(), r#"{b="2", c="3"}"#);
    }

    #[test]
    fn a_selector_keeps_text_as_text() {
        let labels = Labels::from_pairs([("k8s.pod", "a\"} or b{c=\"\\\n")]);
        assert_eq!(labels.selector(), r#"{"k8s.pod"="a\"} or b{c=\"\\\n"}"#);
    }

    proptest! {
        #[test]
        fn a_built_set_equals_a_sorted_map(pairs in prop::collection::vec(("[a-cé]{0,2}", ".{0,90}"), 0..8)) {
            let mut builder = LabelsBuilder::default();
            pairs.iter().for_each(|(name, value)| builder.push(name, value));
            let labels = builder.finish();
            let map: BTreeMap<&str, &str> = pairs.iter().map(|(n, v)| (n.as_str(), v.as_str())).collect();
            prop_assert!(labels.iter().eq(map));
            prop_assert_eq!(Labels::from_packed(labels.packed()), Some(labels));
        }

        #[test]
        fn damaged_packing_is_refused_or_harmless(packed in "[\\x00-\\x03@Aé]{0,12}") {
            if let Some(labels) = Labels::from_packed(&packed) {
                prop_assert!(labels.iter().map(|(n, v)| n.len() + v.len() + 2).sum::<usize>() <= packed.len());
            }
        }
    }
}
