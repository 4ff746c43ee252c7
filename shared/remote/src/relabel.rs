//! Prometheus's relabelling, for `alert_relabel_configs`.

use std::borrow::Cow;
use std::collections::BTreeMap;

use md5::{Digest, Md5};
use nightbell_series::{Labels, LabelsBuilder};
use nightbell_template::go_regex;
use regex::{Captures, Regex};
use serde::{Deserialize, Deserializer};

const SEPARATOR: &str = ";";
const REPLACEMENT: &str = "$1";

/// One relabelling step, as in Prometheus's `relabel_config`. It is checked as it is read.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "Fields")]
pub struct RelabelConfig {
    source_labels: Vec<String>,
    separator: String,
    regex: Regex,
    target_label: String,
    replacement: String,
    modulus: u64,
    action: Action,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(try_from = "String")]
enum Action {
    #[default]
    Replace,
    Lowercase,
    Uppercase,
    HashMod,
    Keep,
    Drop,
    KeepEqual,
    DropEqual,
    LabelMap,
    LabelKeep,
    LabelDrop,
}

const ACTIONS: [(&str, Action); 11] = [
    ("replace", Action::Replace),
    ("lowercase", Action::Lowercase),
    ("uppercase", Action::Uppercase),
    ("hashmod", Action::HashMod),
    ("keep", Action::Keep),
    ("drop", Action::Drop),
    ("keepequal", Action::KeepEqual),
    ("dropequal", Action::DropEqual),
    ("labelmap", Action::LabelMap),
    ("labelkeep", Action::LabelKeep),
    ("labeldrop", Action::LabelDrop),
];

impl TryFrom<String> for Action {
    type Error = String;

    fn try_from(text: String) -> Result<Self, String> {
        let known = ACTIONS.iter().find(|(name, _)| name.eq_ignore_ascii_case(&text));
        let names = || ACTIONS.map(|(name, _)| name).join(", ");
        known
            .map(|(_, action)| *action)
            .ok_or_else(|| format!("unknown relabel action {text:?}: use one of {}", names()))
    }
}

#[derive(Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Fields {
    source_labels: Option<Vec<String>>,
    #[serde(deserialize_with = "null_as_empty")]
    separator: Option<String>,
    #[serde(deserialize_with = "null_as_empty")]
    regex: Option<String>,
    target_label: Option<String>,
    #[serde(deserialize_with = "null_as_empty")]
    replacement: Option<String>,
    modulus: u64,
    action: Action,
}

/// In Prometheus a key with no value is the empty string, not the default.
fn null_as_empty<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<String>, D::Error> {
    Ok(Some(Option::deserialize(deserializer)?.unwrap_or_default()))
}

impl TryFrom<Fields> for RelabelConfig {
    type Error = String;

    fn try_from(fields: Fields) -> Result<Self, String> {
        let (has_sources, has_regex) = (fields.source_labels.is_some(), fields.regex.is_some());
        let pattern = fields.regex.as_deref().unwrap_or("(.*)");
        let config = Self {
            source_labels: fields.source_labels.unwrap_or_default(),
            separator: fields.separator.unwrap_or_else(|| SEPARATOR.to_owned()),
            regex: go_regex::compile(&format!("^(?s:{pattern})$"))
                .map_err(|error| format!("the regex {pattern:?} is not valid: {error}"))?,
            target_label: fields.target_label.unwrap_or_default(),
            replacement: fields.replacement.unwrap_or_else(|| REPLACEMENT.to_owned()),
            modulus: fields.modulus,
            action: fields.action,
        };
        match config.objection(has_sources, has_regex) {
            Some(objection) => Err(format!("the {} action {objection}", format!("{:?}", config.action).to_lowercase())),
            None => Ok(config),
        }
    }
}

type Set<'a> = BTreeMap<Cow<'a, str>, Cow<'a, str>>;

impl RelabelConfig {
    /// Whether this step may set or remove the label `name`.
    pub fn can_change(&self, name: &str) -> bool {
        match self.action {
            Action::Keep | Action::Drop | Action::KeepEqual | Action::DropEqual => false,
            Action::Replace | Action::Lowercase | Action::Uppercase | Action::HashMod => {
                self.target_label == name || self.target_label.contains('$')
            }
            Action::LabelMap => self.replacement == name || self.replacement.contains('$'),
            Action::LabelKeep => !self.regex.is_match(name),
            Action::LabelDrop => self.regex.is_match(name),
        }
    }

