//! What loads but will hurt.

use nightbell_rules::{Diagnostic, LoadOptions, load};

use crate::harness::*;

fn of_alert(fields: &str) -> Vec<Diagnostic> {
    loaded(with_rule(&format!("alert: A\n{fields}"))).warnings()
}

fn of_rules(rules: &str) -> Vec<Diagnostic> {
    loaded(format!("groups: [{{name: g, rules: [{rules}]}}]")).warnings()
}

#[test]
fn the_value_belongs_in_annotations() {
    let found = of_alert("expr: up == 0\nlabels: {v: 'at {{ $value }}'}\nannotations: {v: '{{ $value }}'}");
    assert_only(&found, "value-in-label", "$value", "`v`");
    assert!(
        found[0].headline("f").starts_with("f:6:24: warning: ") && found[0].headline("f").ends_with("[value-in-label]")
    );
}

#[test]
fn a_template_that_must_fail_is_named() {
    let names = |found: Vec<Diagnostic>| Vec::from_iter(found.iter().map(|found| found.name));
    for template in ["{{ if gt $value 10 }}high{{ end }}", "{{ printf \"%d\" $value }}"] {
        assert_eq!(names(of_alert(&format!("expr: up == 0\nannotations: {{a: '{template}'}}"))), ["failing-template"]);
    }
    assert_eq!(of_alert("expr: up == 0\nannotations: {a: '{{ if gt $value 10.0 }}high{{ end }}'}"), []);
    let group_label =
        "groups: [{name: g, labels: {a: '{{ nope }}'}, rules: [{alert: A, expr: x}, {alert: B, expr: x}]}]";
    assert_eq!(names(loaded(group_label).warnings()), ["failing-template"]);
}

#[test]
fn a_label_is_followed_through_the_expression() {
    let found = |expr: &str| {
        of_alert(&format!("expr: {expr}\nannotations: {{a: '{{{{ $labels.pods }}}} {{{{ $labels.pod }}}}'}}"))
    };
    let lost = [
        "sum by (pods) (x) > 1",
        "1 < abs(sum without (pod) (x))",
        "x / on (pods) y > 1",
        "x / ignoring (pod) y > 1",
        "sum by (pods) (x) and y",
        "sum by (pods, pod) (max by (pods) (x))",
        "y * on () group_right sum by (pods) (x)",
    ];
    lost.iter().for_each(|expr| assert_only(&found(expr), "aggregated-label", "pod", "`pod`"));
    let kept = [
        "x",
        "topk(1, x)",
        "sum(x) or y",
        "x and on () y",
        "absent(x)",
        "sum(x) * on () group_left (pod, pods) y",
        "label_replace(sum by (pods) (x), 'pod', 'a', '', '')",
        "count_values by (pods) ('pod', x)",
        "scalar(sum(y)) * x",
    ];
    kept.iter().for_each(|expr| assert_eq!(found(expr), [], "{expr}"));
    assert_eq!(of_alert("expr: sum(x)\nannotations: {a: '{{ if $labels.pod }}{{ $labels.pod }}{{ end }}'}"), []);
}

#[test]
fn reading_a_later_rule_is_named() {
    assert_only(&of_rules("{alert: A, expr: b > 1}, {record: b, expr: x}"), "reads-later-rule", "b", "move `b`");
    let alerts = "{record: a, expr: 'ALERTS{alertname=\"B\"}'}, {alert: B, expr: x}";
    assert_only(&of_rules(alerts), "reads-later-rule", "ALERTS{alertname=\"B\"}", "`B`");
    assert_eq!(of_rules("{record: b, expr: x}, {alert: A, expr: b > 1}, {record: c, expr: c + 1}"), []);
    assert_eq!(of_rules("{alert: A, expr: 'b{k=\"1\"}'}, {record: b, expr: x, labels: {k: 2}}"), []);
}

