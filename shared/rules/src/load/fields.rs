//! Typed reading of a mapping's fields. A field that is null counts as missing, and a wrong one is noted and skipped.

use nightbell_series::{Duration, DurationError};

use crate::report::{Problem, Report, suggestion};
use crate::yaml::{Node, Text};

#[derive(Clone, Copy)]
pub(crate) struct Fields<'n> {
    pub(crate) node: &'n Node,
}

impl<'n> Fields<'n> {
    /// Notes every key that is not `known`. `what` names the mapping, as in "a group".
    pub(crate) fn read(node: &'n Node, what: &str, known: &[&str], report: &mut Report) -> Option<Self> {
        let entries = node.entries().ok_or_else(|| {
            let problem = node.wrong_kind(&format!("{what}, which is a mapping"));
            let is_bare_list = known.contains(&"groups") && node.items().is_some();
            problem.hint_if_any(is_bare_list.then(|| LAYOUT.into()))
        });
        for (key, _) in report.note(entries)? {
            match key.text() {
                Some(name) if known.contains(&name) || report.is_full() => {}
                Some(name) => {
                    let hint = misplaced(name, known).or_else(|| suggestion(name, known.iter().copied()));
                    report.add(key.problem("unknown-field", format!("{what} has no field `{name}`")).hint_if_any(hint));
                }
                None => report.add(key.wrong_kind("the name of a field")),
            }
        }
        Some(Self { node })
    }

    /// For a mapping whose keys have been checked already.
    pub(crate) fn unchecked(node: &'n Node) -> Self {
        Self { node }
    }

    pub(crate) fn get(self, name: &str) -> Option<&'n Node> {
        self.node.get(name)
    }

    /// A problem that points at the key `name`, or at the mapping if it lacks that key.
    pub(crate) fn problem(self, name: &str, kind: &'static str, message: impl Into<String>) -> Problem {
        let first_key = || self.node.entries()?.first();
        self.node.entry(name).or_else(first_key).map_or(self.node, |(key, _)| key).problem(kind, message)
    }

    pub(crate) fn missing(self, name: &str, what: &str) -> Problem {
        self.problem(name, "missing-field", format!("{what} needs `{name}`"))
    }

    /// Empty text counts as missing, as it does for Prometheus.
    pub(crate) fn text(self, name: &str, report: &mut Report) -> Option<Text> {
        report.note(Text::of(self.get(name)?)).filter(|text| !text.is_empty())
    }

    pub(crate) fn has_text(self, name: &str) -> bool {
        self.get(name).is_some_and(|node| node.text() != Some(""))
    }

    pub(crate) fn required_text(self, name: &str, what: &str, report: &mut Report) -> Option<Text> {
        if !self.has_text(name) {
            report.add(self.missing(name, what));
        }
        self.text(name, report)
    }

    /// Null items are left out, as Go's library leaves them out.
    pub(crate) fn list(self, name: &str, report: &mut Report) -> impl Iterator<Item = &'n Node> + use<'n> {
        let items = self.get(name).and_then(|node| {
            let hint = node.entries().map(|_| "start each item with `- `".to_owned());
            report.note(node.items().ok_or_else(|| node.wrong_kind(&format!("a list for `{name}`")).hint_if_any(hint)))
        });
        items.unwrap_or_default().iter().filter(|item| !item.is_null())
    }

    /// The items of a list of names, each once.
    pub(crate) fn names(self, name: &str, report: &mut Report) -> Vec<Text> {
        let mut seen = std::collections::HashSet::new();
        let names = self.list(name, report).filter_map(|item| report.note(Text::of(item)));
        names.filter(|name| seen.insert(name.to_string())).collect()
    }

    /// The keys and values of a mapping whose keys the user chooses.
    pub(crate) fn map(self, name: &str, report: &mut Report) -> Vec<(Text, &'n Node)> {
        let Some(node) = self.get(name) else { return Vec::new() };
        let entries = report.note(node.entries().ok_or_else(|| node.wrong_kind(&format!("a mapping for `{name}`"))));
        entries.into_iter().flatten().filter_map(|(key, value)| Some((report.note(Text::of(key))?, value))).collect()
    }

    pub(crate) fn flag(self, name: &str, report: &mut Report) -> bool {
        let flag = self.get(name).map(|node| node.flag().ok_or_else(|| node.wrong_kind("`true` or `false`")));
        flag.and_then(|flag| report.note(flag)).unwrap_or(false)
    }

    pub(crate) fn choice<T: Copy>(self, name: &str, choices: &[(&str, T)], report: &mut Report) -> Option<T> {
        let text = report.note(Text::of(self.get(name)?))?;
        let chosen = choices.iter().find(|(word, _)| *word == &*text).map(|(_, choice)| *choice);
        report.note(chosen.ok_or_else(|| {
            let problem = text.node().problem("invalid-value", format!("`{name}` cannot be `{}`", &*text));
            problem.hint_if_any(suggestion(&text, choices.iter().map(|(word, _)| *word)))
        }))
    }
}

const LAYOUT: &str = "a file has `groups:`, a list in which each group has `name:` and `rules:`";

/// A hint for a field that exists, but not here.
fn misplaced(name: &str, known: &[&str]) -> Option<String> {
    let hint = match name {
        "name" | "rules" | "alert" | "record" if known.contains(&"groups") => LAYOUT,
        "alert" | "record" | "expr" if known.contains(&"rules") => "rules go in the list under the group's `rules:`",
        "severity" if known.contains(&"alert") => "indent it under `labels:`",
        "summary" | "description" | "runbook_url" if known.contains(&"alert") => "indent it under `annotations:`",
        _ if !name.is_ascii() => "the name has a character that is not ASCII, perhaps an invisible one",
        _ if name.contains(':') => "put a space after the colon",
        _ => return None,
    };
    Some(hint.into())
}

pub(crate) fn duration(node: &Node) -> Result<Duration, Problem> {
    let text = node.text().ok_or_else(|| node.wrong_kind("a duration"))?;
    text.parse().map_err(|error| match error {
        DurationError::TooLong(_) => node.problem("invalid-duration", format!("the duration `{text}` is out of range")),
        DurationError::Malformed(_) => {
            node.problem("invalid-duration", format!("`{text}` is not a duration")).hint(duration_hint(text))
        }
    })
}

fn duration_hint(text: &str) -> String {
    let tidy: String = text.to_lowercase().split_whitespace().collect();
    let (number, unit) = tidy.split_at(tidy.find(char::is_alphabetic).unwrap_or(tidy.len()));
    let meant = match (tidy.parse::<Duration>(), number.parse::<f64>(), unit) {
        (Ok(_), ..) => return format!("write `{tidy}`: units are in lower case, with no spaces"),
        (_, Ok(count @ 0.0..), "") => {
            return format!("add a unit, such as `{}`", Duration::from_millis((count * 1e3) as i64));
        }
        (_, Ok(count @ 0.0..), unit) => {
            let spelt_out = ["seconds", "secs", "minutes", "mins", "hours", "hrs", "days", "weeks", "years"];
            let unit = spelt_out.iter().find(|word| word.starts_with(unit)).map_or(unit, |word| &word[..1]);
            format!("1{unit}").parse().ok().map(|unit: Duration| (count * unit.millis() as f64).round() as i64)
        }
        _ => None,
    };
    meant.map_or_else(
        || "write whole numbers with y, w, d, h, m, s or ms, largest first, such as `1h30m`".into(),
        |millis| format!("write `{}`", Duration::from_millis(millis)),
    )
}
