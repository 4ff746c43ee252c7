//! Groups that come back from Grafana, Terraform or mimirtool without the fields that those do not know.

use nightbell_rules::namespace::{self, update_group};
use nightbell_rules::{Diagnostic, LoadOptions};
use serde_json::Value;

use crate::harness::*;

const PAGES: &str = "notify: {channels: [ops]}";

fn updated(stored: &str, posted: &str) -> Result<Vec<u8>, Vec<Diagnostic>> {
    let file = format!("templates: {{t: {{expr: up == 0}}}}\ngroups: [{{name: g, {stored}}}]").replace("PAGES", PAGES);
    update_group(Some(file.as_bytes()), posted.as_bytes(), &LoadOptions::default())
}

/// Each argument is the fields of the group `g`.
#[track_caller]
fn assert_becomes(stored: &str, posted: &str, wanted: &str) {
    let value = |text: &str| serde_saphyr::from_str::<Value>(&text.replace("PAGES", PAGES)).unwrap();
    let file = updated(stored, &format!("{{name: g, {posted}}}")).unwrap_or_else(|found| panic!("{found:?}"));
    assert_eq!(value(&namespace::groups(&file).unwrap()[0].1), value(&format!("{{name: g, {wanted}}}")), "{posted}");
}

#[track_caller]
fn assert_rules_become(stored: &str, posted: &str, wanted: &str) {
    let [stored, posted, wanted] = [stored, posted, wanted].map(|rules| format!("rules: [{rules}]"));
    assert_becomes(&stored, &posted, &wanted);
}

#[track_caller]
fn assert_rules_refused(stored: &str, posted: &str, mark: &str, words: &str) {
    let found = updated(&format!("rules: [{stored}]"), &format!("{{name: g, rules: [{posted}]}}")).unwrap_err();
    assert_only(&found, "conflicting-fields", mark, words);
}

#[test]
fn a_group_keeps_what_some_client_does_not_know() {
    let kept = "PAGES, paused: true, labels: {a: b}, limit: 5, query_offset: 1m";
    assert_becomes(&format!("{kept}, interval: 5m"), "rules: []", &format!("{kept}, rules: []"));
    assert_becomes(kept, "labels: {}, limit: 0", "PAGES, paused: true, labels: {}, limit: 0, query_offset: 1m");
}

#[test]
fn a_delay_under_one_name_replaces_that_under_another() {
    assert_becomes("eval_delay: 1m", "query_offset: 2m", "query_offset: 2m");
}

#[test]
fn a_group_with_any_extension_is_taken_as_it_stands() {
    let stored = "PAGES, labels: {a: b}, rules: [{alert: A, expr: a, on_error: ok}, {template: t, name: u}]";
    for posted in ["paused: false, rules: [{alert: A, expr: a}]", "rules: [{alert: A, expr: a, notify: null}]"] {
        assert_becomes(stored, posted, posted);
    }
}

#[test]
fn extensions_follow_their_rules() {
    let stored = "{alert: A, expr: a > 1, for: 5m, PAGES}, {alert: B, expr: b, paused: true}";
    for (posted, wanted) in [
        (
            "{alert: B, expr: c, for: 0s}, {alert: A, expr: d, labels: {k: v}}",
            "{alert: B, expr: c, for: 0s, paused: true}, {alert: A, expr: d, labels: {k: v}, PAGES}",
        ),
        ("{alert: Renamed, expr: a>1}", "{alert: Renamed, expr: a>1, PAGES}"),
        ("{alert: B, expr: b}, {alert: Copy, expr: b}", "{alert: B, expr: b, paused: true}, {alert: Copy, expr: b}"),
        ("{alert: A, expr: a}, {alert: New, expr: c}", "{alert: A, expr: a, PAGES}, {alert: New, expr: c}"),
        ("{alert: B, expr: b}, {alert: New, expr: c}", "{alert: B, expr: b, paused: true}, {alert: New, expr: c}"),
        ("{alert: New, expr: b}", "{alert: New, expr: b}"),
        ("{record: A, expr: a > 1}", "{record: A, expr: a > 1}"),
    ] {
        assert_rules_become(stored, posted, wanted);
    }
}

