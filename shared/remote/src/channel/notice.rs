//! A message as every channel sees it, and how it is cut to size.

use std::borrow::Cow;
use std::collections::BTreeSet;
use std::time::UNIX_EPOCH;

use nightbell_series::{Labels, Timestamp, overlay};

use super::severity::Severity;
use crate::seams::LISTED;
use crate::{Message, OutgoingAlert, Situation, Tidings};

/// An alert with more text than this has each value cut, so that it cannot crowd out all the others.
const LARGE_ALERT_BYTES: usize = 32 << 10;
const CLIPPED_VALUE_BYTES: usize = 2 << 10;

/// Stands in the place of a reason, and is none.
const RECOVERED: &str = "recovered";

/// What a channel adds to every message.
pub(super) struct Sender {
    pub(super) channel: String,
    pub(super) external_labels: Labels,
    pub(super) external_url: String,
}

pub(super) struct Notice<'a> {
    pub(super) sender: &'a Sender,
    pub(super) rule: &'a str,
    /// `None` if the caller knows only the news.
    pub(super) situation: Option<Situation<'a>>,
    /// Firing alerts come first, so they are the last to be left out.
    entries: Vec<Entry<'a>>,
    firing: usize,
    resolved: usize,
    /// Why alerts ended, where their condition was not the cause.
    reasons: BTreeSet<&'a str>,
}

pub(super) struct Entry<'a> {
    pub(super) labels: Labels,
    /// Whole, and without the external ones.
    pub(super) own_labels: &'a Labels,
    pub(super) external_labels: &'a Labels,
    pub(super) annotations: Labels,
    pub(super) fingerprint: u64,
    pub(super) starts_at: Timestamp,
    pub(super) resolved_at: Option<Timestamp>,
    pub(super) generator_url: &'a str,
    pub(super) value: Option<f64>,
    pub(super) reason: Option<&'a str>,
    /// Its value is the one that ended it.
    pub(super) recovered: bool,
}

