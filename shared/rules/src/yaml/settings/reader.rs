//! Hands nodes to serde. Each generic method is copied for every type that is read, so the work is done outside them.

use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeSeed, Deserializer, MapAccess, SeqAccess, Visitor};

use super::fault::Fault;
use super::{mask, typed};
use crate::yaml::{Node, Style, Value, scalar};

#[derive(Clone, Copy)]
pub(super) struct Reader<'a> {
    node: &'a Node,
    /// The starts of the scalars that are text, whatever they spell.
    texts: &'a [usize],
    /// Whether a null is empty text, as a label's value is.
    may_be_blank: bool,
}

/// What a node is to a type that takes several kinds.
enum Kind<'a> {
    Null,
    Flag(bool),
    Unsigned(u64),
    Signed(i64),
    Float(f64),
    Text(&'a str),
    List,
    Map,
}

impl<'a> Reader<'a> {
    pub(super) fn new(node: &'a Node, texts: &'a [usize]) -> Self {
        Self { node, texts, may_be_blank: false }
    }

    fn kind(self) -> Kind<'a> {
        match &self.node.value {
            Value::Null => Kind::Null,
            Value::List(_) => Kind::List,
            Value::Map(_) => Kind::Map,
            Value::Scalar(text, Style::Plain) if !self.texts.contains(&self.node.place.start()) => {
                let whole = typed::integer(text);
                (typed::flag(text).map(Kind::Flag))
                    .or_else(|| whole?.try_into().ok().map(Kind::Unsigned))
                    .or_else(|| whole?.try_into().ok().map(Kind::Signed))
                    .or_else(|| scalar::number(text).map(Kind::Float))
                    .unwrap_or(Kind::Text(text))
            }
            Value::Scalar(text, _) => Kind::Text(text),
        }
    }

    fn scalar<T>(self, what: &str, parse: fn(&'a str) -> Option<T>) -> Result<T, Fault> {
        self.node.text().and_then(parse).ok_or_else(|| Fault::expected(what, self.node))
    }

    fn text(self) -> Result<&'a str, Fault> {
        match self.node.value {
            Value::Null if self.may_be_blank => Ok(""),
            _ => self.scalar("a single value", Some),
        }
    }

    fn integer(self, least: i128, most: i128) -> Result<i128, Fault> {
        match self.scalar("a whole number", typed::integer)? {
            number if number < least => Err(Fault::new("invalid-value", format!("it must be at least {least}"))),
            number if number > most => Err(Fault::new("invalid-value", format!("it must be at most {most}"))),
            number => Ok(number),
        }
    }

    /// A null has no items, as when all of them are commented out.
    fn items(self) -> Result<Items<'a>, Fault> {
        match self.node.items().or(self.node.is_null().then_some(&[])) {
            Some(items) => Ok(Items { items, next: 0, texts: self.texts }),
            None => {
                Err(Fault::expected_collection("a list", self.node, "start each item with `- `, or put them in `[ ]`"))
            }
        }
    }

    fn entries(self, has_free_keys: bool) -> Result<Entries<'a>, Fault> {
        match self.node.entries().or(self.node.is_null().then_some(&[])) {
            Some(entries) => Ok(Entries { entries, next: 0, texts: self.texts, has_free_keys }),
            None => Err(Fault::expected_collection(
                "a mapping",
                self.node,
                "write `name: value`, with a space after the colon",
            )),
        }
    }
}

macro_rules! integers {
    ($($method:ident $visit:ident $type:ty),*) => {$(
        fn $method<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
            visitor.$visit(self.integer(<$type>::MIN.into(), <$type>::MAX.into())? as $type)
        }
    )*};
}

macro_rules! same_as {
    ($target:ident: $($method:ident($($ignored:ty),*)),*) => {$(
        fn $method<V: Visitor<'de>>(self, $(_: $ignored,)* visitor: V) -> Result<V::Value, Fault> {
            self.$target(visitor)
        }
    )*};
}