#[test]
fn duplicates_have_one_name_and_the_same_labels() {
    assert_only(&of_rules("{alert: A, expr: x},\n {alert: A, expr: y}"), "duplicate-rule", "A", "line 1");
    assert_eq!(of_rules("{alert: A, expr: x}, {alert: A, expr: x, labels: {k: v}}, {record: A, expr: x}"), []);
}

/// Whether two alerts with these expressions and further `fields` are called duplicates. Their order must not matter.
fn collide(one: &str, other: &str, fields: &str) -> bool {
    let warns = |pair: [&str; 2]| {
        let rules = pair.map(|expr| format!("{{alert: A, expr: {}, {fields}}}", serde_json::json!(expr)));
        of_rules(&rules.join(",")).iter().any(|warning| warning.name == "duplicate-rule")
    };
    assert_eq!(warns([one, other]), warns([other, one]), "{one} | {other}");
    warns([one, other])
}

#[test]
fn namesakes_whose_series_differ_are_no_duplicates() {
    for (one, other) in [
        ("x{a='1'}", "y{a='2'}"),
        ("x{a='1'}", "x{a!='1'}"),
        ("x{a='1'}", "x{a=~'[2-9]'}"),
        ("x{a=~'1|2'}", "x{a!~'[0-9]'}"),
        ("x{a=~'[12]'}", "x{a!~'[12]'}"),
        ("x{a=~'ab-.*'}", "x{a!~'ab.*'}"),
        ("x{a=~'(GET|LIST)'}", "x{a=~'P.+|DELETE'}"),
        ("sum by (a) (rate(x{a=~'2..'}[1h]))", "sum by (a) (rate(x{a=~'3..'}[1h]))"),
        ("sum by (a) (x)", "sum by (a, b) (x)"),
        ("sum(x)", "x{a='1'}"),
        ("sum without (a) (x)", "sum by (a) (x)"),
        ("topk(scalar(z{a='2'}), x{a='1'})", "x{a='2'}"),
        ("x / y{a='1'}", "2 * x{a='2'}"),
        ("x and on (a) y{a='1'}", "x{a='2'}"),
        ("x * on (b) group_left (a) y{a='1'}", "y{a='2'} * on (b) group_right (a) x"),
        ("x{a='1'} or x{a='2'}", "x{a='3'}"),
        ("label_replace(x, 'a', '1', '', '')", "label_replace(x, 'a', '2', 'b', '.*')"),
        ("absent(x{a='1'})", "absent_over_time(x{a='2'}[5m])"),
        ("absent(x{a='1'})", "x{a='1'} == 0"),
        ("x == 0", "time() - x > pi() * 60 and x > 0"),
        ("x > 1 <= 5", "5 < x"),
    ] {
        assert!(!collide(one, other, ""), "{one} | {other}");
    }
}

#[test]
fn namesakes_whose_series_can_be_the_same_are_duplicates() {
    for (one, other) in [
        ("x{a='1'}", "x{b='2'}"),
        ("x{a='1'}", "x{a=~'1|2'}"),
        ("x{a!='1'}", "x{a!='2'}"),
        ("x{a=~'2..'}", "x{a=~'20.'}"),
        ("x{a=~'ab.*'}", "x{a!~'ab-.*'}"),
        ("x{a=~'ab?c'}", "x{a=~'ac.*'}"),
        ("x{a=~'(?i)a.'}", "x{a=~'A.'}"),
        ("x{a=~'a(b|c)'}", "x{a=~'.c'}"),
        ("sum(x{a='1'})", "sum(x{a='2'})"),
        ("sum by (a, b) (x)", "max by (b, a) (y)"),
        ("sum by (a, b) (x{b=''})", "sum by (a) (x)"),
        ("sum by (a, b) (sum by (a) (x))", "sum by (a) (x)"),
        ("x{a='1'} / ignoring (a) y", "x{a='2'} / ignoring (a) y"),
        ("x and on (b) y{a='1'}", "x{a='2'}"),
        ("x unless y{a='1'}", "x{a='2'}"),
        ("x{a='1'} * on (b) group_left (a) y", "x{a='2'}"),
        ("x{a='1'} or x{a='2'}", "x{a='2'}"),
        ("x * (y{a='1'} or y{a='2'})", "x{a='2'}"),
        ("label_replace(x{a='1'}, 'a', '$1', 'b', '(.*)')", "x{a='2'}"),
        ("label_replace(x, 'a', '1', 'b', 'c')", "x{a='2'}"),
        ("count_values by (a) ('a', x{a='1'})", "sum by (a) (x{a='2'})"),
        ("histogram_quantile(0.9, sum by (le, a) (x))", "sum by (a) (x)"),
        ("absent(x{a=~'1'})", "absent(x{a=~'2'})"),
        ("x >= 5", "x <= 5"),
        ("x > 5", "y < 5"),
        ("x > -5", "x < 5"),
        ("x > bool 5", "x < bool 5"),
        ("x / 2 < 5", "x > 5"),
        ("x offset 1h > 5", "x < 5"),
        ("max(x > 5)", "max(x < 5)"),
    ] {
        assert!(collide(one, other, ""), "{one} | {other}");
    }
}

