//! Big files load, and absurd ones are refused, on the 2 MiB stack of a test.

use nightbell_rules::{Condition, MAX_FILE_BYTES};

use crate::harness::*;

#[track_caller]
fn assert_limit(file: impl AsRef<[u8]>, words: &str) {
    let found = errors(file);
    assert!(found.iter().any(|found| found.name == "limit" && found.message.contains(words)), "{:?}", found[0]);
}

fn nested(open: &str, inner: &str, close: &str, depth: usize) -> String {
    format!("{}{inner}{}", open.repeat(depth), close.repeat(depth))
}

fn numbered(count: usize, item: impl Fn(usize) -> String) -> String {
    (0..count).map(item).collect()
}

#[test]
fn a_file_has_a_largest_size() {
    assert_limit(vec![b'\n'; MAX_FILE_BYTES + 1], "8 MiB");
}

#[test]
fn yaml_nests_only_so_deep() {
    assert_limit(nested("[", "", "]", 100_000), "nested");
    assert_limit("- ".repeat(100_000), "nested");
    assert_limit(format!("- &a0 x\n{}", numbered(100, |n| format!("- &a{} [*a{n}]\n", n + 1))), "nested");
}

#[test]
fn aliases_expand_only_so_far() {
    assert_limit(format!("- &a0 x\n{}", numbered(40, |n| format!("- &a{} [*a{n}, *a{n}]\n", n + 1))), "aliases");
    assert_limit(format!("- &a {}\n{}", "x".repeat(100_000), "- *a\n".repeat(1000)), "aliases");
    let rules = format!("&r {{alert: A, expr: up, labels: {{a: b}}}}{}", ", *r".repeat(2000));
    assert_eq!(groups(format!("groups: [{{name: g, rules: [{rules}]}}]"))[0].rules.len(), 2001);
}

#[test]
fn long_and_deep_promql_loads() {
    let terms = ["rate(a[5m]) / rate(b{c='d'}[5m]) > 0.5"; 600].join(" or ");
    for expr in [
        terms.clone(),
        format!("sum(sum({}))", ["a"; 2400].join(" + ")),
        ["2"; 1000].join(" ^ "),
        nested("sum(-", "x", ")", 127),
    ] {
        assert_eq!(loaded(with_expr(&expr)).warnings(), []);
    }
    assert_only(
        &errors(with_expr(&format!("{terms} or rate(z) or {terms}"))),
        "invalid-expression",
        "z",
        "range vector",
    );
    loaded(with_expr(&nested("abs(", "x", ")", 30)));
    loaded(with_expr(&format!("sum({})", ["a"; 60].join(" + "))));
}

#[test]
fn absurd_promql_is_refused() {
    assert_limit(with_expr(&nested("(", "x", ")", 50_000)), "nested");
    assert_limit(with_expr(&format!("x[{}]", nested("(", "1", ")", 50_000))), "nested");
    assert_limit(with_expr(&["a"; 50_000].join(" or ")), "chained");
    assert_limit(with_expr(&format!("x{}", "[1m:]".repeat(50_000))), "chained");
    assert_limit(with_expr(&vec![["a"; 1200].join("+"); 30].join(" or ")), "very long");
}

#[test]
fn conditions_have_a_depth_and_a_length() {
    let parse = |source: String| Condition::parse(&source, &["a"]).map(|condition| condition.evaluate(&[1.0]));
    assert_eq!(parse(["$a"; 2000].join(" + ")), Ok(2000.0));
    assert_eq!(parse(nested("abs(", "$a", ")", 100)), Ok(1.0));
    for source in [nested("(", "$a", ")", 50_000), nested("!", "$a", "", 50_000), ["$a"; 50_000].join("**")] {
        assert!(parse(source).unwrap_err().message.contains("nested"));
    }
    assert!(parse(["$a"; 50_000].join("+")).unwrap_err().message.contains("more than"));
    let queries = numbered(33, |n| format!("q{n}: {{expr: x}}, "));
    assert_limit(with_rule(&format!("alert: A\nqueries: {{{queries}}}\ncondition: $q0")), "32 queries");
}

#[test]
fn rules_expand_only_so_far() {
    let big = "x".repeat(500_000);
    let rules = "{record: r, expr: up}, ".repeat(100);
    assert_limit(format!("groups: [{{name: g, labels: {{a: {big}}}, rules: [{rules}]}}]"), "once expanded");
    assert_limit(format!("templates: {{t: {{sources: {{a: {big}}}, expr: $source + $source + $source}}}}"), "1 MiB");
    let sources = numbered(101, |n| format!("s{n}: m, "));
    assert_limit(format!("templates: {{t: {{sources: {{{sources}}}, expr: $source}}}}"), "at most 100");
    let template = format!("{{sources: {{a: m, b: n}}, expr: $source, object: [{big}]}}");
    let uses = "{template: t, name: u}, ".repeat(1000);
    assert_limit(format!("templates: {{t: {template}}}\ngroups: [{{name: g, rules: [{uses}]}}]"), "once expanded");
}

#[test]
fn the_list_of_problems_ends() {
    let found = errors(numbered(3000, |n| format!("k{n}: 1\n")));
    assert_eq!((found.len(), found[1000].name), (1001, "too-many-problems"));
}
