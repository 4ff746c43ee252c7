//! The fields and languages of vmalert, Mimir and Loki.

use nightbell_rules::{Diagnostic, GroupSpec, Language, LoadOptions, Reads, SourceOptions, load, render};
use nightbell_series::{Allowance, Duration};

use crate::harness::*;

/// The querier is Prometheus, and allows nothing.
fn options() -> LoadOptions {
    let allowance =
        Allowance { headers: vec!["x-trace".into()], params: vec!["step".into()], source_tenants: vec!["a".into()] };
    let vm = SourceOptions {
        language: Language::MetricsQl,
        query_offset: Duration::from_secs(30),
        allowance: Some(allowance),
    };
    let logs = SourceOptions { language: Language::LogQl, ..SourceOptions::default() };
    LoadOptions {
        querier: SourceOptions { allowance: Some(Allowance::default()), ..SourceOptions::default() },
        datasources: Some(["vm".into(), "logs".into()].into()),
        sources: [("vm".into(), vm), ("logs".into(), logs)].into(),
        ..LoadOptions::default()
    }
}

/// Whatever loads also renders to itself.
fn group(fields: &str, rule: &str) -> Result<GroupSpec, Vec<Diagnostic>> {
    let groups = load(format!("groups: [{{name: g, {fields} rules: [{rule}]}}]").as_bytes(), &options())?.groups;
    assert_eq!(load(render(&groups).as_bytes(), &options()).unwrap().groups, groups);
    Ok(groups[0].clone())
}

fn alert(expr: &str) -> String {
    format!("{{alert: A, expr: {}}}", serde_json::json!(expr))
}

#[test]
fn each_ruler_s_words_give_the_offsets() {
    for (fields, query_offset, eval_offset) in [
        ("", 0, None),
        ("evaluation_delay: 2m, query_offset: 0s,", 120, None),
        ("datasource: vm,", 30, None),
        ("datasource: vm, eval_delay: 0s,", 0, None),
        ("datasource: vm, eval_delay: 0.75m, concurrency: 2, type: prometheus, debug: true,", 45, None),
        ("interval: 1h, eval_offset: -5m,", 0, Some(3300)),
        ("interval: 1h, eval_offset: 5m, query_offset: 1m,", 60, Some(300)),
        ("datasource: vm, interval: 1h, eval_offset: 5m,", 30, Some(330)),
        ("datasource: vm, eval_alignment: true,", 30, Some(30)),
        ("evaluation_delay: 20s, align_evaluation_time_on_interval: true,", 20, Some(0)),
        // Unix time began on a Thursday.
        ("interval: 1w, align_evaluation_time_on_interval: true,", 0, Some(3 * 86_400)),
    ] {
        let group = group(fields, "{alert: A, expr: up, debug: true, update_entries_limit: 5}").unwrap();
        let expected = (Duration::from_secs(query_offset), eval_offset.map(Duration::from_secs));
        assert_eq!((group.query_offset, group.eval_offset), expected, "{fields}");
    }
}

#[test]
fn a_query_gets_the_offset_that_its_own_source_needs() {
    let offset = |fields, query| {
        let rule = format!("{{alert: A, condition: $a, queries: {{a: {{expr: up, datasource: vm, {query}}}}}}}");
        group(fields, &rule).unwrap().rules[0].alerting.as_ref().unwrap().queries[0].offset.seconds()
    };
    let found =
        [offset("", ""), offset("datasource: vm,", ""), offset("query_offset: 5s,", ""), offset("", "offset: 1m")];
    assert_eq!(found, [30.0, 0.0, 0.0, 60.0]);
}

