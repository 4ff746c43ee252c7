//! Alertmanager's label matchers, which routes and silences share.

use std::fmt;

use nightbell_template::go_regex;
use regex::Regex;
use serde::{Deserialize, Serialize};

/// One condition on one label. A label that is missing counts as empty. Its JSON form is Alertmanager's, and is stored.
#[derive(Clone, Debug, Serialize, Deserialize)]
#[serde(try_from = "Fields", into = "Fields")]
pub struct Matcher {
    fields: Fields,
    regex: Option<Regex>,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Fields {
    name: String,
    value: String,
    #[serde(default)]
    is_regex: bool,
    #[serde(default = "yes")]
    is_equal: bool,
}

fn yes() -> bool {
    true
}

impl TryFrom<Fields> for Matcher {
    type Error = String;

    fn try_from(fields: Fields) -> Result<Self, String> {
        if fields.name.is_empty() {
            return Err("a matcher needs the name of a label".into());
        }
        let anchored = |()| go_regex::compile(&format!("^(?:{})$", fields.value));
        let regex = fields.is_regex.then(|| go_regex::validate(&fields.value).and_then(anchored)).transpose()?;
        Ok(Self { fields, regex })
    }
}

impl From<Matcher> for Fields {
    fn from(matcher: Matcher) -> Self {
        matcher.fields
    }
}

impl PartialEq for Matcher {
    fn eq(&self, other: &Self) -> bool {
        self.fields == other.fields
    }
}

impl Matcher {
    /// Reads one matcher or several, such as `severity=critical` or `{job=~"a|b", team!="x"}`.
    pub fn parse_all(text: &str) -> Result<Vec<Self>, String> {
        let text = text.trim();
        let mut rest = text.strip_prefix('{').and_then(|inner| inner.strip_suffix('}')).unwrap_or(text).trim();
        let mut all = Vec::new();
        while !rest.is_empty() {
            let (name, after) = word(rest, &['=', '!', '~', ',', '{', '}'])?;
            let operator = ["=~", "!~", "!=", "="].into_iter().find(|operator| after.starts_with(operator));
            let operator = operator.ok_or("write a matcher as a label, one of = != =~ !~, and a value")?;
            let after = after[operator.len()..].trim_start();
            if after.starts_with(['=', '\'']) {
                return Err("a matcher has a single `=`, and its value is bare or in double quotes".into());
            }
            let (value, after) = word(after, &[','])?;
            let (is_regex, is_equal) = (operator.ends_with('~'), operator.starts_with('='));
            all.push(Fields { name, value, is_regex, is_equal }.try_into()?);
            rest = after.strip_prefix(',').or(after.is_empty().then_some("")).ok_or("put a comma between matchers")?;
            rest = rest.trim_start();
        }
        Ok(all)
    }

    /// The label that it is about.
    pub fn name(&self) -> &str {
        &self.fields.name
    }

    /// The value or pattern as written.
    pub fn value(&self) -> &str {
        &self.fields.value
    }

    /// Whether its operator is `!=` or `!~`.
    pub fn is_negative(&self) -> bool {
        !self.fields.is_equal
    }

    /// Whether the label may have this value.
    pub fn accepts(&self, value: &str) -> bool {
        self.regex.as_ref().map_or(value == self.fields.value, |regex| regex.is_match(value)) == self.fields.is_equal
    }
}

/// A name or value, in double quotes or else up to one of `ends`, and what follows it.
fn word<'a>(text: &'a str, ends: &[char]) -> Result<(String, &'a str), String> {
    let Some(inside) = text.strip_prefix('"') else {
        let (word, rest) = text.split_at(text.find(ends).unwrap_or(text.len()));
        return if word.contains('"') {
            Err("a quote in a matcher is out of place".into())
        } else {
            Ok((word.trim().into(), rest))
        };
    };
    let (mut word, mut chars) = (String::new(), inside.chars());
    loop {
        match chars.next().ok_or("a quote in a matcher is never closed")? {
            '"' => return Ok((word, chars.as_str().trim_start())),
            // Any other backslash stays, as in `"\d+"`.
            '\\' if chars.as_str().starts_with(['"', '\\', 'n']) => {
                word.extend(chars.next().map(|c| if c == 'n' { '\n' } else { c }));
            }
            other => word.push(other),
        }
    }
}

impl fmt::Display for Matcher {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Fields { name, value, is_regex, is_equal } = &self.fields;
        let operator = [["!=", "="], ["!~", "=~"]][usize::from(*is_regex)][usize::from(*is_equal)];
        let quoted =
            |text: &str| format!("\"{}\"", text.replace('\\', "\\\\").replace('"', "\\\"").replace('\n', "\\n"));
        let is_plain = name.chars().all(|c| c.is_alphanumeric() || "_:.-".contains(c));
        write!(f, "{}{operator}{}", if is_plain { name.clone() } else { quoted(name) }, quoted(value))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(text: &str) -> Result<String, String> {
        Ok(Vec::from_iter(Matcher::parse_all(text)?.iter().map(Matcher::to_string)).join(" "))
    }

    #[test]
    fn alertmanager_s_spellings_are_read() {
        for (text, expected) in [
            ("severity = critical", r#"severity="critical""#),
            (r#"{a=~"x|\d,", "b c" != "\"",}"#, r#"a=~"x|\\d," "b c"!="\"""#),
            ("a!~,b=two words", r#"a!~"" b="two words""#),
            ("{}", ""),
        ] {
            assert_eq!(shown(text).as_deref(), Ok(expected));
        }
        for text in ["severity", "a: b", "=b", "a==b", "a='b'", "a=\"b", "a=\"b\" c=d", "a=~(", "a=~x)|(y"] {
            assert!(shown(text).is_err(), "{text}");
        }
    }

    #[test]
    fn a_pattern_must_match_the_whole_value() {
        let accepts = |text, value| Matcher::parse_all(text).unwrap()[0].accepts(value);
        assert!(accepts("a=~x|y", "y") && !accepts("a=~x|y", "xy") && accepts("a!~x", "") && accepts("a=", ""));
    }
}
