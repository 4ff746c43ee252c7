//! Reading a file of settings into serde types.

use std::collections::BTreeMap;
use std::fmt;

use nightbell_rules::Diagnostic;
use nightbell_rules::yaml::Settings;
use serde::de::value::MapAccessDeserializer;
use serde::de::{DeserializeOwned, MapAccess, Visitor};
use serde::{Deserialize, Deserializer};
use serde_json::Value;

use crate::harness::marked;

fn read<T: DeserializeOwned>(text: &str) -> Result<T, Box<Diagnostic>> {
    Settings::parse(text)?.read()
}

#[test]
fn settings_mean_what_they_do_to_a_yaml_1_2_library() {
    for text in [
        "a: {url: http://h/p?q=1&r, b: ::1, c: [x?y]}",
        r#"{"a":"http:\/\/h","b":"\ud83d\ude00","c":[1,-2,1.5,true,null]}"#,
        "{\n\t\"a\": {\n\t\t\"b\": 1\n\t}\n}",
        "\u{feff}%YAML 1.2\n---\na: 1\r\n...\n",
        "a: &x.y {k: 1, l: 1}\nb: &z {k: 2, m: 2}\nc: {<<: [*x.y, *z], l: 3}\nd: {l: 3, <<: *z}",
        "a: &x {k: 1}\nb: &z {k: 2, m: 2}\nc:\n  <<: *x\n  <<: *z",
        "a: {<<: , k: 1}\nb: {'<<': 1}",
        "a: |\n  last",
        "a: >-\n  one\n  two\nb: 'x\u{2028} y\u{85}z'",
        "a: [yes, oFF, 0x1F, 0o17, 1_000, +5, '5', !!str 5, !mine 5, !mine null, !!binary aGk=, ~, '']",
        "a:\n-\tb\nc:\td",
        "a: [\n1,\n2\n]",
    ] {
        let theirs: Value = serde_saphyr::from_str(text).unwrap_or_else(|error| panic!("{error}"));
        assert_eq!(read::<Value>(text), Ok(theirs), "{text}");
    }
}

#[test]
fn a_password_that_looks_like_a_tag_is_not_taken_for_no_password() {
    for text in ["token: !Xy7secret\nb: 1", "{token: !Xy7secret }", "token: !!Xy7secret"] {
        let drawn =
            read::<Value>(text).map_or_else(|fault| fault.render("config.yml"), |read| format!("{text} is {read}"));
        assert!(drawn.contains("error") && !drawn.contains("Xy7"), "{drawn}");
    }
}

#[derive(Debug, Default, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Server {
    url: String,
    port: u16,
}

/// A server, or only its URL.
#[derive(Debug, PartialEq)]
struct Short(Server);

impl<'de> Deserialize<'de> for Short {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(Short(Server::default()))
    }
}

impl<'de> Visitor<'de> for Short {
    type Value = Self;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a URL or a mapping")
    }

    fn visit_str<E>(self, url: &str) -> Result<Self, E> {
        Ok(Self(Server { url: url.into(), ..self.0 }))
    }

    fn visit_map<A: MapAccess<'de>>(self, map: A) -> Result<Self, A::Error> {
        Server::deserialize(MapAccessDeserializer::new(map)).map(Self)
    }
}

#[test]
fn a_type_of_several_forms_keeps_positions() {
    let server = |url: &str, port| Short(Server { url: url.into(), port });
    assert_eq!(read("[a, 0x10, {url: 1.10, port: '80'}]"), Ok([server("a", 0), server("0x10", 0), server("1.10", 80)]));
    for (text, column, mark, message) in [
        ("s: [a, {prot: 1}]", 9, "prot", "s[1]: unknown field `prot`"),
        ("s: [{url: é, port: 70000}]", 20, "70000", "s[0].port: it must be at most 65535"),
        ("s: [[a]]", 5, "[", "s[0]: expected a URL or a mapping, found a list"),
    ] {
        let found = read::<BTreeMap<String, Vec<Short>>>(text).unwrap_err();
        assert_eq!((found.column, marked(&found).as_str(), found.message.as_str()), (column, mark, message));
    }
}

#[test]
fn enums_tuples_and_wrappers_are_read() {
    #[derive(Debug, PartialEq, Deserialize)]
    enum Shape {
        Dot,
        Line(f32, i8),
        Named { letter: char },
        Wrapped(Option<Box<Shape>>),
    }
    let shapes =
        [Shape::Dot, Shape::Line(1.5, -2), Shape::Named { letter: '7' }, Shape::Wrapped(Some(Shape::Dot.into()))];
    assert_eq!(read("[Dot, {Line: [1.5, -2]}, {Named: {letter: 7}}, {Wrapped: Dot}]"), Ok(shapes));
    assert_eq!(read::<Shape>("Line: [1, 2, 3]").unwrap_err().message, "Line: expected a list of 2");
}

proptest::proptest! {
    #[test]
    fn any_text_is_read_or_refused_without_its_secret(text in r#"(url: |port: |[-{}\[\],:#&*!|'"\\ \n\ré]|hunter2){0,16}"#) {
        if let Err(found) = read::<Server>(&text) {
            proptest::prop_assert!(!found.render("").contains("hunter2"), "{}", found.render(""));
        }
    }
}
