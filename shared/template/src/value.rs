//! The values that a template can hold, each standing for one Go type.

use std::cell::RefCell;
use std::ops::Range;
use std::rc::Rc;

use nightbell_series::{Labels, Sample};

use crate::data::Data;
use crate::go::time::Time;
use crate::scope::Scope;
use crate::text::Text;

const ALERT_TYPE: &str =
    "struct { Labels map[string]string; ExternalLabels map[string]string; ExternalURL string; Value interface {} }";
pub(crate) const ANY_TYPE: &str = "interface {}";
pub(crate) const SAMPLE_TYPE: &str = "*template.sample";
pub(crate) const VECTOR_TYPE: &str = "template.queryResult";
pub(crate) const LOCATION_TYPE: &str = "*time.Location";

#[derive(Clone, Debug)]
pub(crate) enum Value<'a> {
    /// No value at all.
    Missing,
    /// An empty `interface {}`, as a missing key of `args` gives. It decays to `Missing` at the end of a command.
    Nil,
    Bool(bool),
    Int(i64, IntType),
    Float(f64),
    Complex(f64, f64),
    String(Text<'a>),
    Html(Text<'a>),
    Bytes(Text<'a>),
    Map(Map<'a>),
    /// The dot that a template starts with.
    Alert(&'a Scope<'a>),
    /// A sample, and which `query` call it came from. Two calls never give equal samples.
    Sample(&'a Sample, usize),
    Vector(Vector<'a>),
    Data(Rc<Data<'a>>),
    Time(Time),
    TimePointer(Rc<Time>),
    DurationPointer(Rc<i64>),
    Location {
        local: bool,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum IntType {
    Int,
    Int64,
    Uint8,
    Uint64,
    Duration,
    Month,
    Weekday,
}

impl IntType {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Int => "int",
            Self::Int64 => "int64",
            Self::Uint8 => "uint8",
            Self::Uint64 => "uint64",
            Self::Duration => "time.Duration",
            Self::Month => "time.Month",
            Self::Weekday => "time.Weekday",
        }
    }
}

impl<'a> Value<'a> {
    #[inline]
    pub(crate) fn borrowed(text: &'a str) -> Self {
        Self::String(Text::Borrowed(text.as_bytes()))
    }

    pub(crate) fn int(number: impl Into<i64>) -> Self {
        Self::Int(number.into(), IntType::Int)
    }

    pub(crate) fn is_nil(&self) -> bool {
        matches!(self, Self::Missing | Self::Nil)
    }

    pub(crate) fn is_true(&self) -> bool {
        match self {
            Self::Missing | Self::Nil => false,
            Self::Bool(truth) => *truth,
            Self::Int(number, _) => *number != 0,
            Self::Float(number) => *number != 0.0,
            Self::Complex(real, imaginary) => *real != 0.0 || *imaginary != 0.0,
            _ => self.len() != Some(0),
        }
    }

    pub(crate) fn len(&self) -> Option<usize> {
        match self {
            Self::String(text) | Self::Html(text) | Self::Bytes(text) => Some(text.len()),
            Self::Map(map) => Some(map.len()),
            Self::Vector(vector) => Some(vector.window.len()),
            Self::Data(data) if data.kind.fields().is_empty() => Some(data.items.len()),
            _ => None,
        }
    }

    /// The bytes of a string, and none of anything else.
    #[inline]
    pub(crate) fn bytes(&self) -> &[u8] {
        match self {
            Self::String(text) | Self::Html(text) | Self::Bytes(text) => text,
            _ => &[],
        }
    }

    /// What a pointer to a time or a duration points to; anything else as it is.
    pub(crate) fn dereferenced(&self) -> Self {
        match self {
            Self::TimePointer(time) => Self::Time(**time),
            Self::DurationPointer(nanos) => Self::Int(**nanos, IntType::Duration),
            other => other.clone(),
        }
    }

    pub(crate) fn type_name(&self) -> &'static str {
        match self {
            Self::Missing | Self::Nil => ANY_TYPE,
            Self::Bool(_) => "bool",
            Self::Int(_, kind) => kind.name(),
            Self::Float(_) => "float64",
            Self::Complex(..) => "complex128",
            Self::String(_) => "string",
            Self::Html(_) => "template.HTML",
            Self::Bytes(_) => "[]uint8",
            Self::Map(Map::Labels(_)) => "map[string]string",
            Self::Map(Map::Values(_)) => "map[string]float64",
            Self::Map(Map::Args(_)) => "map[string]interface {}",
            Self::Alert(_) => ALERT_TYPE,
            Self::Sample(..) => SAMPLE_TYPE,
            Self::Vector(_) => VECTOR_TYPE,
            Self::Data(data) => data.kind.type_name(),
            Self::Time(_) => "time.Time",
            Self::TimePointer(_) => "*time.Time",
            Self::DurationPointer(_) => "*time.Duration",
            Self::Location { .. } => LOCATION_TYPE,
        }
    }

    /// The type's name once any pointer is followed.
    pub(crate) fn pointee_name(&self) -> &'static str {
        self.type_name().trim_start_matches('*')
    }

    /// The exported fields of a struct, in order.
    pub(crate) fn field_names(&self) -> &'static [&'static str] {
        match self {
            Self::Alert(_) => &["Labels", "ExternalLabels", "ExternalURL", "Value"],
            Self::Sample(..) => &["Labels", "Value"],
            Self::Data(data) => data.kind.fields(),
            _ => &[],
        }
    }

    pub(crate) fn field(&self, name: &str) -> Option<Self> {
        Some(match (self, name) {
            (Self::Alert(alert), "Labels") => Self::Map(Map::Labels(alert.labels)),
            (Self::Alert(alert), "ExternalLabels") => Self::Map(Map::Labels(alert.external_labels)),
            (Self::Alert(alert), "ExternalURL") => Self::borrowed(alert.external_url),
            (Self::Alert(alert), "Value") => Self::Float(alert.value),
            (Self::Alert(alert), _) => return alert.particular(name),
            (Self::Sample(sample, _), "Labels") => Self::Map(Map::Labels(&sample.labels)),
            (Self::Sample(sample, _), "Value") => Self::Float(sample.value),
            (Self::Data(data), _) => return data.field(name),
            _ => return None,
        })
    }
}

#[derive(Clone, Debug)]
pub(crate) enum Map<'a> {
    Labels(&'a Labels),
    Values(&'a [(&'a str, f64)]),
    Args(Rc<Args<'a>>),
}

/// The result of `args`, whose keys are `arg0`, `arg1` and so on.
#[derive(Debug)]
pub(crate) struct Args<'a> {
    pub(crate) items: Vec<Value<'a>>,
    /// Printing and dropping recurse this deep.
    pub(crate) nesting: usize,
}

impl<'a> Map<'a> {
    fn len(&self) -> usize {
        match self {
            Self::Labels(labels) => labels.len(),
            Self::Values(values) => values.len(),
            Self::Args(args) => args.items.len(),
        }
    }

    /// A key's value, or the zero of the map's value type.
    #[inline]
    pub(crate) fn get(&self, key: &str) -> Value<'a> {
        match self {
            Self::Labels(labels) => Value::borrowed(labels.get(key).unwrap_or_default()),
            Self::Values(values) => Value::Float(values.iter().find(|(name, _)| *name == key).map_or(0.0, |v| v.1)),
            Self::Args(args) => (key.strip_prefix("arg"))
                .filter(|digits| *digits == "0" || !digits.starts_with(['0', '+']))
                .and_then(|digits| args.items.get(digits.parse::<usize>().ok()?).cloned())
                .unwrap_or(Value::Nil),
        }
    }

    /// Keys and values, in order of key.
    pub(crate) fn entries(&self) -> Vec<(Value<'a>, Value<'a>)> {
        let numbered = |index| Value::String(Text::copy_of(format!("arg{index}").as_bytes()));
        let mut entries: Vec<_> = match self {
            Self::Labels(labels) => labels.iter().map(|(k, v)| (Value::borrowed(k), Value::borrowed(v))).collect(),
            Self::Values(values) => values.iter().map(|&(k, v)| (Value::borrowed(k), Value::Float(v))).collect(),
            Self::Args(args) => (0_usize..).map(numbered).zip(args.items.iter().cloned()).collect(),
        };
        entries.sort_by(|(a, _), (b, _)| a.bytes().cmp(b.bytes()));
        entries
    }
}