#[test]
fn namesakes_are_told_apart_by_labels_then_expression_then_order() {
    let rule = |level, expr, more| format!("{{alert: A, expr: {expr}, labels: {{level: {level}}}, {more}}}");
    let stored = [rule("low", "a", "paused: true"), rule("high", "b", "PAGES")].join(",");
    for [first, second] in [
        [("high", "d", "PAGES"), ("low", "c", "paused: true")],
        [("top", "b", "PAGES"), ("bottom", "a", "paused: true")],
        [("bottom", "c", "paused: true"), ("top", "d", "PAGES")],
    ] {
        let posted = [first, second].map(|(level, expr, _)| rule(level, expr, "")).join(",");
        let wanted = [first, second].map(|(level, expr, kept)| rule(level, expr, kept)).join(",");
        assert_rules_become(&stored, &posted, &wanted);
    }
    assert_rules_become(&stored, &rule("high", "c", ""), &rule("high", "c", "PAGES"));
    assert_rules_refused(&stored, &rule("other", "c", ""), "{", "unclear whether this is the rule `A`");
    let demoted = [rule("lowest", "a", ""), rule("low", "b", "")].join(",");
    assert_rules_refused(&stored, &demoted, "{", "unclear whether this is the rule `A`");
}

#[test]
fn a_rule_that_may_be_rewritten_or_replaced_is_refused() {
    assert_rules_refused("{alert: A, expr: a, PAGES}", "{alert: B, expr: b}", "{", "`A` that has `notify`");
}

#[test]
fn a_rule_with_queries_keeps_them() {
    let queries = "queries: {q: {expr: a}}, condition: $q > 1";
    let stored = format!("{{alert: A, {queries}}}");
    for (posted, wanted) in [("alert: A, expr: '', for: 1m", "alert: A, for: 1m"), ("alert: B, expr: null", "alert: B")]
    {
        assert_rules_become(&stored, &format!("{{{posted}}}"), &format!("{{{wanted}, {queries}}}"));
    }
    assert_rules_refused(&stored, "{alert: A, expr: up}", "up", "`queries`");
    assert_rules_become(&stored, "", "");
}

#[test]
fn the_use_of_a_template_comes_back_from_its_husk() {
    let (bare, held) = ("{template: t, name: u}", "{template: t, name: v, for: 60s}");
    let stored = format!("{bare}, {held}");
    assert_rules_become(&stored, "{alert: '', expr: '', for: 60s}, {}", &format!("{held}, {bare}"));
    assert_rules_become(&stored, "{expr: null}, {for: 2m}", &format!("{bare}, {}", held.replace("60s", "2m")));
    assert_rules_refused(&stored, "{expr: '', for: 1m}", "g", "lose the rule `u`");
    assert_rules_refused(bare, "{alert: A, expr: ''}", "g", "lose the rule `u`");
}

#[test]
fn renaming_a_group_is_refused_if_the_copy_would_page_nobody() {
    let copy = "{name: renamed, rules: [{alert: A, expr: a}]}";
    let found = updated("PAGES, rules: [{alert: A, expr: a}]", copy).unwrap_err();
    assert_only(&found, "conflicting-fields", "renamed", "`g` without its `notify`");
    let found = updated("labels: {severity: page}, rules: [{alert: A, expr: a}]", copy).unwrap_err();
    assert_only(&found, "conflicting-fields", "renamed", "`g` without its `labels`");
    assert_eq!(groups(updated("rules: [{alert: A, expr: a}]", copy).unwrap()).len(), 2);
}

#[test]
fn a_manifest_keeps_its_wrapper_and_its_other_groups() {
    let file = "kind: PrometheusRule # mine\nspec:\n  groups:\n  - name: a\n    paused: true\n    rules:\n      \
        - alert: A\n        expr: old\n        on_error: ok\n  - name: b # mine\n";
    let posted = b"name: a\nrules:\n- {alert: A, expr: new}";
    let edited = update_group(Some(file.as_bytes()), posted, &LoadOptions::default()).unwrap();
    assert_eq!(String::from_utf8(edited).unwrap(), file.replace("old", "new"));
}
