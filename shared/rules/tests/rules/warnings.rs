//! What loads but will hurt.

use nightbell_rules::Diagnostic;

use crate::harness::*;

fn of_alert(fields: &str) -> Vec<Diagnostic> {
    loaded(with_rule(&format!("alert: A\n{fields}"))).warnings()
}

fn of_rules(rules: &str) -> Vec<Diagnostic> {
    loaded(format!("groups: [{{name: g, rules: [{rules}]}}]")).warnings()
}

#[test]
fn the_value_belongs_in_annotations() {
    let found = of_alert("expr: up\nlabels: {v: 'at {{ $value }}'}\nannotations: {v: '{{ $value }}'}");
    assert_only(&found, "value-in-label", "$value", "`v`");
    assert!(
        found[0].headline("f").starts_with("f:6:24: warning: ") && found[0].headline("f").ends_with("[value-in-label]")
    );
}

#[test]
fn a_template_that_must_fail_is_named() {
    let names = |found: Vec<Diagnostic>| Vec::from_iter(found.iter().map(|found| found.name));
    for template in ["{{ if gt $value 10 }}high{{ end }}", "{{ printf \"%d\" $value }}"] {
        assert_eq!(names(of_alert(&format!("expr: up\nannotations: {{a: '{template}'}}"))), ["failing-template"]);
    }
    assert_eq!(of_alert("expr: up\nannotations: {a: '{{ if gt $value 10.0 }}high{{ end }}'}"), []);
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
        "x / on (pods) y",
        "x / ignoring (pod) y",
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
