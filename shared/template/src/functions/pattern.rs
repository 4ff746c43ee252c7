//! `match` and `reReplaceAll`.

use super::Call;
use super::signature::Outcome;
use crate::go::quote::{fits_backquotes, quoted};
use crate::go_regex::{self, Compiled};
use crate::limits::{BYTES_PER_STEP, STEPS_PER_PATTERN, TEXT_BYTES};
use crate::syntax::Operand;
use crate::text::{self, Append};
use crate::value::Value;

fn compile(pattern: &[u8]) -> Compiled {
    go_regex::shared(str::from_utf8(pattern).map_err(|broken| {
        format!("error parsing regexp: invalid UTF-8: `{}`", text::repaired(&pattern[broken.valid_up_to()..]))
    })?)
}

/// Why the function of this name cannot use `pattern` as its first argument, if it takes one and cannot.
pub(crate) fn constant_pattern_fault(function: &str, pattern: &[u8]) -> Option<String> {
    matches!(function, "match" | "reReplaceAll").then(|| compile(pattern).err())?
}

/// The first argument, compiled. The outer error is a limit; the inner one is about the pattern.
fn regex(call: &mut Call<'_, '_>) -> Result<Compiled, String> {
    if let Some(literal) = call.first_written.and_then(Operand::string_literal) {
        return Ok(literal.regex.get_or_init(|| compile(&literal.bytes)).clone());
    }
    let (pattern, key) = (call.arguments[0].bytes(), call.text(0));
    let computed = call.workspace.computed_patterns.get_or_insert_default();
    if let Some(compiled) = computed.get(&*key) {
        return Ok(compiled.clone());
    }
    call.workspace.budget.spend(STEPS_PER_PATTERN + 10 * pattern.len())?;
    Ok(computed.entry(key.into_owned()).or_insert(compile(pattern)).clone())
}

pub(super) fn is_match<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    Ok(Value::Bool(regex(call)??.is_match(&call.text(1))))
}

pub(super) fn replace_all<'a>(call: &mut Call<'_, 'a>) -> Outcome<'a> {
    let regex = regex(call)?.map_err(|reason| {
        let pattern = call.arguments[0].bytes();
        let shown = if fits_backquotes(pattern) { format!("`{}`", call.text(0)) } else { quoted(pattern) };
        format!("regexp: Compile({shown}): {reason}")
    })?;
    let (replacement, subject) = (call.text(1), call.text(2));
    let (mut result, mut copied) = (String::with_capacity(subject.len()), 0);
    for captures in regex.captures_iter(&subject) {
        // Each search may read to the end of the subject.
        let unread = (subject.len() - copied) / (32 * BYTES_PER_STEP);
        call.workspace.budget.spend(captures.len() + unread + replacement.len() / 4)?;
        let found = captures.get_match();
        result.push_str(&subject[copied..found.start()]);
        go_regex::expand_within(&captures, &replacement, TEXT_BYTES, &mut result);
        copied = found.end();
        if result.len() > TEXT_BYTES {
            break;
        }
    }
    call.writes(|_, out| {
        out.put(&result);
        out.put(&subject[copied..]);
    })
}