#[test]
fn what_cannot_be_honoured_is_refused_with_the_way_out() {
    for (fields, name, mark, words) in [
        ("eval_offset: 9h,", "invalid-duration", "9h", "interval: 1d"),
        ("eval_delay: 1m, query_offset: 2m,", "conflicting-fields", "query_offset", "mean the same"),
        ("interval: 1.5m,", "invalid-duration", "1.5m", "1m30s"),
        ("type: graphite,", "invalid-value", "graphite", "MetricsQL"),
        ("tenant: '1:2',", "not-allowed", "tenant", "data source"),
        ("datasource: lgos,", "unknown-name", "lgos", "logs"),
        ("headers: ['X-Trace: 1'],", "not-allowed", "headers", "`allow_from_rules: {headers: [X-Trace]}` on `querier`"),
        ("datasource: vm, params: {extra_label: [a=b]},", "not-allowed", "params", "on `datasources.vm`"),
        ("datasource: vm, source_tenants: [a, b],", "not-allowed", "source_tenants", "{source_tenants: [b]}"),
        ("datasource: logs, params: {query: up},", "invalid-name", "query", "cannot set"),
        ("datasource: vm, headers: [{X-Trace: 1}],", "invalid-value", "headers", "quotes"),
    ] {
        assert_only(&group(fields, &alert("up")).unwrap_err(), name, mark, words);
    }
}

#[test]
fn allowed_or_empty_additions_load() {
    assert!(group("headers: [], params: {}, source_tenants: [],", "").unwrap().additions.is_empty());
    let fields = "datasource: vm, headers: ['X-Trace: a: b'], params: {step: 1m}, source_tenants: [a],";
    let additions = group(fields, "").unwrap().additions;
    assert_eq!((&additions.headers[0], &additions.params["step"][0][..]), (&("X-Trace".into(), "a: b".into()), "1m"));
}

#[test]
fn another_language_is_checked_for_slips_alone() {
    let logql = r#"sum(count_over_time({app="a"} |= "(" |~ `\` | json [5m])) > 0 # why ("#;
    assert_eq!(group("datasource: logs,", &alert(logql)).unwrap().rules[0].reads, Reads::default());
    assert!(group("datasource: vm,", &alert("rate(a) default 0")).unwrap().rules[0].unparsed);
    assert_eq!(group("", &alert("rate(a) default 0")).unwrap_err()[0].name, "invalid-expression");
    for (expr, mark) in [("sum(rate(a)", "("), ("a{b='c'] > 1", "{"), ("a)", ")"), ("a default", "d"), ("a{b='c}", "'")]
    {
        assert_only(&group("datasource: vm,", &alert(expr)).unwrap_err(), "invalid-expression", mark, "invalid");
    }
}

#[test]
fn the_names_in_a_text_say_what_it_reads() {
    let read = |text: &str| {
        let mut reads = Reads::default();
        reads.add_text(text);
        let words = |names: &std::collections::BTreeSet<String>| Vec::from_iter(names.clone()).join(" ");
        (words(&reads.metrics), reads.alert_names.as_ref().map(words), reads.anything)
    };
    for (text, metrics, alert_names, anything) in [
        ("rate(a:b{job='c'}[5m:1m]) default 0 # d", "a:b", None, false),
        (r#"{__name__="a.b"} + {"c d", x="y"} if e\-f"#, "a.b c d e-f", None, false),
        ("a default {job='c'}", "a", None, true),
        ("{__name__=~'a.*'}", "", None, true),
        ("ALERTS{alertname='A' or alertname='B'}", "ALERTS", Some("A B"), false),
        ("ALERTS{alertname='A'} or ALERTS{alertname!='B'}", "ALERTS", None, false),
        ("ALERTS{alertname='\u{fffc}'} and a{b='\u{fffc}'}", "ALERTS a", None, false),
        ("job:\u{fffc}:rate", "", None, true),
    ] {
        assert_eq!(read(text), (metrics.into(), alert_names.map(Into::into), anything), "{text}");
    }
}

#[test]
fn vmalert_s_templates_need_its_flavor_and_then_get_no_warning() {
    let rule = "{alert: A, expr: up == 0, annotations: {a: '{{ $expr | queryEscape }} {{ .ActiveAt.Unix }}'}}";
    assert_only(&group("", rule).unwrap_err(), "invalid-template", "$expr", "flavor: victoriametrics");
    let file =
        format!("groups: [{{name: a, datasource: vm, rules: [{rule}]}}, {{name: b, rules: [{}]}}]", alert("up == 0"));
    assert_eq!(load(file.as_bytes(), &options()).unwrap().warnings(), []);
    let file = loaded("groups: [{name: a, notifier_headers: ['A: b']}]");
    assert_only(&file.warnings(), "ignored-field", "notifier_headers", "alertmanagers");
}
