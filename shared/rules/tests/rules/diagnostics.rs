//! Each problem has its place, its cause and a hint.

use crate::harness::*;

#[test]
fn a_diagnostic_is_drawn_with_a_caret() {
    let drawn = "\
rules.yml:6:10: error: `5M` is not a duration
 6 |     for: 5M
   |          ^^
   = in group `g`, rule `A`
   = hint: write `5m`: units are in lower case, with no spaces";
    assert_eq!(errors(with_rule("alert: A\nexpr: up\nfor: 5M"))[0].render("rules.yml"), drawn);
}

#[test]
fn common_mistakes_get_a_hint() {
    let cases = [
        ("for: 90", "invalid-duration", "90", "`1m30s`"),
        ("for: 2 minutes", "invalid-duration", "2 minutes", "`2m`"),
        ("anotations: {}", "unknown-field", "anotations", "did you mean `annotations`"),
        ("severity: page", "unknown-field", "severity", "under `labels:`"),
        ("labels: {__name__: x}", "invalid-name", "__name__", "cannot"),
        ("labels: [a]", "wrong-type", "[", "mapping"),
        ("record: r", "conflicting-fields", "record", "both"),
        ("annotations:\n  a: {{ $value }}", "wrong-type", "{", "in quotes"),
        ("annotations:\n  a: {{ $value }} high", "yaml-syntax", "h", "in quotes"),
        ("annotations:\n  a: b: c", "yaml-syntax", ":", "in quotes"),
        ("annotations:\n  a: \"C:\\dir\"", "yaml-syntax", "\\d", "doubled"),
        ("annotations: {a: '{{ $value | humanise }}'}", "invalid-template", "humanise", "humanise"),
        ("annotations: {a: '{{ $values.x }}'}", "invalid-template", "$values", "`queries`"),
    ];
    for (fields, name, mark, words) in cases {
        assert_only(&errors(with_rule(&format!("alert: A\nexpr: up\n{fields}"))), name, mark, words);
    }
    assert_only(&errors("groups:\n- name:\u{a0}g\n  limit: 1"), "yaml-syntax", ":", "no-break space");
    assert_only(&errors("```yaml\ngroups:\n```"), "yaml-syntax", "`", "Markdown");
    assert_only(&errors("groups:\n\t- name: g"), "yaml-syntax", "-", "tab");
    assert_only(&errors(with_rule("record: a{b}\nexpr: up")), "invalid-name", "{", "braces");
    assert_only(&errors(with_rule("record: a\nexpr: up\non_error: ok")), "conflicting-fields", "on_error", "recording");
}

#[test]
fn a_fault_inside_a_scalar_is_found_in_any_style() {
    let spellings = [
        ("a +\n  b + ?", 6, 11),
        ("|\n  a +\n\n    b + ? # why", 8, 13),
        (">- # folded\n  a{b='é'}\n  + ?", 7, 9),
        ("'a{b=''c''} + ?'", 5, 25),
        (r#""a{b=\"\u00e9\"}\t+\n?""#, 5, 32),
        (r#""a{b=\'c\'} + ?""#, 5, 25),
        ("\"a + \\\n  ?\"", 6, 7),
        ("&anchor !!str a + ?", 5, 29),
    ];
    for (expr, line, column) in spellings {
        let found = errors(with_rule(&format!("alert: A\nexpr: {expr}")));
        assert_only(&found, "invalid-expression", "?", "`?`");
        assert_eq!((found[0].line, found[0].column), (line, column), "{expr}");
    }
}

#[test]
fn all_problems_come_at_once_and_each_once() {
    let found = errors(
        "groups:
- rules:
  - &bad {alert: A, expr: 'sum(', for: soon}
  - *bad
  - {record: r, expr: up, expr: up}
  intervall: 1m",
    );
    let names = Vec::from_iter(found.iter().map(|found| (found.line, found.name)));
    let wanted = [
        (2, "missing-field"),
        (3, "invalid-expression"),
        (3, "invalid-duration"),
        (5, "duplicate-key"),
        (6, "unknown-field"),
    ];
    assert_eq!(names, wanted);
}

#[test]
fn a_long_line_is_shown_around_the_fault() {
    let found = errors(with_expr(&format!("{0} ? {0}", "a + ".repeat(200))));
    assert_only(&found, "invalid-expression", "?", "");
    assert_eq!(found[0].column, 813);
    assert!(found[0].source.starts_with('…') && found[0].source.ends_with('…') && found[0].source.len() < 200);
}

#[test]
fn a_file_cannot_write_to_the_terminal() {
    let drawn = errors(r#"{"\e[2J\n": 1}"#)[0].headline("f");
    assert!(!drawn.contains(char::is_control), "{drawn:?}");
}

#[test]
fn the_json_form_is_stable() {
    let wanted = serde_json::json!({
        "severity": "error", "name": "missing-field", "line": 4, "column": 5, "message": "a rule needs `expr`",
        "group": "g", "rule": "A", "source": "  - alert: A", "caret": 4, "width": 5,
    });
    assert_eq!(serde_json::to_value(&errors(with_rule("alert: A"))[0]).unwrap(), wanted);
}