/// A window on a query's result. As with Go's slices, sorting one shows through all others on the same result.
#[derive(Clone, Debug)]
pub(crate) struct Vector<'a> {
    rows: Rc<Rows<'a>>,
    window: Range<usize>,
    /// How far `slice` may extend the window.
    capacity_end: usize,
}

#[derive(Debug)]
struct Rows<'a> {
    as_returned: &'a [Sample],
    call: usize,
    /// Empty until something is sorted.
    reordered: RefCell<Vec<&'a Sample>>,
}

impl<'a> Vector<'a> {
    pub(crate) fn new(samples: &'a [Sample], call: usize) -> Self {
        let rows = Rc::new(Rows { as_returned: samples, call, reordered: RefCell::default() });
        Self { rows, window: 0..samples.len(), capacity_end: samples.len() }
    }

    pub(crate) fn get(&self, index: usize) -> Option<Value<'a>> {
        let row = self.window.clone().nth(index)?;
        let sample = self.rows.reordered.borrow().get(row).copied().or(self.rows.as_returned.get(row))?;
        Some(Value::Sample(sample, self.rows.call))
    }

    pub(crate) fn samples(&self) -> impl Iterator<Item = Value<'a>> {
        (0..).map_while(|index| self.get(index))
    }

    pub(crate) fn capacity(&self) -> usize {
        self.capacity_end - self.window.start
    }

    pub(crate) fn part(&self, range: Range<usize>, capacity: usize) -> Self {
        let start = self.window.start;
        Self { rows: self.rows.clone(), window: start + range.start..start + range.end, capacity_end: start + capacity }
    }

    /// The number of samples in the whole result.
    pub(crate) fn result_len(&self) -> usize {
        self.rows.as_returned.len()
    }

    pub(crate) fn sort_by_label(&self, name: &str) {
        let mut rows = self.rows.reordered.borrow_mut();
        if rows.is_empty() {
            rows.extend(self.rows.as_returned);
        }
        rows[self.window.clone()].sort_by_cached_key(|&sample| sample.labels.get(name).unwrap_or_default());
    }
}