impl<'a> Notice<'a> {
    pub(super) fn new(sender: &'a Sender, rule: &'a str, alerts: &[Tidings<'a>]) -> Self {
        let entries = alerts.iter().take(LISTED).map(|one| Entry::new(one, &sender.external_labels)).collect();
        let resolved = alerts.iter().filter(|one| one.resolved).count();
        let reasons = alerts.iter().filter_map(|one| one.reason).filter(|reason| *reason != RECOVERED).collect();
        Self { sender, rule, situation: None, entries, firing: alerts.len() - resolved, resolved, reasons }
    }

    /// Orders the alerts for people, the most urgent first. `all` are those that it was made of.
    pub(super) fn rank(&mut self, all: &[Tidings<'a>]) {
        let ranks = [false, true].into_iter().flat_map(|resolved| Severity::ALL.map(|severity| (resolved, severity)));
        let of_rank = |rank| all.iter().filter(move |one| (one.resolved, Severity::of(one.alert.labels)) == rank);
        let ranked = ranks.flat_map(of_rank).take(LISTED);
        self.entries = ranked.map(|one| Entry::new(one, &self.sender.external_labels)).collect();
    }

    /// `alerts` are the message's own [`tidings`].
    pub(super) fn of_message(sender: &'a Sender, message: &Message<'a>, alerts: &[Tidings<'a>]) -> Self {
        Self {
            entries: alerts.iter().map(|one| Entry::new(one, &sender.external_labels)).collect(),
            firing: message.firing.len() + message.more_firing,
            resolved: message.resolved.len() + message.more_resolved,
            ..Self::new(sender, message.rule, &[])
        }
    }

    pub(super) fn entries(&self) -> &[Entry<'a>] {
        &self.entries
    }

    /// The entries that fire.
    pub(super) fn firing(&self) -> &[Entry<'a>] {
        self.first(self.entries.partition_point(|entry| entry.resolved_at.is_none()))
    }

    /// How many of its alerts fire, listed or not.
    pub(super) fn pages(&self) -> usize {
        self.firing
    }

    /// How many of the rule's alerts fire, as far as that is known.
    pub(super) fn still_firing(&self) -> usize {
        self.situation.map_or(self.firing, |situation| situation.firing)
    }

    /// The time of the tick, or else the clock's.
    pub(super) fn now(&self) -> Timestamp {
        let clock = || Timestamp::from_millis(UNIX_EPOCH.elapsed().unwrap_or_default().as_millis() as i64);
        self.situation.map_or_else(clock, |situation| situation.at)
    }

    pub(super) fn status(&self) -> &'static str {
        if self.firing > 0 { "firing" } else { "resolved" }
    }

    /// As in `[FIRING:2, RESOLVED:1] DiskFull`, or `[RESOLVED:1] DiskFull (its rule was paused)`.
    pub(super) fn title(&self) -> String {
        let counts = [("FIRING", self.firing), ("RESOLVED", self.resolved)].into_iter().filter(|(_, count)| *count > 0);
        let counts: Vec<String> = counts.map(|(state, count)| format!("{state}:{count}")).collect();
        let reasons: String = self.reasons.iter().map(|reason| format!(" ({})", explain(reason))).collect();
        format!("[{}] {}{reasons}", counts.join(", "), self.rule)
    }

    pub(super) fn left_out(&self, shown: &[Entry<'_>]) -> usize {
        self.firing + self.resolved - shown.len()
    }

    /// A sentence that counts the alerts that are not shown, if there are any.
    pub(super) fn remainder(&self, shown: &[Entry<'_>]) -> Option<String> {
        let firing = self.firing - shown.iter().filter(|entry| entry.resolved_at.is_none()).count();
        let left_out = self.left_out(shown);
        (left_out > 0).then(|| format!("{left_out} more not shown: {firing} firing, {} resolved.", left_out - firing))
    }

    /// The rendering with the most alerts that keeps within both limits.
    pub(super) fn fit(&self, max_alerts: usize, max_bytes: usize, render: impl Fn(&[Entry<'a>]) -> String) -> String {
        render(self.first(self.fitting(max_alerts, max_bytes, &render)))
    }

    pub(super) fn first(&self, count: usize) -> &[Entry<'a>] {
        &self.entries[..count]
    }

    /// The most alerts whose rendering keeps within both limits.
    pub(super) fn fitting(
        &self,
        max_alerts: usize,
        max_bytes: usize,
        render: impl Fn(&[Entry<'a>]) -> String,
    ) -> usize {
        let (most, fits) =
            (self.entries.len().min(max_alerts), |count| render(&self.entries[..count]).len() <= max_bytes);
        if fits(most) { most } else { Vec::from_iter(1..most).partition_point(|&count| fits(count)) }
    }
}

pub(super) fn tidings<'a>(message: &Message<'a>) -> Vec<Tidings<'a>> {
    let plain = |resolved| {
        move |&alert: &OutgoingAlert<'a>| Tidings { alert, external_labels: None, value: None, resolved, reason: None }
    };
    message.firing.iter().map(plain(false)).chain(message.resolved.iter().map(plain(true))).collect()
}

/// A `reason` of the API, for people.
pub(super) fn explain(reason: &str) -> &str {
    match reason {
        "paused" => "its rule was paused",
        "rule_deleted" => "its rule was deleted",
        "no_data" => "its query returned no data",
        "missing_series" => "its series has gone",
        "error" => "its query failed",
        "lookup_failed" => "it goes on with a label that could not be looked up before",
        other => other,
    }
}

impl<'a> Entry<'a> {
    fn new(&Tidings { alert, external_labels, value, resolved, reason }: &Tidings<'a>, external: &'a Labels) -> Self {
        let external = external_labels.unwrap_or(external);
        let labels = Labels::from_pairs(overlay(alert.labels.iter(), external.iter()).filter(|(_, v)| !v.is_empty()));
        let bounded = |texts: &Labels| match texts.packed().len() {
            ..=LARGE_ALERT_BYTES => texts.clone(),
            _ => Labels::from_pairs(texts.iter().map(|(name, value)| (name, clip(value, CLIPPED_VALUE_BYTES)))),
        };
        Self {
            fingerprint: fingerprint(&labels),
            labels: bounded(&labels),
            own_labels: alert.labels,
            external_labels: external,
            annotations: bounded(alert.annotations),
            starts_at: alert.starts_at,
            resolved_at: resolved.then_some(alert.ends_at),
            value,
            reason: reason.filter(|reason| *reason != RECOVERED),
            recovered: reason == Some(RECOVERED),
            generator_url: Some(alert.generator_url).filter(|url| url.len() <= LARGE_ALERT_BYTES).unwrap_or_default(),
        }
    }

    /// As in `, recovered to 0.713`, or nothing.
    pub(super) fn recovery(&self) -> String {
        let Some(value) = self.value.filter(|_| self.recovered) else { return String::new() };
        let rounded =
            if value.abs() < 1000.0 { format!("{value:.3e}").parse().unwrap_or(value) } else { value.round() };
        format!(", recovered to {}", nightbell_template::format_float(rounded))
    }

    /// The link to its query, if that leads anywhere from outside.
    pub(super) fn link(&self) -> Option<&str> {
        Some(self.generator_url).filter(|url| url.starts_with("http://") || url.starts_with("https://"))
    }

    /// What its annotations say of it, on one line.
    pub(super) fn summary(&self) -> Option<String> {
        // The rule's own summary would claim what nobody knows.
        match (self.labels.get("alertname"), self.labels.get("rulename")) {
            (Some("DatasourceNoData"), Some(rule)) => return Some(format!("No data for {}", printable(rule))),
            (Some("DatasourceError"), Some(rule)) => return Some(format!("The query of {} fails", printable(rule))),
            _ => {}
        }
        let mut texts = ["summary", "description", "message"].into_iter().filter_map(|name| self.annotations.get(name));
        let text = texts.find(|text| !text.trim().is_empty())?;
        Some(printable(&Vec::from_iter(text.split_whitespace()).join(" ")))
    }

    /// Its summary, or else its labels.
    pub(super) fn gist(&self) -> String {
        self.summary().unwrap_or_else(|| printable(&listed(&self.own_labels.filtered(|name, _| name != "alertname"))))
    }

    /// The alert for people: its state, its labels and its annotations, `summary` first.
    pub(super) fn text(&self) -> String {
        let state = match (self.resolved_at, self.reason) {
            (None, _) => format!("Firing since {}", self.starts_at),
            (Some(time), None) => format!("Resolved at {time}{}", self.recovery()),
            (Some(time), Some(reason)) => format!("Ended at {time}, because {}", explain(reason)),
        };
        let mut annotations: Vec<(&str, &str)> = self.annotations.iter().collect();
        annotations.sort_by_key(|(name, _)| *name != "summary");
        let annotations = annotations.into_iter().map(|(name, value)| format!("{name}: {}", value.trim_end()));
        printable(&[state, listed(&self.labels)].into_iter().chain(annotations).collect::<Vec<_>>().join("\n"))
    }
}

/// The pairs that every entry has.
pub(super) fn common<'a>(entries: &[Entry<'a>], set: for<'e> fn(&'e Entry<'a>) -> &'e Labels) -> Labels {
    let Some((first, others)) = entries.split_first() else { return Labels::default() };
    set(first).filtered(|name, value| others.iter().all(|entry| set(entry).get(name) == Some(value)))
}

/// As in `instance=db-1, job=node`.
pub(super) fn listed(labels: &Labels) -> String {
    Vec::from_iter(labels.iter().map(|(name, value)| format!("{name}={value}"))).join(", ")
}

/// Alertmanager's: 64-bit FNV-1a over each name and value, each followed by the byte 0xff.
fn fingerprint(labels: &Labels) -> u64 {
    let bytes = labels.iter().flat_map(|(name, value)| [name, value]).flat_map(|text| text.bytes().chain([0xff]));
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}

/// The text with a stand-in for each character that XML, and so SQS, cannot carry.
pub(super) fn printable(text: &str) -> String {
    text.replace(
        |c: char| (c.is_control() && !"\n\r\t".contains(c)) || matches!(c, '\u{fffe}' | '\u{ffff}'),
        "\u{fffd}",
    )
}

/// The text within `max_bytes`, ending in an ellipsis if it was cut.
pub(super) fn clip(text: &str, max_bytes: usize) -> Cow<'_, str> {
    if text.len() <= max_bytes {
        return text.into();
    }
    format!("{}...", &text[..text.floor_char_boundary(max_bytes - 3)]).into()
}
