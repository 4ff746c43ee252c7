//! Short ways to load a file, and to ask promtool about it.

use std::process::Command;

use nightbell_rules::{Diagnostic, GroupSpec, LoadOptions, RuleFile, RuleSpec, load};

pub(crate) fn loaded(text: impl AsRef<[u8]>) -> RuleFile {
    load(text.as_ref(), &LoadOptions::default())
        .unwrap_or_else(|found| panic!("{}\n{}", found[0].render("rules.yml"), String::from_utf8_lossy(text.as_ref())))
}

pub(crate) fn groups(text: impl AsRef<[u8]>) -> Vec<GroupSpec> {
    loaded(text).groups
}

pub(crate) fn errors(text: impl AsRef<[u8]>) -> Vec<Diagnostic> {
    let found = load(text.as_ref(), &LoadOptions::default()).err();
    found.unwrap_or_else(|| panic!("it loads: {:.500}", String::from_utf8_lossy(text.as_ref())))
}

/// A file with one rule, whose fields are the lines of `fields`. The first is line 4, and they start in column 5.
pub(crate) fn with_rule(fields: &str) -> String {
    format!("groups:\n- name: g\n  rules:\n  - {}\n", fields.replace('\n', "\n    "))
}

pub(crate) fn with_expr(expr: &str) -> String {
    with_rule(&format!("alert: A\nexpr: {}", serde_json::json!(expr)))
}

pub(crate) fn rule(fields: &str) -> RuleSpec {
    groups(with_rule(fields)).remove(0).rules.remove(0)
}

/// The text that a diagnostic's caret covers.
pub(crate) fn marked(diagnostic: &Diagnostic) -> String {
    diagnostic.source.chars().skip(diagnostic.caret).take(diagnostic.width).collect()
}

/// Asserts that `found` is one diagnostic with this name, whose caret covers `mark` and which says `words`.
#[track_caller]
pub(crate) fn assert_only(found: &[Diagnostic], name: &str, mark: &str, words: &str) {
    let drawn = Vec::from_iter(found.iter().map(|diagnostic| diagnostic.render("rules.yml"))).join("\n");
    assert_eq!(found.len(), 1, "{drawn}");
    assert_eq!((found[0].name, marked(&found[0]).as_str()), (name, mark), "{drawn}");
    assert!(format!("{} {:?}", found[0].message, found[0].hint).contains(words), "no {words:?} in {drawn}");
}

/// Runs promtool in a folder that holds `files`, and gives what it said if it failed.
pub(crate) fn promtool(arguments: &[&str], files: &[(&str, &[u8])]) -> Result<(), String> {
    let folder = tempfile::tempdir().unwrap();
    files.iter().for_each(|(name, content)| std::fs::write(folder.path().join(name), content).unwrap());
    let output = Command::new("promtool").args(arguments).current_dir(&folder).output().expect("promtool on PATH");
    let said = String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned();
    if output.status.success() { Ok(()) } else { Err(said) }
}

pub(crate) fn promtool_check(file: impl AsRef<[u8]>) -> Result<(), String> {
    promtool(&["check", "rules", "--lint=none", "rules.yml"], &[("rules.yml", file.as_ref())])
}
