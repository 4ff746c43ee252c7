//! Regular expressions with Go's syntax, errors and replacement rules, run by the `regex` crate.

mod class;
mod translate;

use std::collections::HashMap;
use std::sync::{Arc, LazyLock, Mutex, PoisonError};

use regex::{Captures, Regex, RegexBuilder};

use crate::go::unicode::is_name_char;

/// The compiler recurses, so this keeps it within a small stack. A group takes up to four levels.
const NESTING: u32 = 120;
const CACHED_PATTERNS: usize = 256;

/// A compiled pattern, or Go's reason for refusing it.
pub(crate) type Compiled = Result<Arc<Regex>, String>;

static CACHE: LazyLock<Mutex<HashMap<String, Compiled>>> = LazyLock::new(Mutex::default);

/// Compiles a pattern, or finds it among those compiled lately. It is not anchored.
///
/// Beyond what [`validate`] refuses, it refuses a pattern too deeply nested or too large to compile.
pub fn compile(pattern: &str) -> Result<Regex, String> {
    shared(pattern).map(|regex| Regex::clone(&regex))
}

/// Checks a pattern as Go does, with Go's message, and does not compile it.
pub fn validate(pattern: &str) -> Result<(), String> {
    translate::translate(pattern).map(drop)
}

/// Like [`compile`], but keeps the search caches that a cloned `Regex` would have to build again.
pub(crate) fn shared(pattern: &str) -> Compiled {
    let cache = || CACHE.lock().unwrap_or_else(PoisonError::into_inner);
    if let Some(compiled) = cache().get(pattern) {
        return compiled.clone();
    }
    let translated = translate::translate(pattern)?;
    let compiled = RegexBuilder::new(&translated).nest_limit(NESTING).build().map(Arc::new).map_err(|error| {
        let too_large = matches!(error, regex::Error::CompiledTooBig(_));
        refusal(if too_large { "expression too large" } else { translate::TOO_DEEP }, pattern)
    });
    let mut cache = cache();
    if cache.len() >= CACHED_PATTERNS {
        cache.clear();
    }
    cache.insert(pattern.to_owned(), compiled.clone());
    compiled
}

fn refusal(reason: &str, part: &str) -> String {
    format!("error parsing regexp: {reason}: `{part}`")
}

/// The name given to a group whose own name `regex` would refuse: a repeated one, or one that starts with a digit.
fn alias(name: &str, occurrence: usize) -> String {
    format!("_.{occurrence}.{name}")
}

/// Appends `replacement` with `$1`, `$name`, `${name}` and `$$` filled in.
///
/// A name runs as far as it can, so `$1x` is the group `1x`. A group that is unknown or did not match is empty.
pub fn expand(captures: &Captures<'_>, replacement: &str, out: &mut String) {
    expand_within(captures, replacement, usize::MAX, out);
}

/// Like [`expand`], but stops once `out` is longer than `limit`.
pub(crate) fn expand_within(captures: &Captures<'_>, replacement: &str, limit: usize, out: &mut String) {
    let mut rest = replacement;
    while let Some((before, after)) = rest.split_once('$').filter(|_| out.len() <= limit) {
        out.push_str(before);
        if let Some((name, tail)) = reference(after) {
            out.push_str(group(captures, name));
            rest = tail;
        } else {
            out.push('$');
            rest = after.strip_prefix('$').unwrap_or(after);
        }
    }
    out.push_str(rest);
}

/// Splits what follows a `$` into a group's name and the rest.
fn reference(text: &str) -> Option<(&str, &str)> {
    let braced = text.strip_prefix('{');
    let text = braced.unwrap_or(text);
    let (name, tail) = text.split_at(text.find(|c| !is_name_char(c)).unwrap_or(text.len()));
    let tail = if braced.is_some() { tail.strip_prefix('}')? } else { tail };
    (!name.is_empty()).then_some((name, tail))
}

fn group<'t>(captures: &Captures<'t>, name: &str) -> &'t str {
    let found = match name.parse() {
        Ok(index) if name.len() < 10 && (name == "0" || !name.starts_with('0')) => captures.get(index),
        _ => captures.name(name).or_else(|| (0..captures.len()).find_map(|nth| captures.name(&alias(name, nth)))),
    };
    found.map_or("", |found| found.as_str())
}