#[test]
fn a_rule_s_own_fields_decide_what_keeps_series_apart() {
    assert!(collide("x{a='1'}", "x{a='2'}", "labels: {a: fixed}"));
    assert!(collide("sum(x)", "sum by (a) (x)", "labels: {a: '{{ $labels.b }}'}"));
    assert!(!collide("x{a='1'}", "x{a='2'}", "labels: {a: 'in {{ $labels.a }}'}"));
    assert!(collide("x > 5", "x < 5", "keep_firing_for: 5m"));
    assert!(!collide("x", "x", "paused: true"));
    let conditions = |value| {
        let rule = |value| format!("{{alert: A, queries: {{q: {{expr: 'x{{a=\"{value}\"}}'}}}}, condition: $q > 0}}");
        of_rules(&[rule(1), rule(value)].join(",")).len()
    };
    assert_eq!((conditions(1), conditions(2)), (1, 0));
}

#[test]
fn a_duplicate_is_found_past_the_namesakes_between() {
    let rules = ["1", "2", "1"].map(|value| format!("{{record: r, expr: 'x{{a=\"{value}\"}}'}}"));
    assert_only(&of_rules(&rules.join(",\n ")), "duplicate-rule", "r", "line 1");
}

#[test]
fn duplicates_that_share_an_anchor_are_shown_by_their_expressions() {
    let found = of_rules("&first {alert: A,\n expr: x > 1},\n {<<: *first, expr: y > 1}");
    assert_only(&found, "duplicate-rule", "y", "line 2");
}

#[test]
fn namesakes_that_join_with_different_recorded_cases_are_no_duplicates() {
    let cases = "{record: small, expr: x < 5}, {record: large, expr: x > 9}, {record: r, expr: y and small}";
    assert_eq!(of_rules(&format!("{cases}, {{record: r, expr: z and large}}")), []);
    assert_eq!(of_rules(&format!("{cases}, {{record: r, expr: 'large and {{job=\"a\"}}'}}")), []);
    assert_only(&of_rules(&format!("{cases}, {{record: r, expr: z and small}}")), "duplicate-rule", "r", "line 1");
}

#[test]
fn the_tallest_expressions_are_compared_too() {
    let sum = |value| format!("sum by (a) ({})", vec![format!("x{{a='{value}'}}"); 2400].join(" + "));
    let rules = [sum(1), sum(2)].map(|expr| format!("{{record: r, expr: \"{expr}\"}}"));
    assert_eq!(of_rules(&rules.join(",")), []);
}

#[test]
fn another_dialect_is_a_duplicate_only_word_for_word() {
    let options = LoadOptions { check_expressions: false, ..LoadOptions::default() };
    let count = |other| {
        let file = format!("groups: [{{name: g, rules: [{{alert: A, expr: lag(x)}}, {{alert: A, expr: {other}}}]}}]");
        load(file.as_bytes(), &options).unwrap().warnings().len()
    };
    assert_eq!((count("lag(x)"), count("lag(y)")), (1, 0));
}
