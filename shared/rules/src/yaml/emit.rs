//! Writes block-style YAML that reads back as the same text.

use std::fmt::Write;

use super::{Node, Style, Value, scalar};

/// The longest key that YAML allows before a colon, less room for escapes to be counted differently.
const MAX_SIMPLE_KEY: usize = 1000;

/// What is to be written.
pub(crate) enum Out {
    Text(String),
    /// Written as it stands: a number, a flag, a null or a comment.
    Bare(String),
    List(Vec<Out>),
    /// An entry whose key is a comment has no value.
    Map(Vec<(Out, Out)>),
}

impl Out {
    pub(crate) fn text(text: impl ToString) -> Self {
        Self::Text(text.to_string())
    }

    pub(crate) fn comment(text: &str) -> (Self, Self) {
        (Self::Bare(format!("# {}", text.escape_debug())), Self::Map(Vec::new()))
    }

    pub(crate) fn to_yaml(&self) -> String {
        let mut out = String::new();
        self.write(&mut out, 0);
        out
    }

    /// Writes from the current column, which is `indent`, to the end of a line.
    fn write(&self, out: &mut String, indent: usize) {
        let start_line =
            |out: &mut String, index| out.extend(std::iter::repeat_n(' ', if index > 0 { indent } else { 0 }));
        match self {
            Self::List(items) if !items.is_empty() => {
                for (index, item) in items.iter().enumerate() {
                    start_line(out, index);
                    out.push_str("- ");
                    item.write(out, indent + 2);
                }
            }
            Self::Map(entries) if !entries.is_empty() => {
                for (index, (key, value)) in entries.iter().enumerate() {
                    start_line(out, index);
                    write_entry(out, key, value, indent);
                }
            }
            Self::Text(text) if indent > 0 && suits_block(text) => write_block(out, text, indent),
            _ => out.extend([self.inline().as_str(), "\n"]),
        }
    }

    fn inline(&self) -> String {
        let joined = |parts: Vec<String>| parts.join(", ");
        let in_flow = |part: &Self| if let Self::Text(text) = part { double_quoted(text) } else { part.inline() };
        match self {
            Self::Bare(text) => text.clone(),
            Self::Text(text) if suits_plain(text) && !looks_typed(text) => text.clone(),
            Self::Text(text) if text.chars().all(is_printable) => format!("'{}'", text.replace('\'', "''")),
            Self::Text(text) => double_quoted(text),
            Self::List(items) => format!("[{}]", joined(items.iter().map(in_flow).collect())),
            Self::Map(entries) => {
                let entries = entries.iter().map(|(key, value)| format!("? {} : {}", in_flow(key), in_flow(value)));
                format!("{{{}}}", joined(entries.collect()))
            }
        }
    }

    fn has_children(&self) -> bool {
        matches!(self, Self::List(items) if !items.is_empty()) || matches!(self, Self::Map(map) if !map.is_empty())
    }
}

impl From<&Node> for Out {
    fn from(node: &Node) -> Self {
        match &node.value {
            Value::Null => Self::Bare(if node.place.text() == "~" { "~" } else { "null" }.into()),
            Value::Scalar(text, Style::Plain) if suits_plain(text) => Self::Bare(text.to_string()),
            Value::Scalar(text, _) => Self::text(text),
            Value::List(items) => Self::List(items.iter().map(Self::from).collect()),
            Value::Map(entries) => Self::Map(entries.iter().map(|(key, value)| (key.into(), value.into())).collect()),
        }
    }
}

fn write_entry(out: &mut String, key: &Out, value: &Out, indent: usize) {
    let key = key.inline();
    let _ = match key.as_str() {
        comment if comment.starts_with('#') => return out.extend([comment, "\n"]),
        long if long.len() > MAX_SIMPLE_KEY => write!(out, "? {long}\n{:indent$}:", ""),
        key => write!(out, "{key}:"),
    };
    let _ = if value.has_children() { write!(out, "\n{:indent$}  ", "") } else { write!(out, " ") };
    value.write(out, indent + 2);
}

fn write_block(out: &mut String, text: &str, indent: usize) {
    out.push_str(if text.ends_with('\n') { "|\n" } else { "|-\n" });
    for line in text.lines() {
        let _ = writeln!(out, "{:1$}{line}", "", if line.is_empty() { 0 } else { indent });
    }
}

fn is_printable(c: char) -> bool {
    !c.is_control() && !matches!(c, '\u{2028}' | '\u{2029}' | '\u{feff}' | '\u{fffe}' | '\u{ffff}')
}

fn suits_block(text: &str) -> bool {
    let body = text.strip_suffix('\n').unwrap_or(text);
    let has_firm_edges = !body.is_empty() && !body.starts_with([' ', '\n']) && !body.ends_with([' ', '\n']);
    text.contains('\n') && has_firm_edges && text.chars().all(|c| c == '\n' || is_printable(c))
}

fn suits_plain(text: &str) -> bool {
    let starts_well = text.starts_with(|c: char| c.is_alphanumeric() || "_$(/".contains(c));
    let ends_early = text.contains(": ") || text.contains(" #") || text.ends_with([':', ' ']);
    let is_null = matches!(text, "null" | "Null" | "NULL");
    (starts_well || scalar::number(text).is_some()) && !ends_early && !is_null && text.chars().all(is_printable)
}

/// Other readers would turn it into a number, a flag or a date.
fn looks_typed(text: &str) -> bool {
    let numeric = text.chars().all(|c| c.is_ascii_digit() || "-:.TZ ".contains(c));
    numeric || scalar::flag(text).is_some() || scalar::number(text).is_some()
}

fn double_quoted(text: &str) -> String {
    let mut out = String::from('"');
    for c in text.chars() {
        let _ = match c {
            '"' | '\\' => write!(out, "\\{c}"),
            '\n' => write!(out, "\\n"),
            '\t' => write!(out, "\\t"),
            _ if is_printable(c) => write!(out, "{c}"),
            _ => write!(out, "\\u{:04x}", u32::from(c)),
        };
    }
    out + "\""
}
