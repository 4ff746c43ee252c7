//! An explanation for a terminal: the answer, then the evidence.

use nightbell_api::explain::{Explanation, Part, Value, readable, readable_pair};
use nightbell_series::{Duration, Timestamp};

use crate::table::{harmless, time};

/// The width of the column of counts, with its gap.
const MARGIN: usize = 8;

pub(super) fn all(explanations: &[Explanation]) -> String {
    let mut lines = Vec::new();
    if let [first, _, ..] = explanations {
        lines.push(format!("{} rules are named {}.", explanations.len(), first.rule));
        lines.extend(explanations.iter().map(|one| {
            let expr = one.parts.first().map(|whole| on_one_line(&whole.expr)).unwrap_or_default();
            format!("  {}  {expr}", one.summary)
        }));
    }
    for explanation in explanations {
        if !lines.is_empty() {
            lines.extend([String::new(), "-".repeat(40), String::new()]);
        }
        one(explanation, &mut lines);
    }
    lines.iter().map(|line| harmless(line.trim_end()) + "\n").collect()
}

fn on_one_line(expr: &str) -> String {
    Vec::from_iter(expr.lines().map(str::trim)).join(" ")
}

fn second(at: Timestamp) -> String {
    time(at.floor(Duration::from_secs(1)))
}

fn one(explanation: &Explanation, lines: &mut Vec<String>) {
    let Explanation { summary, findings, parts, alerts, unknown, group, file, at, .. } = explanation;
    lines.push(summary.clone());
    lines.extend(findings.iter().map(|finding| format!("  {}", finding.text)));
    lines.extend([String::new(), format!("Group {group:?} in {file}, at {}", second(*at)), "SERIES  PART".into()]);
    parts.iter().for_each(|whole| part(whole, 0, lines));
    if !alerts.is_empty() {
        lines.extend([String::new(), "Alerts".into()]);
    }
    for alert in alerts {
        let since = alert.since.map(|since| format!(" since {}", second(since))).unwrap_or_default();
        lines.push(format!("  {} {}{since}", alert.labels, alert.state.as_str()));
        lines.extend(alert.notes.iter().map(|note| format!("    {note}")));
    }
    if !unknown.is_empty() {
        lines.extend([String::new(), "Not known".into()]);
    }
    lines.extend(unknown.iter().map(|text| format!("  {text}")));
}

fn part(piece: &Part, depth: usize, lines: &mut Vec<String>) {
    let count = piece.series.map_or_else(|| "?".into(), |count| count.to_string());
    let name = piece.name.as_ref().map(|name| format!("{name}: ")).unwrap_or_default();
    let (indent, expr) = ("  ".repeat(depth), on_one_line(&piece.expr));
    lines.push(format!("{count:>0$}  {indent}{name}{expr}", MARGIN - 2));
    // The whole's error is among the findings.
    let error = piece.error.clone().filter(|_| depth > 0);
    let details = piece.values.iter().map(value).chain(error);
    lines.extend(details.map(|detail| format!("{:MARGIN$}{indent}  | {detail}", "")));
    piece.parts.iter().for_each(|inner| part(inner, depth + 1, lines));
}

fn value(value: &Value) -> String {
    let number = |text: &str| text.parse().unwrap_or(f64::NAN);
    let labels = if value.labels.is_empty() { String::new() } else { value.labels.to_string() };
    let Some(threshold) = &value.threshold else { return format!("{}  {labels}", readable(number(&value.value))) };
    let (own, threshold) = readable_pair(number(&value.value), number(threshold));
    format!("{own} against {threshold}: {}  {labels}", if value.passes == Some(true) { "yes" } else { "no" })
}