    fn objection(&self, has_sources: bool, has_regex: bool) -> Option<&'static str> {
        use Action::*;
        let has_target = !self.target_label.is_empty();
        let has_extras = self.modulus != 0 || self.separator != SEPARATOR || self.replacement != REPLACEMENT;
        Some(match self.action {
            _ if self.source_labels.iter().any(String::is_empty) => "has an empty name in source_labels",
            Replace | Lowercase | Uppercase | HashMod | KeepEqual | DropEqual if !has_target => "needs target_label",
            HashMod if self.modulus == 0 => "needs a modulus above zero",
            Lowercase | Uppercase if self.replacement != REPLACEMENT => "takes no replacement",
            KeepEqual | DropEqual if has_regex || has_extras => "takes only source_labels and target_label",
            LabelMap if self.replacement.is_empty() => "needs a replacement that is not empty",
            LabelKeep | LabelDrop if has_sources || has_target || has_extras => "takes only regex",
            _ => return None,
        })
    }

    /// Returns whether the alert is kept.
    fn apply<'a>(&'a self, labels: &mut Set<'a>) -> bool {
        let value_of = |name: &str| labels.get(name).map_or("", |value| value.as_ref());
        let source = self.source_labels.iter().map(|name| value_of(name)).collect::<Vec<_>>().join(&self.separator);
        let target = Cow::Borrowed(self.target_label.as_str());
        match self.action {
            Action::Keep => return self.regex.is_match(&source),
            Action::Drop => return !self.regex.is_match(&source),
            Action::KeepEqual => return value_of(&target) == source,
            Action::DropEqual => return value_of(&target) != source,
            Action::Replace => {
                if let Some(found) = self.regex.captures(&source) {
                    set(labels, expand(&found, &self.target_label), expand(&found, &self.replacement));
                }
            }
            Action::Lowercase => set(labels, target, source.chars().map(lower).collect()),
            Action::Uppercase => set(labels, target, source.chars().map(upper).collect()),
            Action::HashMod => {
                let low_half = Md5::digest(&source)[8..].iter().fold(0, |sum, &byte| sum << 8 | u64::from(byte));
                set(labels, target, (low_half % self.modulus).to_string().into());
            }
            Action::LabelMap => {
                let copies = labels.iter().filter_map(|(name, value)| {
                    Some((expand(&self.regex.captures(name)?, &self.replacement), value.clone()))
                });
                copies.collect::<Vec<_>>().into_iter().for_each(|(name, value)| set(labels, name, value));
            }
            Action::LabelKeep => labels.retain(|name, _| self.regex.is_match(name)),
            Action::LabelDrop => labels.retain(|name, _| !self.regex.is_match(name)),
        }
        true
    }
}

fn expand<'a>(found: &Captures<'_>, template: &'a str) -> Cow<'a, str> {
    if !template.contains('$') {
        return template.into();
    }
    let mut text = String::new();
    go_regex::expand(found, template, &mut text);
    text.into()
}

fn set<'a>(labels: &mut Set<'a>, name: Cow<'a, str>, value: Cow<'a, str>) {
    if value.is_empty() {
        labels.remove(&name);
    } else if !name.is_empty() {
        labels.insert(name, value);
    }
}

// Go maps one character to one, so `ß` stays as it is and `İ` becomes a plain `i`.
fn lower(c: char) -> char {
    c.to_lowercase().next().unwrap_or(c)
}

fn upper(c: char) -> char {
    let mut mapped = c.to_uppercase();
    if mapped.len() == 1 { mapped.next().unwrap_or(c) } else { c }
}

/// The labels after each step in turn, or `None` if one drops them.
pub fn relabel(labels: &Labels, configs: &[RelabelConfig]) -> Option<Labels> {
    if configs.is_empty() { Some(labels.clone()) } else { apply(labels.iter(), configs) }
}

pub(crate) fn apply<'a>(
    pairs: impl Iterator<Item = (&'a str, &'a str)>,
    configs: &'a [RelabelConfig],
) -> Option<Labels> {
    let mut labels: Set<'a> = pairs.filter(|(_, value)| !value.is_empty()).map(|(n, v)| (n.into(), v.into())).collect();
    configs.iter().all(|config| config.apply(&mut labels)).then(|| {
        let mut builder = LabelsBuilder::default();
        labels.iter().for_each(|(name, value)| builder.push(name, value));
        builder.finish()
    })
}