impl<'de> Deserializer<'de> for Reader<'_> {
    type Error = Fault;

    fn deserialize_any<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        let kind = self.kind();
        let read: Result<_, Fault> = match kind {
            Kind::Null => return visitor.visit_unit(),
            Kind::List => return self.deserialize_seq(visitor),
            Kind::Map => return visitor.visit_map(self.entries(false)?),
            Kind::Flag(flag) => visitor.visit_bool(flag),
            Kind::Unsigned(number) => visitor.visit_u64(number),
            Kind::Signed(number) => visitor.visit_i64(number),
            Kind::Float(number) => visitor.visit_f64(number),
            Kind::Text(text) => visitor.visit_str(text),
        };
        read.map_err(|fault| fault.at_untyped(self.node, matches!(kind, Kind::Text(_))))
    }

    fn deserialize_bool<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_bool(self.scalar("`true` or `false`", typed::flag)?)
    }

    fn deserialize_f64<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_f64(self.scalar("a number", scalar::number)?)
    }

    fn deserialize_str<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_str(self.text()?)
    }

    fn deserialize_option<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        if self.node.is_null() { visitor.visit_none() } else { visitor.visit_some(self) }
    }

    fn deserialize_newtype_struct<V: Visitor<'de>>(self, _: &'static str, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_newtype_struct(self)
    }

    fn deserialize_seq<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_seq(self.items()?)
    }

    fn deserialize_tuple<V: Visitor<'de>>(self, length: usize, visitor: V) -> Result<V::Value, Fault> {
        match self.items()? {
            items if items.items.len() == length => visitor.visit_seq(items),
            _ => Err(Fault::new("wrong-type", format!("expected a list of {length}"))),
        }
    }

    fn deserialize_tuple_struct<V: Visitor<'de>>(self, _: &str, length: usize, visitor: V) -> Result<V::Value, Fault> {
        self.deserialize_tuple(length, visitor)
    }

    fn deserialize_map<V: Visitor<'de>>(self, visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_map(self.entries(true)?)
    }

    fn deserialize_struct<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Fault> {
        visitor.visit_map(self.entries(false)?)
    }

    fn deserialize_enum<V: Visitor<'de>>(self, _: &str, _: &[&str], visitor: V) -> Result<V::Value, Fault> {
        match self.node.entries() {
            Some([_]) => visitor.visit_enum(MapAccessDeserializer::new(self.entries(false)?)),
            _ => visitor.visit_enum(serde::de::value::StrDeserializer::new(self.text()?)),
        }
    }

    integers!(deserialize_u8 visit_u8 u8, deserialize_u16 visit_u16 u16, deserialize_u32 visit_u32 u32);
    integers!(deserialize_i8 visit_i8 i8, deserialize_i16 visit_i16 i16, deserialize_i32 visit_i32 i32);
    integers!(deserialize_u64 visit_u64 u64, deserialize_i64 visit_i64 i64);
    same_as!(deserialize_f64: deserialize_f32());
    same_as!(deserialize_str: deserialize_string(), deserialize_char(), deserialize_identifier());
    same_as!(deserialize_str: deserialize_bytes(), deserialize_byte_buf());
    same_as!(deserialize_any: deserialize_unit(), deserialize_unit_struct(&str), deserialize_ignored_any());
    same_as!(deserialize_any: deserialize_u128(), deserialize_i128());
}

struct Items<'a> {
    items: &'a [Node],
    next: usize,
    texts: &'a [usize],
}

impl<'de> SeqAccess<'de> for Items<'_> {
    type Error = Fault;

    fn next_element_seed<T: DeserializeSeed<'de>>(&mut self, seed: T) -> Result<Option<T::Value>, Fault> {
        let Some(item) = self.items.get(self.next) else { return Ok(None) };
        self.next += 1;
        seed.deserialize(Reader::new(item, self.texts)).map(Some).map_err(|fault| fault.in_item(self.next - 1, item))
    }
}

struct Entries<'a> {
    entries: &'a [(Node, Node)],
    next: usize,
    texts: &'a [usize],
    /// Whether the user chooses the keys.
    has_free_keys: bool,
}

impl<'a> Entries<'a> {
    fn take(&mut self) -> Result<(&'a Node, Reader<'a>), Fault> {
        let (key, node) = self.entries.get(self.next).ok_or_else(|| Fault::new("missing-field", "no value".into()))?;
        self.next += 1;
        // `{a:b}` is a key with no value, and a slip.
        let may_be_blank = self.has_free_keys && mask::has_colon(key);
        Ok((key, Reader { node, texts: self.texts, may_be_blank }))
    }
}

impl<'de> MapAccess<'de> for Entries<'_> {
    type Error = Fault;

    fn next_key_seed<K: DeserializeSeed<'de>>(&mut self, seed: K) -> Result<Option<K::Value>, Fault> {
        let Some((key, _)) = self.entries.get(self.next) else { return Ok(None) };
        seed.deserialize(Reader::new(key, self.texts)).map(Some).map_err(|fault| fault.at(key))
    }

    fn next_value_seed<V: DeserializeSeed<'de>>(&mut self, seed: V) -> Result<V::Value, Fault> {
        let (key, value) = self.take()?;
        seed.deserialize(value).map_err(|fault| fault.under(key, value.node))
    }
}
