//! What a template tells of itself without rendering.

use nightbell_template::Template;

fn parse(source: &str) -> Template {
    Template::parse(source).unwrap()
}

#[test]
fn use_of_the_value_and_of_query_is_seen_anywhere() {
    for (source, uses_value, calls_query) in [
        ("{{ $labels.Value }} query", false, false),
        ("{{ if 1 }}{{ else }}{{ print (humanize .Value) }}{{ end }}", true, false),
        ("{{ $values.a }}", true, false),
        ("{{ range query `up` }}{{ .Value }}{{ end }}", false, true),
        ("{{ range $labels }}{{ $.Value }}{{ end }}", true, false),
        ("{{ define `a` }}{{ .Value }}{{ `up` | query }}{{ end }}{{ template `a` . }}", true, true),
    ] {
        let template = parse(source);
        assert_eq!((template.uses_value(), template.calls_query()), (uses_value, calls_query), "{source}");
        assert_eq!(template.constant(), None);
    }
}

#[test]
fn labels_that_are_tested_are_not_expected() {
    for (source, expected) in [
        ("{{ $labels.b }}{{ .Labels.a | title }}{{ index $labels `c.d` }}{{ $labels.b }}", "a b c.d"),
        ("{{ if $labels.a }}{{ $labels.a }}{{ $labels.b }}{{ end }}", "b"),
        ("{{ with $labels.a }}{{ . }}{{ end }}{{ or $labels.b `none` }}", ""),
        ("{{ range query `up` }}{{ .Labels.a }}{{ $.Labels.b }}{{ end }}{{ $externalLabels.c }}", "b"),
        ("{{ $labels := (query `up` | first).Labels }}{{ $labels.a }}", ""),
    ] {
        assert_eq!(parse(source).label_names().join(" "), expected, "{source}");
    }
}

#[test]
fn what_must_go_wrong_is_a_fault() {
    for (marked, cause) in [
        ("{{ if ^ge $value 90 }}{{ end }}", "write the number with a point"),
        ("{{ $v := query `up` | first | value }}{{ ^eq $v 1 }}", "float64 and int"),
        ("{{ range query `up` }}{{ ^printf `%d` .Value }}{{ end }}", "%!d(float64=…)"),
        ("{{ $value | humanize | ^printf `%.1f` }}", "%!f(string=…)"),
        ("{{ ^printf `%s %s` $labels.a }}", "%!s(MISSING)"),
        ("{{ ^reReplaceAll `a` $labels.a }}", "want 3 got 2"),
        ("{{ ^match `[a` $labels.a }}", "missing closing ]"),
        ("{{ $value | ^toUpper }}", "expected string; got float64"),
        ("{{ query `up` | ^value }}", "expected *template.sample"),
        ("{{ query `up` | first | ^humanize }}", "can't convert"),
        ("{{ ^.labels.job }}", "can't evaluate field labels"),
        ("{{ ^$value humanize }}", "non-function"),
        ("{{ range ^$value }}{{ end }}", "can't iterate"),
        ("{{ template ^`footer` . }}", "not defined"),
    ] {
        let faults = parse(&marked.replace('^', "")).faults();
        assert_eq!(
            faults.iter().map(|fault| fault.offset).collect::<Vec<_>>(),
            [marked.find('^').unwrap()],
            "{marked}"
        );
        assert!(faults[0].message.contains(cause), "{marked}: {}", faults[0]);
    }
}

#[test]
fn what_depends_on_the_alert_is_no_fault() {
    for source in [
        "{{ humanize $labels.size }} {{ parseDuration $labels.for }} {{ slice $labels.id 0 8 }}",
        "{{ match $labels.pattern `a` }} {{ printf $labels.format $value }} {{ printf `100%%!` }}",
        "{{ (index (query `up`) 7).Value | printf `%.0f` }} {{ (toTime $value).Year | printf `%d` }}",
        "{{ $n := 1.0 }}{{ range $labels }}{{ if . }}{{ gt $n 0 }}{{ end }}{{ $n = 1 }}{{ end }}",
        "{{ gt (or $labels.a 1) 0 }} {{ eq $labels.a `a` 1 }}",
        "{{ define `a` }}{{ gt .arg0 1 }}{{ end }}{{ template `a` args 2 }}",
    ] {
        assert_eq!(parse(source).faults(), [], "{source}");
    }
}

#[test]
fn the_text_of_a_query_is_known_as_far_as_it_is_written() {
    for (source, expected) in [
        (r#"{{ printf "up{a='%s'} > %.1f" $labels.a $value | query | first | label "b" }}"#, "up{a='?'} > 0"),
        (r#"{{ $m := "rec" }}{{ range query (printf "%s{a=%q}" $m $labels.a) }}{{ end }}"#, r#"rec{a="?"}"#),
        (r#"{{ with print "a" "b" }}{{ query . }}{{ end }}"#, "ab"),
        (r#"{{ $m := "a" }}{{ $m = "b" }}{{ query $m }}"#, "?"),
        (r#"{{ query (printf "%[2]s" "a" "b") }}"#, "?"),
        ("{{ query $labels.expr }}", "?"),
    ] {
        assert_eq!(parse(source).queries(), [expected.replace('?', "\u{fffc}")], "{source}");
    }
}
