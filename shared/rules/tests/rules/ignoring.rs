//! Comments that turn a warning off.

use crate::harness::*;

/// Every alert has an `aggregated-label` warning. Each `@` marks a place for a comment.
const FILE: &str = "@top
groups:
  @above-group
  - name: one @on-group
    @in-group
    rules:
      @above-rule
      - alert: A @on-rule
        annotations: &text {a: '{{ $labels.job }}'}
        expr: |
          sum(x) @in-expr
        @under-rule

      - alert: B
        annotations: {a: '{{ $labels.job }}'} @on-field
        expr: sum(x)
  - name: two
    rules:
      @above-dash
      -
        alert: C
        annotations: {a: '{{ $labels.job }}'}
        expr: sum(x)
        @under-last
@bottom
";

fn with_comment(place: &str, comment: &str) -> String {
    let line = |line: &str| match line.split_once('@') {
        Some((before, here)) => format!("{before}{}\n", if here == place { comment } else { "" }),
        None => format!("{line}\n"),
    };
    FILE.lines().map(line).collect()
}

fn warned(file: &str) -> String {
    loaded(file).warnings().into_iter().map(|warning| warning.rule.unwrap_or_else(|| "?".into())).collect()
}

#[test]
fn a_comment_covers_the_rule_group_or_file_that_it_is_on() {
    for (places, left) in [
        (&["nowhere"][..], "ABC"),
        (&["top", "bottom"], ""),
        (&["above-group", "on-group", "in-group"], "C"),
        (&["above-rule", "on-rule", "in-expr", "under-rule"], "BC"),
        (&["on-field"], "AC"),
        (&["above-dash", "under-last"], "AB"),
    ] {
        for place in places {
            let file = with_comment(place, "# nightbell ignore: aggregated-label");
            assert_eq!((warned(&file), warned(&file.replace('\n', "\r\n"))), (left.into(), left.into()), "{place}");
        }
    }
}

#[test]
fn a_comment_turns_off_only_what_it_names() {
    for (comment, left) in [
        ("# nightbell ignore: duplicate-rule", "ABC"),
        ("#nightbell ignore: duplicate-rule, aggregated-label", ""),
        ("# nightbell ignore: aggregated-label since, as it is, nobody reads it", ""),
        ("# we could write nightbell ignore: aggregated-label", "ABC"),
    ] {
        assert_eq!(warned(&with_comment("top", comment)), left, "{comment}");
    }
}

#[test]
fn an_unknown_name_is_a_warning() {
    let found = |comment| loaded(format!("# nightbell ignore{comment}\ngroups: []")).warnings();
    assert_only(&found(": value-in-label, duplicate-rules"), "unknown-warning", "duplicate-rules", "`duplicate-rule`?");
    assert_only(&found(": unknown-field"), "unknown-warning", "unknown-field", "no warning");
    assert_only(&found(""), "unknown-warning", "", "missing");
}

#[test]
fn a_comment_on_either_duplicate_is_enough() {
    let comment = "# nightbell ignore: duplicate-rule";
    for (first, second, left) in [("", "", "A"), (comment, "", ""), ("", comment, "")] {
        let rules = format!("  - {{alert: A, expr: x}} {first}\n  - {{alert: A, expr: x}} {second}");
        assert_eq!(warned(&format!("groups:\n- name: g\n  rules:\n{rules}")), left);
    }
}

#[test]
fn a_comment_on_a_rule_covers_what_it_inherits_and_its_selectors() {
    let file = "groups:\n- name: g\n  labels: {v: '{{ $value }}'}\n  rules:
  - {alert: A, expr: a} # nightbell ignore: value-in-label, selector-matches-nothing
  - {alert: B, expr: b}";
    assert_eq!(warned(file), "B");
    let selectors = loaded(file).selectors();
    assert_eq!(Vec::from_iter(selectors.iter().map(|it| it.ignores("selector-matches-nothing"))), [true, false]);
}

#[test]
fn a_comment_on_a_rule_template_covers_its_uses_and_no_more() {
    let file = "templates:\n  t: # nightbell ignore: value-in-label
    sources: {a: m}\n    expr: $source > 1\n    labels: {v: '{{ $$value }}'}
groups:\n- name: g\n  rules:\n  - {template: t, name: u}\n  - {alert: B, expr: b, labels: {v: '{{ $value }}'}}";
    assert_eq!(warned(file), "B");
    assert_eq!(loaded(file.replace("nightbell", "")).warnings().len(), 2);
}
