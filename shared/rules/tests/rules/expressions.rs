//! PromQL is accepted and refused as Prometheus does it.

use nightbell_rules::{LoadOptions, Reads, load, parse_selector};

use crate::harness::*;

#[test]
fn what_promtool_accepts_loads() {
    let exprs = [
        r"x{a=~`db\d+`}",
        r#"x{a=~"\\Qa.b\\E", b=~"[\\w-.]+", c!~"\\w{1,255}", d=~"/{id}"}"#,
        "anchored + smoothed + fill",
        "sum + offset offset 1m",
        "SUM BY (a, on,) (x) AND y",
        "x # comment\n + 1",
        "x @ start() offset -1h",
        "x[5m:]",
        "- -x ^ -Inf",
        "1 > bool 0x1F",
        "x * on () group_left y",
        r#"{a!=""}"#,
        "'text'",
        r#"x{a="\xff\101\u00e9",}"#,
        ":a:b",
    ];
    for expr in exprs {
        assert_eq!(groups(with_expr(expr))[0].rules[0].expr, expr);
        assert_eq!(promtool_check(with_expr(expr)), Ok(()), "{expr}");
    }
}

#[test]
fn the_syntax_of_prometheus_3_loads() {
    for expr in
        ["x offset 0s", "x > 1_000", "rate(x[300])", "rate(x[5m * (2 + 1)])", r#"sum by ("a.b") ({"c.d", "e.f"="g"})"#]
    {
        assert_eq!(groups(with_expr(expr))[0].rules[0].expr, expr);
    }
}

#[test]
fn what_promtool_refuses_is_refused_at_its_place() {
    let cases = [
        ("abs(rate(x) + 1)", "x", "range vector"),
        ("x + y[5m] + z", "+", "instant vector"),
        ("x or 1 > 2", ">", "bool"),
        ("sum(x) offset 5m", "offset 5m", "must directly follow"),
        ("x + on (a) group_left (a) y", "+", "both"),
        ("ln(-1)", "-1", "got scalar"),
        ("+x[1m]", "+", "unary"),
        ("abs(x, y)", "abs", "argument"),
        ("topk(x)", "topk", "arguments"),
        ("1 + rat(x[1m])", "rat", "no function `rat`"),
        ("abs(mad_over_time(x[1m]))", "mad_over_time", "experimental"),
        ("limitk(1, x)", "limitk", "experimental"),
        ("sum(x", "(", "never closed"),
        ("sum(x,)", ")", "expected"),
        ("x = 1", "=", "`==`"),
        ("x > 1.5m", "1.5m", "duration"),
        ("x[0s]", "0s", "zero"),
        ("x{a=b}", "b", "quoted"),
        ("x{a='1' or b='2'}", "or", "`,`"),
        ("x{a=~'(?=b)'}", "'(?=b)'", "regular expression"),
        ("{a=~'.*'}", "{a=~'.*'}", "metric name"),
        ("x{__name__='y'}", "__name__", "twice"),
        ("x{a=‘b’}", "‘", "curly"),
    ];
    for (expr, mark, words) in cases {
        assert_only(&errors(with_expr(expr)), "invalid-expression", mark, words);
        assert!(promtool_check(with_expr(expr)).is_err(), "{expr}");
    }
}

fn reads(metrics: &[&str], alert_names: Option<&[&str]>, anything: bool) -> Reads {
    let set = |names: &[&str]| names.iter().map(|name| name.to_string()).collect();
    Reads { metrics: set(metrics), alert_names: alert_names.map(set), anything }
}

#[test]
fn a_rule_knows_what_it_reads() {
    let cases = [
        ("expr: a / {__name__='b'} + {'c.d'}\nkeep_firing_while: e", reads(&["a", "b", "c.d", "e"], None, false)),
        ("expr: x or {job='a'}", reads(&["x"], None, true)),
        ("expr: ALERTS{alertname='A'} or ALERTS{alertname='B'}", reads(&["ALERTS"], Some(&["A", "B"]), false)),
        ("expr: ALERTS{alertname='A'} or ALERTS{alertname=~'B'}", reads(&["ALERTS"], None, false)),
        (
            "queries: {a: {expr: here}, b: {expr: there, datasource: far}}\ncondition: $a > $b",
            reads(&["here"], None, false),
        ),
    ];
    cases.iter().for_each(|(fields, reads)| assert_eq!(&rule(&format!("alert: A\n{fields}")).reads, reads));
}

#[test]
fn another_dialect_can_be_left_to_the_querier() {
    let options = LoadOptions { check_expressions: false, ..LoadOptions::default() };
    let reads_of = |expr| load(with_expr(expr).as_bytes(), &options).unwrap().groups.remove(0).rules.remove(0).reads;
    assert_eq!(reads_of("rate(a:b) default 0"), reads(&["a:b"], None, false));
    assert_eq!(reads_of("rate(a[1m])"), reads(&["a"], None, false));
}

#[test]
fn selectors_come_with_their_place() {
    let file = loaded(with_rule(
        "alert: A\nqueries: {a: {expr: \"rate(x{a='b'}[1m]) / {c='d'}\", datasource: far}}\ncondition: $a",
    ));
    let [named, nameless] = &file.selectors()[..] else { panic!() };
    assert_eq!(
        (&*named.text, named.metric.as_deref(), named.datasource.as_deref()),
        ("x{a='b'}", Some("x"), Some("far"))
    );
    assert_eq!(nameless.metric, None);
    assert_only(&[nameless.warning("empty", "no series")], "empty", "{c='d'}", "no series");
}

#[test]
fn a_lone_selector_gives_its_matchers() {
    let wanted = vec![("__name__".into(), "=", "up".into()), ("a.b".into(), "!~", r"\d".into())];
    assert_eq!(parse_selector(r"up{'a.b'!~`\d`}"), Ok(wanted));
    for text in ["", "{}", "up[5m]", "a or b", "{a=~'('}"] {
        assert!(parse_selector(text).is_err(), "{text}");
    }
}
