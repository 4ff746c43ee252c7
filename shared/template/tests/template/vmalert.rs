//! vmalert's dialect.

use nightbell_series::{Duration, Labels, Timestamp};
use nightbell_template::{Context, Dialect, Particulars, QueryResults, Template};

fn render(source: &str) -> String {
    let (labels, queries) = (&Labels::from_pairs([("text", "a/b c\"<'&\r\n")]), &QueryResults::new());
    let (external_labels, now) = (labels, Timestamp::from_secs(3700));
    let context =
        Context { rule: "A", labels, value: 1.0, values: &[], external_labels, external_url: "", now, queries };
    let particulars = Particulars {
        expr: "up == 0",
        hold: Duration::from_secs(90),
        active_at: Some(Timestamp::from_secs(3600)),
        alert_id: u64::MAX,
        ..Particulars::default()
    };
    let template = Template::parse_as(source, Dialect { values: false, vmalert: true }).unwrap();
    assert_eq!(template.faults(), []);
    let mut out = String::new();
    template.render_with(&context, &particulars, &mut out).unwrap();
    out
}

#[test]
fn its_variables_and_functions_render() {
    for (source, expected) in [
        ("{{ $expr | queryEscape }} {{ .Expr }} {{ $type }}", "up+%3D%3D+0 up == 0 prometheus"),
        ("{{ $for }} {{ $for | humanizeDuration }} {{ $alertID }}", "1m30s 1m 30s 18446744073709551615"),
        ("{{ $activeAt }} {{ (now | toTime).Sub $activeAt }}", "1970-01-01 01:00:00 +0000 UTC 1m40s"),
        (r#"{{ ($activeAt.Add (parseDurationTime "-0.5h")).UnixMilli }} {{ parseDuration "1.5m" }}"#, "1800000 90"),
        (r#"{{ now | formatTime "15:04:05" }}"#, "01:01:40"),
        ("{{ $labels.text | pathEscape }}", "a%2Fb%20c%22%3C%27&%0D%0A"),
        ("{{ $labels.text | jsonEscape }}", r#""a/b c\"\u003c\u0027&\r\n""#),
        ("{{ $labels.text | quotesEscape }}", r#"a/b c\"\u003c\u0027&\r\n"#),
        ("{{ $labels.text | htmlEscape | crlfEscape }}", r"a/b c&quot;&lt;&#39;&amp;\r\n"),
    ] {
        assert_eq!(render(source), expected, "{source}");
    }
}

#[test]
fn elsewhere_its_names_are_free() {
    assert_eq!(crate::alert::render("{{ $expr := 1 }}{{ $expr }}"), "1");
    assert!(crate::alert::is_failure(&crate::alert::render("{{ .Expr }}")));
    assert!(Template::parse("{{ jsonEscape `a` }}").unwrap_err().message.contains("victoriametrics"));
}
