//! Rule templates.

use nightbell_rules::{RuleSpec, render};
use serde_json::json;

use crate::harness::*;

/// A file with the template `t` and one use of it, `u`. Both are given as the fields of a flow mapping.
fn file(template: &str, rule: &str) -> String {
    format!("templates:\n  t: {{{template}}}\ngroups:\n- name: g\n  rules:\n  - {{template: t, name: u, {rule}}}\n")
}

fn expanded(template: &str, rule: &str) -> Vec<RuleSpec> {
    let groups = groups(file(template, rule));
    assert_eq!(promtool_check(render(&groups)), Ok(()), "{}", render(&groups));
    groups[0].rules.clone()
}

const MAX: &str = "params: {max: {type: quantity, dimension: information, threshold: true}}";

#[test]
fn there_is_a_rule_for_each_source_and_severity() {
    let template = format!(
        "sources: {{a: m, b: 'n{{x=\"y\"}}'}}, expr: $source > $max, object: [pod], labels: {{k: t, j: t}}, {MAX}"
    );
    let rules = expanded(
        &template,
        "for: 5m, labels: {k: u}, selectors: {ns: p}, thresholds: {critical: {max: 2kB}, minor: {max: 1KiB}}",
    );
    let wanted = [
        ("t-u-minor", r#"m{ns="p"} > 1024"#),
        ("t-u-critical", r#"m{ns="p"} > 2000"#),
        ("t-u-minor", r#"n{ns="p", x="y"} > 1024"#),
        ("t-u-critical", r#"n{ns="p", x="y"} > 2000"#),
    ];
    assert_eq!(Vec::from_iter(rules.iter().map(|rule| (&*rule.name, &*rule.expr))), wanted);
    let labels =
        json!({"alertrule": "t", "alertconfig": "u", "severity": "critical", "source": "b", "j": "t", "k": "u"});
    assert_eq!((json!(rules[3].labels), json!(rules[3].alerting)), (labels, json!({"hold": "5m", "object": ["pod"]})));
}

#[test]
fn worst_and_best_join_the_sources() {
    for (instance, expr) in
        [("worst", "(m > 1 # high\n) or (n > 1 # high\n)"), ("best", "(m > 1 # high\n) and (n > 1 # high\n)")]
    {
        let rules = expanded(&format!("sources: {{a: m, b: n}}, instance: {instance}, expr: '$source > 1 # high'"), "");
        assert_eq!((rules.len(), &*rules[0].name, &*rules[0].expr), (1, "t-u", expr));
        assert_eq!(rules[0].labels.to_string(), r#"{alertconfig="u", alertrule="t"}"#);
    }
}

#[test]
fn selectors_reach_every_selector_of_a_source_and_cannot_change_the_query() {
    let selectors = r#"selectors: {a: '"} or up{b="\'}"#;
    let matcher = r#"a="\"} or up{b=\"\\""#;
    let cases = [
        ("m", "rate($source[1m])", format!("rate(m{{{matcher}}}[1m])")),
        ("m{}", "$source{c='d'}", format!("m{{{matcher}, c='d'}}")),
        ("m / sum(n)", "$source ^ 2", format!("(m{{{matcher}}} / sum(n{{{matcher}}})) ^ 2")),
    ];
    for (source, expr, wanted) in cases {
        let rules = expanded(&format!("sources: {{s: {}}}, expr: {}", json!(source), json!(expr)), selectors);
        assert_eq!(rules[0].expr, wanted);
        assert!(!rules[0].reads.metrics.contains("up"));
    }
}

#[test]
fn a_dollar_in_a_string_or_comment_stays() {
    let rules = expanded(r#"expr: 'label_replace(m, "a", "$1 ${1} $$x", "b", "(.*)$") # $why'"#, "");
    assert_eq!(rules[0].expr, r#"label_replace(m, "a", "$1 ${1} $x", "b", "(.*)$") # $why"#);
}

#[test]
fn parameters_are_converted_for_expressions_and_scaled_for_text() {
    // The kind, the value, a unit, then the value in the base unit, in that unit, and as text.
    let cases = [
        ("information", "1.1kB", "bit", "1100", "8800", "1.1kB"),
        ("information", "2048 MiB", "MB", "2147483648", "2147.484", "2GiB"),
        ("information", "4096", "KiB", "4096", "4", "4KiB"),
        ("bandwidth", "1000Mbps", "MB/s", "125000000", "125", "1Gbit/s"),
        ("time", "250ms", "us", "0.25", "250000", "250ms"),
        ("time", "1h30m", "min", "5400", "90", "5400s"),
        ("ratio", "0.07", "%", "0.07", "7", "7%"),
        ("ratio", "99.9%", "ratio", "0.999", "0.999", "99.9%"),
        ("frequency", "2400MHz", "kHz", "2400000000", "2400000", "2.4GHz"),
        ("temperature", "98.6°F", "K", "37", "310.15", "98.6°F"),
        ("dimensionless", "-1.5e3", "k", "-1500", "-1.5", "-1500"),
    ];
    for (dimension, value, unit, base, converted, text) in cases {
        let parameter = format!("params: {{p: {{type: quantity, dimension: {dimension}, default: {value}}}}}");
        let template = format!("expr: m > $p, annotations: {{a: '${{params.p({unit})}} $params.p.'}}, {parameter}");
        let rule = groups(file(&template, "")).remove(0).rules.remove(0);
        assert_eq!(rule.expr, format!("m > {base}"));
        assert_eq!(rule.alerting.unwrap().annotations.get("a").unwrap(), format!("{converted} {text}."));
    }
    let template = "expr: 'topk($n, rate(m[$r] offset ${r})) > $n ^ 2', params: {n: {type: integer}, r: {type: duration, default: 1m}}";
    assert_eq!(
        expanded(template, "params: {n: -3, r: 90s}")[0].expr,
        "topk(-3, rate(m[1m30s] offset 1m30s)) > (-3) ^ 2"
    );
}

/// The template's unit, the annotation, the value, what it renders, and whether that takes a query.
const RENDERINGS: [(&str, &str, &str, &str, bool); 20] = [
    ("B", "$value", "2097152", "2MiB", false),
    ("B", "{$value} $$5", "10", "{10B} $5", false),
    ("B", "${value(B)}", "2097100", "2097100", false),
    ("B", "${value(kB)}", "-2097152", "-2097.152", false),
    ("B", "${value(GB)}", "25000000", "0.025", false),
    ("B", "${value(kB)}", "0", "0", false),
    ("B", "${value(kB)}", "NaN", "NaN", false),
    ("B", "${value(MiB)}", "2621440", "2.5", true),
    ("MB", "$value", "1073.741824", "1GiB", false),
    ("MiB", "$value", "2048", "2GiB", false),
    ("KiB", "$value", "3", "3kiB", false),
    ("Mbit/s", "$value", "2500", "2.5Gbit/s", false),
    ("s", "$value ${value(ms)}", "0.0125", "12.5ms 12.5", false),
    ("ms", "$value", "90000", "1m 30s", false),
    ("ms", "$value", "Inf", "+Inf", false),
    ("h", "$value", "1.5", "1.5h", false),
    ("ratio", "$value ${value(%)}", "0.5", "50% 50", false),
    ("%", "$value ${value(ratio)}", "7", "7% 0.07", false),
    ("°C", "$value ${value(°F)}", "-10", "-10°C 14", true),
    ("", "$value", "1500", "1.5k", false),
];

#[test]
fn prometheus_renders_the_value_in_its_unit() {
    let (mut all, mut expectations) = (Vec::new(), Vec::new());
    for (index, (unit, annotation, value, text, asks)) in RENDERINGS.into_iter().enumerate() {
        let template = format!("expr: vector({value}), unit: '{unit}', annotations: {{a: '{annotation}'}}");
        let mut group = groups(file(&template, "")).remove(0);
        (group.name, group.rules[0].name) = (format!("g{index}"), format!("A{index}"));
        assert_eq!(render(std::slice::from_ref(&group)).contains("| query"), asks, "{annotation} of {unit}");
        let alert = json!({"exp_labels": group.rules[0].labels, "exp_annotations": {"a": text}});
        expectations.push(json!({"eval_time": "0m", "alertname": group.rules[0].name, "exp_alerts": [alert]}));
        all.push(group);
    }
    let test = json!({"rule_files": ["rules.yml"], "tests": [{"interval": "1m", "alert_rule_test": expectations}]});
    let (test, rules) = (test.to_string(), render(&all));
    let outcome =
        promtool(&["test", "rules", "test.yml"], &[("test.yml", test.as_bytes()), ("rules.yml", rules.as_bytes())]);
    outcome.unwrap_or_else(|said| panic!("{said}"));
}

#[test]
fn a_wrong_template_is_refused_at_its_own_line() {
    let cases = [
        ("expr: m > $mux", "unknown-name", "$mux", "did you mean `max`"),
        ("expr: 'm > ${max(ms)}'", "wrong-dimension", "${max(ms)}", "time, not information"),
        ("expr: $max + rate(m)", "invalid-expression", "m", "range vector"),
        ("expr: 'm{a=\"$max\"}'", "invalid-placeholder", "$max", "string"),
        ("expr: $source", "unknown-name", "$source", "source"),
        ("expr: m, sources: {a: n}", "conflicting-fields", "expr", "`$source`"),
        ("expr: $source, sources: {a: 'n{'}", "invalid-expression", "{", "never closed"),
        ("expr: m, unit: bytes", "wrong-dimension", "bytes", "not a unit"),
        ("expr: m, instance: wurst", "invalid-value", "wurst", "`worst`"),
        ("expr: m, labels: {severity: x}", "invalid-name", "severity", "themselves"),
        ("expr: m, annotations: {a: '{{ $labels.x }}'}", "unknown-name", "$labels", "`$$labels`"),
        ("expr: m, annotations: {a: '{{ $value }}'}", "unknown-name", "$value", "`$$value`"),
        ("expr: m, annotations: {a: '${value(kB)}'}", "wrong-dimension", "${value(kB)}", "`unit`"),
        ("expr: m, annotations: {a: '$params.max {{ nope }}'}", "invalid-template", "nope", "nope"),
    ];
    for (template, name, mark, words) in cases {
        let found = errors(file(&format!("{template}, {MAX}"), "thresholds: {minor: {max: 1B}, major: {max: 2B}}"));
        assert_only(&found, name, mark, words);
        assert_eq!(found[0].line, 2);
    }
}

#[test]
fn a_wrong_use_is_refused_at_its_own_line() {
    let template = "sources: {a: m}, expr: 'rate($source[$r]) > $max', params: {r: {type: duration, default: 1m}, \
        max: {type: quantity, dimension: information, threshold: true}}";
    let cases = [
        ("", "missing-field", "template", "`thresholds`"),
        ("thresholds: {major: {}}", "missing-value", "major", "`max`"),
        ("thresholds: {major: {max: 5s}}", "wrong-dimension", "5s", "time, not information"),
        ("thresholds: {major: {max: 5KB}}", "wrong-dimension", "5KB", "ambiguous"),
        ("thresholds: {major: {max: 1 or up}}", "wrong-dimension", "1 or up", "not a unit"),
        ("thresholds: {major: {max: 1B, r: 1m}}", "conflicting-fields", "r", "not a threshold"),
        ("thresholds: {fatal: {max: 1B}}", "unknown-field", "fatal", "minor, warning, major, critical"),
        ("OK, params: {range: 1m}", "unknown-name", "range", "not a parameter"),
        ("OK, params: {r: '1m]) or up #'}", "invalid-duration", "'1m]) or up #'", "not a duration"),
        ("OK, params: {r: 0s}", "invalid-expression", "params", "zero"),
        ("OK, labels: {alertrule: x}", "invalid-name", "alertrule", "themselves"),
        ("OK, on_no_data: ok", "needs-queries", "on_no_data", "healthy"),
    ];
    for (rule, name, mark, words) in cases {
        let found = errors(file(template, &rule.replace("OK", "thresholds: {major: {max: 1B}}")));
        assert_only(&found, name, mark, words);
        assert_eq!(found[0].line, 6);
    }
    assert_only(&errors(with_rule("template: t\nname: u")), "unknown-name", "t", "no template");
}

#[test]
fn a_name_stays_text_in_its_label() {
    let rules = groups(file("expr: m", "").replace("name: u", "name: '{{ query }}'")).remove(0).rules;
    assert_eq!(rules[0].labels.get("alertconfig"), Some(r#"{{ "{" }}{{ "{" }} query }}"#));
}

#[test]
fn an_expanded_selector_points_at_the_rule_that_made_it() {
    let loaded = loaded(file("sources: {a: m}, expr: $source", "params: {}, selectors: {k: v}"));
    let selector = loaded.selectors().remove(0);
    assert_only(&[selector.warning("empty", &selector.text)], "empty", "u", r#"m{k="v"}"#);
}
