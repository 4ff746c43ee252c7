//! Expands one of a template's labels or annotations into a Go template.

use super::parameter::Values;
use super::placeholder::Placeholder;
use super::scaling;
use super::unit::{Dimension, Unit};
use crate::report::{Problem, suggestion};
use crate::yaml::{Rewriter, Text};

/// `unit` is that of the expression's value.
pub(super) fn expand(text: &Text, unit: Unit, values: &Values<'_>) -> Result<Text, Problem> {
    let (mut out, mut done, mut in_action) = (Rewriter::new(text), 0, false);
    for (at, mark) in text.match_indices(['$', '{', '}']) {
        match &text.as_bytes()[at..] {
            _ if at < done => {}
            [b'{', b'{', ..] | [b'}', b'}', ..] => in_action = mark == "{",
            [b'$', b'$', ..] => {
                out.copy(done..at + 1);
                done = at + 2;
            }
            [b'$', ..] => {
                let Some(placeholder) = Placeholder::at(text, at)? else { continue };
                out.copy(done..at);
                let mut replacement = replacement(&placeholder, unit, values, in_action)?;
                if let Some(action) = replacement.strip_prefix("{{").filter(|_| out.so_far().ends_with('{')) {
                    // Three braces in a row would not parse; the trim marker takes the space away again.
                    replacement = format!(" {{{{-{action}");
                }
                placeholder.fill(&mut out, &replacement)?;
                done = placeholder.span.end;
            }
            _ => {}
        }
    }
    out.copy(done..text.len());
    Ok(out.finish())
}

fn replacement(
    placeholder: &Placeholder<'_>,
    unit: Unit,
    values: &Values<'_>,
    in_action: bool,
) -> Result<String, Problem> {
    let name = placeholder.name;
    if let Some(parameter) = name.strip_prefix("params.") {
        let value = values.get(parameter).ok_or_else(|| {
            let problem = placeholder.problem("unknown-name", format!("the template has no parameter `{parameter}`"));
            problem.hint_if_any(suggestion(parameter, values.keys().copied()))
        });
        return value?.in_text(placeholder);
    }
    if name != "value" || in_action {
        let hint = match name {
            _ if values.contains_key(name) => format!("write `$params.{name}`"),
            _ => format!("write `$${name}` to pass `${name}` on to the Go template"),
        };
        return Err(placeholder
            .problem("unknown-name", format!("`${name}` has no meaning here in a rule template"))
            .hint(hint));
    }
    match placeholder.unit_of(unit.dimension) {
        Ok(wanted) => Ok(wanted.map_or_else(|| scaling::autoscaled(unit), |wanted| scaling::converted(unit, wanted))),
        Err(problem) if unit.dimension == Dimension::Dimensionless => Err(problem.hint("set the template's `unit`")),
        Err(problem) => Err(problem),
    }
}

/// A Go template that prints `text`.
pub(super) fn literal(text: &str) -> String {
    if text.contains("{{") { text.replace('{', "{{ \"{\" }}") } else { text.to_owned() }
}
