//! Generated rules, and the files that they make.

use std::collections::{BTreeMap, BTreeSet};
use std::fmt::Write;

use nightbell_series::{Duration, Labels};

use crate::weather::{chance, one_of};

pub(crate) const RULES: usize = 7;
pub(crate) const FILES: usize = 3;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Kind {
    Plain,
    /// It reads a recording rule that stands before it.
    Chained,
    /// It has `queries`, on the querier or on the data source `archive`.
    Condition {
        archive: bool,
    },
}

/// Rule N reads the metric `mN`, and says so in its annotation `rule`.
#[derive(Clone, PartialEq)]
pub(crate) struct Rule {
    /// Rules that share it give the same alerts.
    pub(crate) name: usize,
    pub(crate) kind: Kind,
    pub(crate) hold: Duration,
    pub(crate) keep_firing_for: Duration,
    pub(crate) on_error: &'static str,
    pub(crate) channels: Vec<&'static str>,
    pub(crate) looks_up_team: bool,
    pub(crate) threshold: u32,
    /// Fields that change no verdict.
    extras: String,
    /// Several for a copy; none while it is deleted.
    pub(crate) files: BTreeSet<usize>,
    pub(crate) paused_in: BTreeSet<usize>,
}

/// A file with one group.
#[derive(Clone, Copy, PartialEq)]
pub(crate) struct File {
    pub(crate) interval: Duration,
    pub(crate) limit: usize,
    pub(crate) query_offset: Duration,
    pub(crate) renames: u32,
}

#[derive(Clone)]
pub(crate) struct RuleSet {
    pub(crate) rules: Vec<Rule>,
    pub(crate) files: [File; FILES],
    /// The folder is `releaseN`.
    pub(crate) release: u32,
    pub(crate) broken: Option<usize>,
}

pub(crate) fn seconds(choices: &[i64]) -> Duration {
    Duration::from_secs(one_of(choices))
}

pub(crate) fn interval() -> Duration {
    seconds(&[15, 30, 30, 60, 60, 90, 300, 600])
}

impl Rule {
    fn plain(number: usize) -> Self {
        Self {
            name: number,
            kind: if chance(0.3) { Kind::Chained } else { Kind::Plain },
            hold: seconds(&[0, 0, 30, 120]),
            keep_firing_for: seconds(&[0, 0, 90]),
            on_error: "keep_last",
            channels: if chance(0.6) { vec!["ops"] } else { Vec::new() },
            looks_up_team: false,
            threshold: 1,
            extras: String::new(),
            files: BTreeSet::from([fastrand::usize(..FILES)]),
            paused_in: BTreeSet::new(),
        }
    }

    fn vary(&mut self, number: usize) {
        if chance(0.25) {
            self.name = fastrand::usize(..=number);
        }
        self.on_error = one_of(&["keep_last", "keep_last", "keep_last", "error", "alerting", "ok"]);
        self.looks_up_team = chance(0.15);
        self.channels.extend(chance(0.3).then_some("chat"));
        if chance(0.3) {
            self.kind = Kind::Condition { archive: chance(0.5) };
            let on_no_data = one_of(&["ok", "no_data", "alerting", "keep_last"]);
            write!(self.extras, ", on_no_data: {on_no_data}, missing_evaluations: {}", one_of(&[1, 2])).unwrap();
            self.extras += one_of(&["", ", keep_firing_while: $v > 99"]);
        }
        self.extras += one_of(&["", ", object: [i]"]);
    }

    pub(crate) fn alert_labels(&self, instance: usize) -> Labels {
        let own = [("alertname", format!("A{}", self.name)), ("i", instance.to_string())];
        Labels::from_pairs(own.into_iter().chain(self.looks_up_team.then(|| ("team", "db".into()))))
    }

    fn write(&self, number: usize, file: usize, text: &mut String) {
        let Self { name, hold, keep_firing_for, on_error, threshold, extras, .. } = self;
        let lookup =
            |metric| format!(r#"'{{{{ with query "{metric}" }}}}{{{{ . | first | label "team" }}}}{{{{ end }}}}'"#);
        let mut fields = match self.kind {
            Kind::Plain => format!("expr: m{number} > {threshold}"),
            Kind::Chained => {
                writeln!(text, "  - {{record: rec{number}, expr: m{number} > {threshold}}}").unwrap();
                format!("expr: rec{number}")
            }
            Kind::Condition { archive } => {
                let source = if archive { ", datasource: archive" } else { ", range: 1s, step: 1m, reduce: last" };
                format!("queries: {{v: {{expr: m{number}{source}}}}}, condition: $v > {threshold}")
            }
        };
        write!(fields, ", for: {hold}, keep_firing_for: {keep_firing_for}, on_error: {on_error}{extras}").unwrap();
        if self.looks_up_team {
            write!(fields, ", labels: {{team: {}}}", lookup("owner")).unwrap();
        }
        if !self.channels.is_empty() {
            write!(fields, ", notify: {{channels: [{}], repeat_after: 1h}}", self.channels.join(", ")).unwrap();
        }
        let note = if self.looks_up_team { lookup("note") } else { "'{{ $value }}'".into() };
        let paused = self.paused_in.contains(&file);
        writeln!(
            text,
            "  - {{alert: A{name}, {fields}, paused: {paused}, annotations: {{rule: '{number}', note: {note}}}}}"
        )
        .unwrap();
    }
}

impl RuleSet {
    /// Rules that the in-order model covers.
    pub(crate) fn plain() -> Self {
        let file = |()| File { interval: interval(), limit: 0, query_offset: Duration::ZERO, renames: 0 };
        Self { rules: (0..RULES).map(Rule::plain).collect(), files: [(); FILES].map(file), release: 0, broken: None }
    }

    /// Rules with every field, and namesakes.
    pub(crate) fn varied() -> Self {
        let mut set = Self::plain();
        set.rules.iter_mut().enumerate().for_each(|(number, rule)| rule.vary(number));
        for file in &mut set.files {
            (file.limit, file.query_offset) = (one_of(&[0, 0, 0, 3]), seconds(&[0, 0, 0, 30]));
        }
        set
    }

    pub(crate) fn root(&self) -> String {
        format!("release{}", self.release)
    }

    pub(crate) fn file_name(&self, file: usize) -> String {
        format!("{}/{file}-{}.yml", self.root(), self.files[file].renames)
    }

    pub(crate) fn texts(&self) -> BTreeMap<String, String> {
        let mut texts = BTreeMap::new();
        for (number, rule) in self.rules.iter().enumerate() {
            for &file in &rule.files {
                let File { interval, limit, query_offset, .. } = self.files[file];
                let header = || {
                    format!(
                        "groups:\n- name: g\n  interval: {interval}\n  limit: {limit}\n  query_offset: {query_offset}\n  rules:\n"
                    )
                };
                rule.write(number, file, texts.entry(self.file_name(file)).or_insert_with(header));
            }
        }
        if let Some(text) = self.broken.and_then(|file| texts.get_mut(&self.file_name(file))) {
            text.push_str("  - {oops\n");
        }
        texts
    }
}
