//! Files mean what they mean to Prometheus, however they are spelt.

use nightbell_rules::{LoadOptions, load, yaml};
use nightbell_series::Duration;

use crate::harness::*;

const CLEAN: &str = "groups:\n- name: größe\n  rules:\n  - alert: A\n    expr: |\n      up\n      == 0\n";

#[test]
fn encodings_and_line_ends_make_no_difference() {
    let utf16 = |unit: fn(u16) -> [u8; 2]| format!("\u{feff}{CLEAN}").encode_utf16().flat_map(unit).collect();
    let others: [Vec<u8>; 5] = [
        format!("\u{feff}{CLEAN}").into(),
        CLEAN.replace('\n', "\r\n").into(),
        CLEAN.replace('\n', "\r").into(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
    ];
    others.iter().for_each(|bytes| assert_eq!(groups(bytes), groups(CLEAN)));
}

#[test]
fn other_encodings_are_named() {
    assert_only(&errors(b"groups:\n- name: gr\xf6\xdfe\n"), "encoding", "\u{fffd}", "0xF6");
    assert_only(&errors(b"g\0r\0"), "encoding", "\u{fffd}", "byte-order mark");
    assert_eq!(errors(b"\xff\xfeg\0\0\xd8")[0].column, 2);
}

/// Each spelling of the annotations, and what `k` then holds.
const SPELLINGS: [(&str, &str); 22] = [
    ("{k: ends in:}", "ends in:"),
    ("{k: 1.10}", "1.10"),
    ("{k: 0x1F}", "0x1F"),
    ("{k: no}", "no"),
    ("{k: ~}", ""),
    ("{k: '~'}", "~"),
    ("{k: !!str null}", "null"),
    ("{k: !!binary aGk=}", "hi"),
    ("{k: -}", "-"),
    (r#"{k: "it\'s \'so\'"}"#, "it's 'so'"),
    ("{k: 'a'}#comment", "a"),
    ("{\n\tk: a,\n\tj: b\n}", "a"),
    ("{k: \"a\u{85}b\"}", "a b"),
    ("{k: 'a \u{2028} b'}", "a\u{2028}b"),
    ("{<<: [{k: first}, {k: second}]}", "first"),
    ("{k: own, <<: {k: merged}}", "own"),
    ("{j: &name k, *name: aliased}", "aliased"),
    ("{~: dropped, k: a}", "a"),
    ("\n      k: |\n        no break at the end", "no break at the end"),
    ("\n      k: >\n        a\n        b\n\n        c\n", "a b\nc\n"),
    ("\n      k:\n      |\n        a\n", "a\n"),
    ("\n      k: a\n        b", "a b"),
];

fn with_annotations(spelling: &str) -> String {
    format!("{}    annotations: {spelling}", with_expr("up"))
}

#[test]
fn scalars_keep_the_text_that_prometheus_sees() {
    for (spelling, text) in SPELLINGS {
        let file = with_annotations(spelling);
        let rule = groups(&file).remove(0).rules.remove(0);
        assert_eq!(rule.alerting.unwrap().annotations.get("k"), Some(text), "{spelling}");
        assert_eq!(promtool_check(&file), Ok(()), "{spelling}");
    }
}

#[test]
fn yaml_that_promtool_refuses_is_refused() {
    let spellings = [
        r#"{k: "\/"}"#,
        r#"{k: "\ud83d\ude00"}"#,
        r#"{k: "\d"}"#,
        "{k: why?}",
        "{k: &a.b c}",
        "{k: !!int x}",
        "{k: a, k: b}",
        "{<<: a}",
        "{: a}",
        "{k: [a]}",
        "&a {k: *a}",
        "{k: *nowhere}",
        "{k: \u{1b}}",
        "{}\n\t\n",
        "\n      k: a\u{2028}b",
    ];
    let others =
        ["%YAML 1.2\n---\ngroups: []", "groups:\n-\tname: g", "groups: {}", "[]", "groups: [{name: g, limit: '5'}]"];
    for file in spellings.map(with_annotations).iter().map(String::as_str).chain(others) {
        assert!(load(file.as_bytes(), &LoadOptions::default()).is_err(), "{file}");
        assert!(promtool_check(file).is_err(), "{file}");
    }
}

#[test]
fn nothing_is_no_groups() {
    for file in ["", "# comment", "---\n...\n", "groups:", "groups: [~]", "{}"] {
        assert_eq!(groups(file), [], "{file}");
    }
}

#[test]
fn a_group_hands_its_settings_to_its_rules() {
    let file = "groups: [{name: g, interval: 0s, limit: 0x10, query_offset: 30s, labels: {a: g, b: g},
        partial_response_strategy: WARN, rules: [{record: r, expr: up, for: 0s, labels: {b: ''}}]}]";
    let options = LoadOptions { default_interval: Duration::from_secs(15), ..LoadOptions::default() };
    let group = load(file.as_bytes(), &options).unwrap().groups.remove(0);
    assert_eq!(
        (group.interval, group.limit, group.query_offset),
        (Duration::from_secs(15), 16, Duration::from_secs(30))
    );
    assert_eq!(group.rules[0].labels.to_string(), r#"{a="g", b=""}"#);
    assert_eq!(group.rules[0].alerting, None);
}

#[test]
fn manifests_lists_and_documents_all_give_their_groups() {
    let file = loaded(
        "namespace: team\ngroups: [{name: a}]
---
{apiVersion: v1, kind: Service, spec: {ports: []}}
---
{apiVersion: monitoring.coreos.com/v1, kind: PrometheusRule, metadata: {name: x}, spec: {groups: [{name: b}]}}
---
{kind: List, items: [{kind: PrometheusRule, spec: {groups: [{name: c}]}}]}",
    );
    assert_eq!(Vec::from_iter(file.groups.iter().map(|group| &group.name)), ["a", "b", "c"]);
    assert_eq!(file.namespace.as_deref(), Some("team"));
}

#[test]
fn other_operators_kinds_give_their_groups() {
    let spec = "spec: {groups: [{name: g}]}";
    for file in [
        format!("{{apiVersion: operator.victoriametrics.com/v1beta1, kind: VMRule, {spec}, status: {{}}}}"),
        format!("{{apiVersion: operator.victoriametrics.com/v1beta1, kind: VMRuleList, items: [{{{spec}}}]}}"),
        format!("{{apiVersion: monitoring.openshift.io/v1, kind: AlertingRule, {spec}}}"),
        format!("{{apiVersion: monitoring.openshift.io/v1, kind: AlertingRuleList, items: [{{{spec}}}]}}"),
        format!("{{apiVersion: v1, kind: List, items: [{{kind: Secret}}, {{kind: AlertingRule, {spec}}}]}}"),
        format!("{{$schema: rules.json, kind: PrometheusRule, {spec}}}"),
        "{$schema: rules.json, groups: [{name: g}]}".into(),
    ] {
        assert_eq!(Vec::from_iter(groups(&file).into_iter().map(|group| group.name)), ["g"], "{file}");
    }
}

#[test]
fn an_alerting_rule_of_another_project_is_not_taken_for_promql() {
    for (file, mark, words) in [
        ("apiVersion: loki.grafana.com/v1\nkind: AlertingRule\nspec: {groups: []}", "AlertingRule", "LogQL"),
        ("apiVersion: loki.grafana.com/v1\nkind: RecordingRule\nspec: {groups: []}", "RecordingRule", "LogQL"),
        ("kind: AlertingRule\nspec: {tenantID: a, groups: []}", "AlertingRule", "LogQL"),
        ("apiVersion: loki.grafana.com/v1\nkind: AlertingRuleList\nitems: [{spec: {}}]", "AlertingRuleList", "LogQL"),
        ("apiVersion: other.test/v1\nkind: AlertingRule\nspec: {groups: []}", "other.test/v1", "openshift"),
    ] {
        assert_only(&errors(file), "wrong-type", mark, words);
    }
}

#[test]
fn a_manifest_never_loses_rules_silently() {
    assert_only(&errors("kind: ConfigMap\ndata: {}"), "wrong-type", "ConfigMap", "PrometheusRule");
    assert_only(
        &errors("groups: []\n---\nkind: PrometheusRules\nspec: {groups: []}"),
        "wrong-type",
        "PrometheusRules",
        "",
    );
    assert_only(&errors("kind: PrometheusRule\nspec: {}\ngroups: []"), "unknown-field", "groups", "");
    assert_only(&errors("groups: [{name: a}]\n---\ngroups: [{name: a}]"), "duplicate-group", "a", "line 1");
}

#[test]
fn the_tree_is_open_to_other_readers() {
    let document = yaml::parse(b"a: &x {n: 1_000, on: yes}\nb: {<<: *x, list: ['1', ~]}").unwrap().remove(0);
    let b = document.get("b").unwrap();
    assert_eq!((b.get("n").unwrap().number(), b.get("on").unwrap().flag()), (Some(1000.0), Some(true)));
    let [quoted, null] = b.get("list").unwrap().items().unwrap() else { panic!() };
    assert_eq!((quoted.text(), quoted.number(), null.is_null()), (Some("1"), None, true));
    assert_eq!(quoted.error("mine", "wrong").headline("t.yml"), "t.yml:2:20: error: wrong");
}
