//! Patterns of file names as Go reads them: `*`, `?` and `[a-z]`, none of which crosses a `/`.

use std::path::{Path, PathBuf};

use regex::Regex;

/// The paths that match, in order. A relative pattern starts at `folder`.
pub(crate) fn expand(folder: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let mut found = vec![if pattern.starts_with('/') { PathBuf::from("/") } else { folder.to_owned() }];
    for part in pattern.split('/').filter(|part| !matches!(*part, "" | ".")) {
        if !has_wildcard(part) && !part.contains('\\') {
            found.iter_mut().for_each(|path| path.push(part));
            continue;
        }
        let matcher = compile(part).ok_or_else(|| format!("{pattern:?} in rule_files is not a valid pattern"))?;
        let below = |folder: &PathBuf| -> Vec<PathBuf> {
            let entries = std::fs::read_dir(Path::new(".").join(folder)).into_iter().flatten().flatten();
            let names = entries.map(|entry| entry.file_name());
            names.filter(|name| matcher.is_match(&name.to_string_lossy())).map(|name| folder.join(name)).collect()
        };
        found = found.iter().flat_map(below).collect();
    }
    found.retain(|path| !pattern.is_empty() && path.symlink_metadata().is_ok());
    found.sort();
    Ok(found)
}

pub(crate) fn has_wildcard(pattern: &str) -> bool {
    pattern.contains(['*', '?', '['])
}

/// Matches one whole name.
pub(crate) fn compile(part: &str) -> Option<Regex> {
    let literal = |c: char| format!("\\x{{{:x}}}", u32::from(c));
    let (mut source, mut chars, mut in_class) = (String::new(), part.chars().peekable(), false);
    while let Some(c) = chars.next() {
        match (c, in_class) {
            ('\\', _) => source += &literal(chars.next()?),
            ('*', false) => source += ".*",
            ('?', false) => source += ".",
            ('[', false) => {
                source += if chars.next_if_eq(&'^').is_some() { "[^" } else { "[" };
                in_class = true;
            }
            (']' | '-', true) => {
                source.push(c);
                in_class = c == '-';
            }
            _ => source += &literal(c),
        }
    }
    Regex::new(&format!("(?s)^{source}$")).ok()
}
