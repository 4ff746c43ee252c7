//! The expressions that templates give to `query`.

use nightbell_rules::{Diagnostic, Language, LoadOptions, SourceOptions, load};

use crate::harness::*;

fn warnings(language: Language, template: &str) -> Vec<Diagnostic> {
    let options = LoadOptions { querier: SourceOptions { language, ..Default::default() }, ..Default::default() };
    let file = with_rule(&format!("alert: A\nexpr: x > 1\nannotations:\n  a: |\n    {template}"));
    load(file.as_bytes(), &options).unwrap().warnings()
}

#[test]
fn a_query_that_is_not_promql_is_named() {
    for (template, mark, words) in [
        (r#"{{ query "rat(x[5m])" }}"#, "rat", "no function `rat`"),
        (r#"{{ range "rate(x)" | query }}{{ end }}"#, "x", "range vector"),
        (r#"a query: {{ printf "sum(x{a='%s'}" $labels.a | query }}"#, "query", "never closed"),
        (r#"{{ $q := "x{a=1}" }}{{ query $q }}"#, "1", "quoted label value"),
    ] {
        assert_only(&warnings(Language::PromQl, template), "invalid-template-query", mark, words);
    }
}

#[test]
fn a_query_that_is_valid_or_not_known_gets_no_warning() {
    for template in [
        r#"{{ query "sum(rate(x[5m]))" }}"#,
        r#"{{ printf "x{a=~'%s', b=%q}" $labels.a $labels.b | query }}"#,
        r#"{{ printf "x{%s}" $labels.matchers | query }}"#,
        r#"{{ printf "rate(x[%s])" $labels.window | query }}"#,
        r#"{{ printf "rate(x[%.0fm])" $value | query }}"#,
        r#"{{ query $labels.expr }}"#,
        r#"{{ $q := "sum(" }}{{ $q = print $q "x)" }}{{ query $q }}"#,
    ] {
        assert_eq!(warnings(Language::PromQl, template), [], "{template}");
    }
}

#[test]
fn another_language_is_checked_only_for_slips() {
    for (language, valid) in [(Language::MetricsQl, "lag(x)"), (Language::LogQl, "rate({a='b'} |= 'c' [5m])")] {
        assert_eq!(warnings(language, &format!("{{{{ query `{valid}` }}}}")), []);
        assert_only(&warnings(language, "{{ query `sum(x` }}"), "invalid-template-query", "(", "never closed");
    }
}

#[test]
fn logql_may_keep_any_label() {
    assert_eq!(warnings(Language::LogQl, "{{ $labels.app }}"), []);
}
