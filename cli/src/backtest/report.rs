//! A backtest's result: as JSON, or as timelines and a summary.

use std::fmt;

use nightbell_series::Timestamp;
use serde::Serialize;

use super::inputs::Warning;
use super::timeline::{AlertTimeline, RuleTimeline};
use crate::output::counted;
use crate::table::{age, harmless, table, time};

const STRIP_WIDTH: usize = 72;
/// The text lists this many firings of one alert. The JSON has them all.
const FIRINGS_LISTED: usize = 20;

#[derive(Serialize)]
pub(super) struct Report {
    from: Timestamp,
    to: Timestamp,
    firings: usize,
    rules: Vec<RuleTimeline>,
    warnings: Vec<Warning>,
}

impl Report {
    pub(super) fn new(from: Timestamp, to: Timestamp, rules: Vec<RuleTimeline>, warnings: Vec<Warning>) -> Self {
        Self { from, to, firings: rules.iter().map(|rule| rule.firings).sum(), rules, warnings }
    }

    pub(super) fn is_healthy(&self) -> bool {
        self.rules.iter().all(|rule| rule.failed_evaluations == 0)
    }

    /// The whole span on one line, with `#` wherever the alert fired at all.
    fn strip(&self, alert: &AlertTimeline) -> String {
        let span = (self.to - self.from).seconds().max(1.0);
        let place = |at: Timestamp| (at - self.from).seconds() * STRIP_WIDTH as f64 / span;
        let mut cells = ['.'; STRIP_WIDTH];
        for firing in &alert.firings {
            let first = (place(firing.fired_at) as usize).min(STRIP_WIDTH - 1);
            let end = place(firing.resolved_at.unwrap_or(self.to)).ceil() as usize;
            cells[first..end.clamp(first + 1, STRIP_WIDTH)].fill('#');
        }
        cells.iter().collect()
    }

    fn write_alert(&self, f: &mut fmt::Formatter<'_>, alert: &AlertTimeline) -> fmt::Result {
        let others = alert.labels.filtered(|name, _| name != "alertname");
        writeln!(f, "{}", harmless(&format!("{}{others}", alert.labels.get("alertname").unwrap_or_default())))?;
        writeln!(f, "  |{}|", self.strip(alert))?;
        for firing in alert.firings.iter().take(FIRINGS_LISTED) {
            let end = firing.resolved_at.map_or_else(|| "the end".to_owned(), time);
            writeln!(f, "  {} to {end:20}  {}", time(firing.fired_at), age(firing.length(self.to)))?;
        }
        if alert.firings.len() > FIRINGS_LISTED {
            writeln!(f, "  and {} more", alert.firings.len() - FIRINGS_LISTED)?;
        }
        writeln!(f)
    }
}

impl fmt::Display for Report {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.rules.iter().flat_map(|rule| &rule.alerts).try_for_each(|alert| self.write_alert(f, alert))?;
        let mut rules: Vec<&RuleTimeline> = self.rules.iter().collect();
        rules.sort_by_key(|rule| std::cmp::Reverse(rule.firings));
        let rows = rules.iter().map(|rule| {
            [
                rule.rule.clone(),
                rule.firings.to_string(),
                rule.alerts.len().to_string(),
                age(rule.total(self.to)),
                age(rule.lengths(self.to).max().unwrap_or_default()),
                rule.only_pending.to_string(),
                rule.group.clone(),
            ]
        });
        writeln!(f, "{}", table(["RULE", "FIRINGS", "ALERTS", "TOTAL", "LONGEST", "ONLY PENDING", "GROUP"], rows))?;
        for Warning { name, file, message, .. } in &self.warnings {
            writeln!(f, "{}", harmless(&format!("{file}: warning: {message} [{name}]")))?;
        }
        for RuleTimeline { file, rule, failed_evaluations, first_failure, .. } in &self.rules {
            let Some(first) = first_failure else { continue };
            let (count, at) = (counted(*failed_evaluations, "evaluation"), time(first.at));
            let line = format!("{file}: error: `{rule}` failed at {count}, first at {at}: {}", first.error);
            writeln!(f, "{}", harmless(&line))?;
        }
        let fired = self.rules.iter().filter(|rule| rule.firings > 0).count();
        let (firings, rules) = (counted(self.firings, "firing"), counted(self.rules.len(), "rule"));
        writeln!(f, "{} to {}: {firings}, from {fired} of {rules}", time(self.from), time(self.to))
    }
}
