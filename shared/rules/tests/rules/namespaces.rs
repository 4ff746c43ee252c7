//! Editing one group of a file.

use nightbell_rules::LoadOptions;
use nightbell_rules::namespace::{self, delete_group, set_group};

use crate::harness::*;

const FILE: &str = "\
# The team's rules.
templates:
  t: {expr: up == 0}
groups:
  # About a.
  - name: a
    rules:
      - {template: t, name: u}  # kept

  # About b.
  - name: b
    rules: []
";

fn set(file: Option<&str>, group: &str) -> String {
    String::from_utf8(set_group(file.map(str::as_bytes), group.as_bytes(), &LoadOptions::default()).unwrap()).unwrap()
}

fn deleted(file: &str, name: &str) -> Option<String> {
    delete_group(file.as_bytes(), name).unwrap().map(|bytes| String::from_utf8(bytes).unwrap())
}

#[test]
fn a_group_is_read_as_written_but_alone() {
    let file =
        "groups: [{name: a, labels: &l {v: 1.10, s: '007'}}, {name: b, limit: 5, labels: *l, rules: [{template: t}]}]";
    let b = "name: b\nlimit: 5\nlabels:\n  v: 1.10\n  s: '007'\nrules:\n  - template: t\n";
    assert_eq!(namespace::groups(file.as_bytes()).unwrap()[1], ("b".into(), b.into()));
}

#[test]
fn an_edit_touches_only_its_groups_lines() {
    let replaced = FILE.replace("    rules: []\n", "    # new\n    interval: 5m\n");
    assert_eq!(set(Some(FILE), "name: b\n# new\ninterval: 5m\n"), replaced);
    let added = format!("{FILE}  - name: c\n    rules: [{{template: t, name: v}}]\n");
    assert_eq!(set(Some(FILE), "---\nname: c\nrules: [{template: t, name: v}]"), added);
    assert_eq!(
        deleted(FILE, "a").unwrap(),
        FILE.replace("  - name: a\n    rules:\n      - {template: t, name: u}  # kept\n", "")
    );
    assert_eq!(deleted(FILE, "c"), None);
    assert_eq!(set(Some("groups:\r\n- name: a\r\n"), "name: b"), "groups:\r\n- name: a\r\n- name: b\r\n");
}

#[test]
fn a_file_can_be_started_emptied_and_filled_again() {
    assert_eq!(set(None, "name: a"), "groups:\n  - name: a\n");
    assert_eq!(deleted("groups: # mine\n  - name: a\n", "a").unwrap(), "groups: # mine\n");
    for empty in ["# mine", "# mine\n", "groups: # mine\n", "# mine\ngroups: []", "# mine\nnamespace: n"] {
        let filled = set(Some(empty), "name: b");
        assert!(filled.contains("# mine") && groups(&filled).len() == 1, "{filled}");
    }
}

#[test]
fn wrappers_and_other_documents_stay() {
    let file =
        "kind: PrometheusRule\nmetadata: {name: x} # mine\nspec:\n  groups:\n  - name: a\n---\ngroups:\n- name: b\n";
    assert_eq!(set(Some(file), "{name: a, limit: 1}"), file.replace("name: a", "{name: a, limit: 1}"));
}

#[test]
fn a_group_whose_anchor_others_use_can_go() {
    let file = "groups:\n- name: a\n  labels: &l {k: v}\n- name: b\n  rules: [{record: r, expr: up, labels: *l}]\n";
    assert_eq!(groups(deleted(file, "a").unwrap()), groups(file)[1..]);
    assert_eq!(groups(set(Some(file), "name: a\nlabels: &l {k: other}"))[1], groups(file)[1]);
}

#[test]
fn an_invalid_group_is_refused_at_its_own_lines() {
    let found = |file: &str, group: &str| {
        set_group(Some(file.as_bytes()), group.as_bytes(), &LoadOptions::default()).unwrap_err()
    };
    let wrong = found(FILE, "name: c\ninterval: soon");
    assert_only(&wrong, "invalid-duration", "soon", "");
    assert_eq!(wrong[0].line, 2);
    assert_only(&found(FILE, "rules: []"), "missing-field", "rules", "`name`");
    assert_only(&found(FILE, "name: c\n---\nname: d"), "wrong-type", "n", "second document");
    assert_only(&found(FILE, ""), "missing-field", "", "nothing");
    assert_only(&found("groups: {name: a}", "name: c"), "wrong-type", "{", "list");
}
