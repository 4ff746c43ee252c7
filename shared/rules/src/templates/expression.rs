//! Expands a template's `expr` for one source.

use nightbell_series::Labels;

use super::parameter::Values;
use super::placeholder::Placeholder;
use crate::promql::{self, VectorSelector};
use crate::report::{Problem, suggestion};
use crate::yaml::{Rewriter, Text};

/// One of a template's `sources`.
pub(super) struct Source {
    pub(super) name: String,
    pub(super) text: Text,
    pub(super) selectors: Vec<VectorSelector>,
}

/// A source with a rule's `selectors` applied.
pub(super) struct Narrowed {
    text: String,
    is_one_selector: bool,
}

impl Source {
    pub(super) fn narrowed(&self, labels: &Labels) -> Narrowed {
        let matchers = promql::matchers(labels);
        let (mut text, mut done) = (String::new(), 0);
        for selector in self.selectors.iter().filter(|_| !labels.is_empty()) {
            let at = selector.braces.unwrap_or(selector.span.end);
            text.push_str(&self.text[done..at]);
            text.push_str(&match selector.braces {
                Some(_) if self.text[at..].starts_with('}') => matchers.clone(),
                Some(_) => format!("{matchers}, "),
                None => format!("{{{matchers}}}"),
            });
            done = at;
        }
        text.push_str(&self.text[done..]);
        let is_one_selector =
            matches!(&self.selectors[..], [only] if self.text[only.span.clone()] == *self.text.trim());
        Narrowed { text: if is_one_selector { text.trim().to_owned() } else { bracketed(&text) }, is_one_selector }
    }
}

/// `expr` in brackets that no comment at its end can swallow.
pub(super) fn bracketed(expr: &str) -> String {
    let expr = expr.trim();
    if expr.lines().next_back().is_some_and(|line| line.contains('#')) {
        format!("({expr}\n)")
    } else {
        format!("({expr})")
    }
}

/// The expansion of `expr`, and whether it used the source.
pub(super) fn expand(expr: &Text, source: Option<&Narrowed>, values: &Values<'_>) -> Result<(Text, bool), Problem> {
    let (mut out, mut done, mut used_source) = (Rewriter::new(expr), 0, false);
    for (at, in_string) in dollars(expr) {
        if at < done {
            continue;
        }
        if expr[at..].starts_with("$$") {
            out.copy(done..at + 1);
            done = at + 2;
        } else if in_string {
            // In a string, `$` ends a regular expression or names a capture.
            if let Some(name) = name_at(expr, at).filter(|name| values.contains_key(name)) {
                let problem =
                    expr.word_at(at).problem("invalid-placeholder", format!("`${name}` is not expanded in a string"));
                return Err(problem.hint("match labels with a rule's `selectors`; write `$$` for a dollar sign"));
            }
        } else if let Some(mut placeholder) = Placeholder::at(expr, at)? {
            out.copy(done..at);
            let replacement = match (source, values.get(placeholder.name)) {
                (_, Some(value)) => value.in_expression(&placeholder)?,
                (Some(source), _) if placeholder.name == "source" => {
                    used_source = true;
                    source.in_place_of(&mut placeholder, expr)?
                }
                _ => {
                    let known = values.keys().copied().chain(source.map(|_| "source"));
                    let message = format!("the template has no parameter or source for `${}`", placeholder.name);
                    return Err(placeholder
                        .problem("unknown-name", message)
                        .hint_if_any(suggestion(placeholder.name, known)));
                }
            };
            placeholder.fill(&mut out, &replacement)?;
            done = placeholder.span.end;
        }
    }
    out.copy(done..expr.len());
    Ok((out.finish(), used_source))
}

impl Narrowed {
    /// In `$source{job="a"}` the placeholder takes in the brace, so that both sets of matchers share one pair.
    fn in_place_of(&self, placeholder: &mut Placeholder<'_>, expr: &str) -> Result<String, Problem> {
        placeholder.refuse_unit()?;
        let own_matchers =
            self.text.strip_suffix('}').filter(|_| self.is_one_selector && placeholder.is_followed_by('{'));
        let Some(open) = own_matchers.map(str::trim_end) else { return Ok(self.text.clone()) };
        placeholder.span.end = expr.len() - expr[placeholder.span.end..].trim_start().len() + 1;
        Ok(if open.ends_with(['{', ',']) { open.to_owned() } else { format!("{open}, ") })
    }
}

fn name_at(expr: &str, dollar: usize) -> Option<&str> {
    let rest = &expr[dollar + 1..];
    rest.strip_prefix('{').unwrap_or(rest).split(|c| !super::placeholder::is_name_character(c)).next()
}

/// Each `$` outside comments, and whether it lies in a string.
fn dollars(expr: &str) -> impl Iterator<Item = (usize, bool)> {
    let (mut closer, mut escaped) = (None, false);
    expr.char_indices().filter_map(move |(at, c)| {
        match (closer, c) {
            _ if std::mem::take(&mut escaped) && c != '$' => {}
            (None | Some('"' | '\'' | '`'), '$') => return Some((at, closer.is_some())),
            (None, '#') => closer = Some('\n'),
            (None, '"' | '\'' | '`') => closer = Some(c),
            (Some('"' | '\''), '\\') => escaped = true,
            _ if closer == Some(c) => closer = None,
            _ => {}
        }
        None
    })
}
