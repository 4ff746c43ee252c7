//! The fields that Prometheus does not have.

use nightbell_rules::{LoadOptions, load};
use serde_json::json;

use crate::harness::*;

#[test]
fn every_field_reaches_the_rule() {
    let rule = rule(
        "alert: A
queries:
  z: {expr: x, range: 10m, step: 30s, reduce: median, non_numbers: drop}
  a: {expr: y, offset: 1h, datasource: far, non_numbers: -1.5}
condition: $z > $a
keep_firing_while: $z > 0
on_no_data: keep_last
on_error: alerting
missing_evaluations: 3
paused: true
object: [pod, pod]
notify: {channels: [ops], repeat_after: 1h}",
    );
    let queries = json!([
        {"name": "z", "expr": "x", "range": {"length": "10m", "step": "30s", "reduce": "median"}, "non_numbers": "drop"},
        {"name": "a", "expr": "y", "offset": "1h", "datasource": "far", "non_numbers": {"replace": -1.5}},
    ]);
    let alerting = json!({
        "queries": queries, "keep_firing_while": "$z > 0", "on_no_data": "keep_last", "on_error": "alerting",
        "missing_evaluations": 3, "object": ["pod"], "notify": {"channels": ["ops"], "repeat_after": "1h"},
    });
    let wanted =
        json!({"name": "A", "expr": "$z > $a", "paused": true, "reads": {"metrics": ["x"]}, "alerting": alerting});
    assert_eq!(serde_json::to_value(rule).unwrap(), wanted);
}

#[test]
fn a_rule_can_replace_or_turn_off_its_groups_notifications() {
    let file = "groups: [{name: g, paused: true, notify: {channels: [ops]}, rules: [
        {alert: A, expr: up}, {alert: B, expr: up, notify: {channels: [db]}}, {alert: C, expr: up, notify: {channels: []}}]}]";
    let rules = groups(file).remove(0).rules;
    assert!(rules.iter().all(|rule| rule.paused));
    let notify = Vec::from_iter(rules.into_iter().map(|rule| rule.alerting.unwrap().notify));
    let channel = |name| json!({"channels": [name], "repeat_after": "4h"});
    assert_eq!(json!(notify), json!([channel("ops"), channel("db"), {"channels": [], "repeat_after": "4h"}]));
}

#[test]
fn the_default_step_follows_the_interval_and_the_range() {
    for (interval, range, step) in
        [("15s", "10m", "15s"), ("1h", "10m", "1m"), ("1m", "20s", "20s"), ("1m", "30d", "4m")]
    {
        let rule = format!("{{alert: A, queries: {{a: {{expr: x, range: {range}, reduce: max}}}}, condition: $a}}");
        let rule =
            groups(format!("groups: [{{name: g, interval: {interval}, rules: [{rule}]}}]")).remove(0).rules.remove(0);
        assert_eq!(rule.alerting.unwrap().queries[0].range.unwrap().step.to_string(), step);
    }
}

#[test]
fn a_wrong_query_is_refused_at_its_place() {
    let cases = [
        ("{expr: x, range: 5m}", "unreduced-range", "range", "`reduce`"),
        ("{expr: 'x[5m]'}", "unreduced-range", "x[5m]", "`reduce`"),
        ("{expr: x, reduce: max}", "missing-field", "reduce", "`range`"),
        ("{expr: x, range: 5m, reduce: avg}", "invalid-value", "avg", "mean"),
        ("{expr: x, range: 0s, reduce: max}", "invalid-duration", "range", "zero"),
        ("{expr: x, range: 1d, step: 1s, reduce: max}", "limit", "step", "11000"),
        ("{expr: x, non_numbers: NaN}", "wrong-type", "NaN", "`drop`"),
        ("up", "wrong-type", "up", "`expr:`"),
    ];
    for (query, name, mark, words) in cases {
        assert_only(
            &errors(with_rule(&format!("alert: A\nqueries: {{a: {query}}}\ncondition: $a"))),
            name,
            mark,
            words,
        );
    }
}

#[test]
fn fields_that_do_not_go_together_are_refused() {
    let cases = [
        ("expr: up\non_no_data: alerting", "needs-queries", "on_no_data", "cannot be told from healthy"),
        ("expr: up\nmissing_evaluations: 2", "needs-queries", "missing_evaluations", "cannot be told from missing"),
        ("expr: up\nkeep_firing_while: rate(x)", "invalid-expression", "x", "range vector"),
        ("expr: up\nnotify: {repeat_after: 1h}", "missing-field", "repeat_after", "`channels`"),
        ("condition: $a", "missing-field", "alert", "`queries`"),
        ("QUERIES", "missing-field", "alert", "`condition`"),
        ("QUERIES\ncondition: $a\nexpr: up", "conflicting-fields", "expr", "either"),
        ("QUERIES\ncondition: $a > $b", "invalid-condition", "$b", "no query called `b`"),
        ("QUERIES\ncondition: 1 > 0", "invalid-condition", "1 > 0", "uses no query"),
        ("QUERIES\ncondition: $a\nkeep_firing_while: up", "invalid-condition", "up", "no function"),
        ("QUERIES\ncondition: $a\nmissing_evaluations: 0", "wrong-type", "0", "from 1"),
        ("QUERIES\ncondition: $a\nannotations: {t: '{{ $values.b }}'}", "unknown-name", "b", "no query"),
    ];
    for (fields, name, mark, words) in cases {
        let fields = format!("alert: A\n{fields}").replace("QUERIES", "queries: {a: {expr: x}}");
        assert_only(&errors(with_rule(&fields)), name, mark, words);
    }
}

#[test]
fn only_a_join_that_can_never_match_is_refused() {
    let file = |b: &str, condition: &str| {
        with_rule(&format!(
            "alert: A\nqueries:\n  a:\n    expr: sum by (x, y) (m) / 2\n  b:\n    expr: {b}\n  c:\n    expr: m\ncondition: {condition}"
        ))
    };
    assert_only(
        &errors(file("max(m) by (y, z)", "$a > $b")),
        "impossible-join",
        "$b",
        "`$a` by (x, y) and `$b` by (y, z)",
    );
    let joinable =
        ["sum by (y, x) (m)", "sum by (x) (m)", "sum(m)", "m", "1", "sum without (x) (m)", "topk by (z) (1, m)"];
    joinable.iter().for_each(|b| drop(loaded(file(b, "$a > $b"))));
    loaded(file("sum by (z) (m)", "$a + $b > $c"));
    loaded(file("sum by (z) (m)", "$a > 1"));
}

#[test]
fn names_are_checked_against_the_configuration() {
    let options =
        LoadOptions { channels: Some(["ops".into()].into()), datasources: Some([].into()), ..LoadOptions::default() };
    let found = |fields| load(with_rule(fields).as_bytes(), &options).unwrap_err();
    assert_only(
        &found("alert: A\nexpr: x\nnotify: {channels: [ops, opps]}"),
        "unknown-name",
        "opps",
        "did you mean `ops`",
    );
    assert_only(
        &found("alert: A\nqueries: {a: {expr: x, datasource: far}}\ncondition: $a"),
        "unknown-name",
        "far",
        "data source",
    );
}
