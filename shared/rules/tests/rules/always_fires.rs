//! Alerts that nothing filters.

use nightbell_rules::Diagnostic;

use crate::harness::*;

fn of_rules(rules: &str) -> Vec<Diagnostic> {
    loaded(format!("groups: [{{name: g, rules: [{rules}]}}]")).warnings()
}

#[test]
fn an_expression_that_nothing_filters_is_named_with_the_cause() {
    for (expr, cause) in [
        ("up", "no comparison"),
        ("up{job='a', role='b'}", "no comparison"),
        ("sum by (job) (queue_depth{job='a'})", "no comparison"),
        ("rate(requests_total{code='500'}[5m])", "no comparison"),
        ("100 * used{kind='a'} / capacity", "no comparison"),
        ("time() - last_run", "no comparison"),
        ("x > 1 or up", "no comparison"),
        ("x == bool 0", "remove `bool`"),
        ("sum(x{state='down'} > bool 0)", "remove `bool`"),
        ("x > bool 1 and y < bool 2", "remove `bool`"),
        ("scalar(x > 1) > bool 2", "remove `bool`"),
        ("rate(x[5m]) >= 0", "every value"),
        ("0 <= sum(increase(x[5m]))", "every value"),
        ("avg_over_time(up[5m]) < 95", "every value"),
        ("x > 1 or vector(0)", "follows `or`"),
    ] {
        assert_only(&loaded(with_expr(expr)).warnings(), "always-fires", expr, cause);
    }
}

#[test]
fn a_filter_or_a_series_that_comes_with_trouble_gets_no_warning() {
    for expr in [
        "up == 0",
        "up < 1",
        "up > 0",
        "sum(up) < 2",
        "rate(x[5m]) > 0",
        "delta(x[5m]) >= 0",
        "-rate(x[5m]) >= 0",
        "count(up == 0) by (job)",
        "count(queue_depth) > 0",
        "sum(up == bool 0) > 1",
        "(x > 1) / y",
        "(x > 1) * on (a) group_left (b) up",
        "up and x > 1",
        "up unless x",
        "absent(up)",
        "absent_over_time(up[5m]) or up == 0",
        "(x or vector(0)) < 1",
        "vector(1)",
        "vector(time())",
        "hour() > 9",
        "ALERTS{alertstate='firing'}",
        "changes(ALERTS_FOR_STATE[1h])",
        "job:slow:filtered",
        "job:slow:filtered / 60",
        "link_info{state='down'}",
        "count(link_info{state='down'}) / count(up)",
        "link_info{state='down'} * on (a) group_left (b) up",
        "index_size{name=~'.*broken'}",
        "backup_failed",
        "last_failure_seconds",
    ] {
        assert_eq!(loaded(with_expr(expr)).warnings(), [], "{expr}");
    }
}

#[test]
fn a_rule_that_is_meant_to_fire_or_cannot_gets_no_warning() {
    for rule in [
        "{alert: Watchdog, expr: up}",
        "{alert: dead_mans_switch, expr: up}",
        "{alert: A, expr: up, labels: {severity: none}}",
        "{alert: A, expr: up, paused: true}",
        "{alert: A, queries: {q: {expr: up}}, condition: $q}",
        "{alert: A, expr: up == 0, keep_firing_while: up}",
        "{record: a, expr: up}",
    ] {
        assert_eq!(of_rules(rule), [], "{rule}");
    }
}

#[test]
fn a_recorded_metric_is_as_filtered_as_its_rules() {
    let chain = |first| {
        of_rules(&format!(
            "{{record: a_bytes, expr: '{first}'}}, {{record: 'b:c', expr: a_bytes}}, {{alert: A, expr: 'b:c'}}"
        ))
    };
    assert_only(&chain("rate(x[5m])"), "always-fires", "b:c", "no comparison");
    assert_eq!(chain("rate(x[5m]) > 1"), []);
}
