//! The alert for which the tests render.

use nightbell_series::{Labels, Sample, Timestamp};
use nightbell_template::{Context, NeedsQuery, QueryResults, Template};

pub(crate) const LABELS: [(&str, &str); 6] = [
    ("__name__", "load"),
    ("host", "db-2.rack.example.org:9187"),
    ("job", "postgres"),
    ("note", "<i>R&D's \"née\" 東京</i>"),
    ("size", "3145728"),
    ("town", "Malmö"),
];
pub(crate) const EXTERNAL_URL: &str = "https://alerts.example.org/on%20call";
/// An expression that gives the same three samples, in this order, in every Prometheus.
pub(crate) const DISKS: &str = "sort(disk)";
pub(crate) const DISK_SAMPLES: [(&str, &str, f64); 3] = [("sdc", "b", 0.5), ("sda", "b", 20.0), ("sdb", "a", 3000.0)];

pub(crate) fn try_render(template: &Template, value: f64, out: &mut String) -> Result<(), NeedsQuery> {
    let disks = DISK_SAMPLES.map(|(device, pool, value)| {
        Sample::new(Labels::from_pairs([("__name__", "disk"), ("device", device), ("pool", pool)]), value)
    });
    let queries = QueryResults::from([
        (DISKS.to_owned(), Ok(disks.to_vec())),
        ("absent_metric".to_owned(), Ok(Vec::new())),
        ("broken".to_owned(), Err("the querier is down".to_owned())),
    ]);
    let context = Context {
        rule: "Load",
        labels: &Labels::from_pairs(LABELS),
        value,
        values: &[("used", 3.0), ("free", 0.25)],
        external_labels: &Labels::from_pairs([("region", "north")]),
        external_url: EXTERNAL_URL,
        now: Timestamp::from_millis(1_750_000_000_500),
        queries: &queries,
    };
    template.render(&context, out)
}

/// Renders with a `$value` of 1234.5.
pub(crate) fn render(source: &str) -> String {
    let template = Template::parse(source).unwrap_or_else(|error| panic!("{source}: {error}"));
    let mut out = String::new();
    try_render(&template, 1234.5, &mut out).unwrap();
    out
}

pub(crate) fn is_failure(rendered: &str) -> bool {
    rendered.starts_with("<error expanding template: ")
}
