//! What `promtool` cannot show: the context, queries, newer functions and the exported formats.

use nightbell_template::{NeedsQuery, Template, format_exponent, format_float, query_escape, table_link};

use crate::alert::{render, try_render};

fn assert_renders(cases: &[(&str, &str)]) {
    for (source, expected) in cases {
        assert_eq!(render(source), *expected, "{source}");
    }
}

#[test]
fn the_context_reaches_the_template() {
    assert_renders(&[
        ("{{ $labels.job }} {{ $value }} {{ $externalLabels.region }}", "postgres 1234.5 north"),
        ("{{ $values.used }} {{ $values.other }} {{ $values }}", "3 0 map[free:0.25 used:3]"),
        ("{{ range $name, $v := $values }}{{ $name }}={{ humanize $v }} {{ end }}", "free=250m used=3 "),
        ("{{ externalURL }} {{ pathPrefix }}", "https://alerts.example.org/on%20call /on call"),
        ("{{ now }} {{ now | humanizeTimestamp }}", "1.7500000005e+09 2025-06-15 15:06:40.5 +0000 UTC"),
    ]);
}

#[test]
fn the_newest_functions_and_syntax_work() {
    assert_renders(&[
        ("{{ toDuration $value }} {{ (toDuration 5400).Hours }} {{ toDuration 0.0015 }}", "20m34.5s 1.5 1.5ms"),
        ("{{ (toDuration $value).Round (toDuration 60) }}", "21m0s"),
        ("{{ ((toTime 0).Add (toDuration 90)).Format `15:04:05` }}", "00:01:30"),
        ("{{ urlQueryEscape $labels.town }}[{{ tmpl `row` . }}]", "Malm%C3%B6[]"),
        ("{{ range 3 }}{{ . }}{{ end }}{{ with 0 }}{{ else with `x` }}{{ . }}{{ end }}", "012x"),
        ("{{ title `it's a.b 2nd ßeta` }}", "It's A.b 2Nd Sseta"),
    ]);
}

#[test]
fn each_broken_byte_is_replaced_only_at_the_end() {
    assert_renders(&[
        ("{{ slice `東` 0 2 }}", "\u{fffd}\u{fffd}"),
        ("{{ slice `東` 0 2 }}{{ slice `東` 2 }}", "東"),
        ("{{ len \"\\xff\" }}", "1"),
    ]);
}

#[test]
fn a_failure_replaces_the_output_in_the_words_of_prometheus() {
    let expected = |place: &str| {
        format!("<error expanding template: error executing template __alert_Load: template: __alert_Load:{place}>")
    };
    assert_eq!(
        render("so far {{ lt $value 5 }}"),
        expected(
            "1:122: executing \"__alert_Load\" at <lt $value 5>: \
             error calling lt: incompatible types for comparison: float64 and int"
        )
    );
    assert_eq!(
        render("{{ define `inner` }}\n {{ query `broken` }}{{ end }}{{ template `inner` }}"),
        expected("2:4: executing \"inner\" at <query `broken`>: error calling query: the querier is down")
    );
}

#[test]
fn rendering_appends_and_a_missing_query_appends_nothing() {
    let mut out = String::from("kept ");
    let asking = Template::parse("lost {{ printf `up{job=%q}` $labels.job | query }}").unwrap();
    assert_eq!(try_render(&asking, 0.0, &mut out), Err(NeedsQuery("up{job=\"postgres\"}".into())));
    let not_asking = Template::parse("{{ if $value }}{{ query `up` }}{{ end }}{{ $value }}").unwrap();
    assert_eq!(try_render(&not_asking, 0.0, &mut out), Ok(()));
    assert_eq!(out, "kept 0");
}

#[test]
fn floats_and_links_have_the_forms_of_go() {
    for (value, exponent, general) in [
        (0.0, "0e+00", "0"),
        (-370.25, "-3.7025e+02", "-370.25"),
        (999_999.0, "9.99999e+05", "999999"),
        (2_500_000.0, "2.5e+06", "2.5e+06"),
        (0.000_012, "1.2e-05", "1.2e-05"),
        (5e-324, "5e-324", "5e-324"),
        (f64::INFINITY, "+Inf", "+Inf"),
        (f64::NAN, "NaN", "NaN"),
    ] {
        assert_eq!((format_exponent(value).as_str(), format_float(value).as_str()), (exponent, general));
    }
    assert_eq!(query_escape("a b*~é"), "a+b%2A~%C3%A9");
    assert_eq!(table_link("up == 0"), "/graph?g0.expr=up+%3D%3D+0&g0.tab=1");
}
