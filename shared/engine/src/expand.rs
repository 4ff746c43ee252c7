//! From a series to an alert: the rule's label and annotation templates, and `alertname`.

use std::collections::BTreeSet;
use std::ops::Range;

use nightbell_series::{Labels, LabelsBuilder, METRIC_NAME, Timestamp};
use nightbell_template::{Context, NeedsQuery, Particulars, QueryResults, Template};

use crate::outcome::Instance;
use crate::{Lookup, Origin, Rule};

pub(crate) const ALERT_NAME: &str = "alertname";
pub(crate) const EXPANSION_ERROR: &str = "<error expanding template";

/// What templates can see besides their series.
#[derive(Clone, Copy)]
pub struct Surroundings<'a> {
    /// `$externalLabels`.
    pub external_labels: &'a Labels,
    /// `$externalURL`.
    pub external_url: &'a str,
    /// The evaluation time.
    pub now: Timestamp,
    /// The answers to `query` so far.
    pub queries: &'a QueryResults,
}

/// Templates call `query` with these expressions. Add their answers to the surroundings and try again.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct NeedsQueries(pub BTreeSet<String>);

/// One series as templates see it.
#[derive(Clone, Copy)]
pub(crate) struct Subject<'a> {
    pub(crate) labels: &'a Labels,
    pub(crate) value: f64,
    pub(crate) values: &'a [(&'a str, f64)],
}

/// Expands many series through the same buffers, and collects every `query` that is still unanswered.
pub(crate) struct Expander<'a> {
    rule: &'a Rule,
    surroundings: Surroundings<'a>,
    active_since: &'a [(Labels, Timestamp)],
    /// Labels never see what differs from one evaluation to the next, as in vmalert.
    particulars: Particulars<'a>,
    is_partial: bool,
    /// The rule's labels and `alertname`, in order of name; `None` stands for the rule's name.
    overrides: Vec<(&'a str, Option<&'a Template>)>,
    text: String,
    /// Where in `text` each override lies; `None` for a label that could not be looked up.
    spans: Vec<Option<Range<usize>>>,
    builder: LabelsBuilder,
    /// Why queries failed. Empty unless a label calls `query`.
    failures: BTreeSet<&'a str>,
    /// What the last expansion asked for and did not get.
    pub(crate) unanswered: BTreeSet<String>,
    /// Why a label of the last expansion could not be looked up.
    pub(crate) failed_lookup: Option<&'a str>,
}

impl<'a> Expander<'a> {
    pub(crate) fn new(
        rule: &'a Rule,
        surroundings: Surroundings<'a>,
        active_since: &'a [(Labels, Timestamp)],
        is_partial: bool,
    ) -> Self {
        let own = rule.labels.iter().filter(|(name, _)| name != ALERT_NAME);
        let mut overrides: Vec<_> = own.map(|(name, template)| (name.as_str(), Some(template))).collect();
        overrides.push((ALERT_NAME, None));
        overrides.sort_unstable_by_key(|(name, _)| *name);
        let answers = surroundings.queries.values().filter(|_| rule.looks_up_labels());
        let failures = answers.filter_map(|answer| Some(answer.as_ref().err()?.as_str())).collect();
        let (text, spans, builder, unanswered, failed_lookup) = Default::default();
        let particulars = rule.particulars();
        Self {
            rule,
            surroundings,
            active_since,
            particulars,
            is_partial,
            overrides,
            text,
            spans,
            builder,
            failures,
            unanswered,
            failed_lookup,
        }
    }

    fn render(&mut self, template: &Template, subject: Subject<'_>) {
        let Surroundings { external_labels, external_url, now, queries } = self.surroundings;
        let Subject { labels, value, values } = subject;
        let context =
            Context { rule: &self.rule.spec.name, labels, value, values, external_labels, external_url, now, queries };
        if let Err(NeedsQuery(expr)) = template.render_with(&context, &self.particulars, &mut self.text) {
            self.unanswered.insert(expr);
        }
    }

    /// A label whose lookup fails is left as the series has it, so that no alert is named after an error.
    pub(crate) fn labels(&mut self, subject: Subject<'_>) -> Labels {
        self.failed_lookup = None;
        self.text.clear();
        self.spans.clear();
        for index in 0..self.overrides.len() {
            let start = self.text.len();
            match self.overrides[index].1 {
                Some(template) => self.render(template, subject),
                None => self.text.push_str(&self.rule.spec.name),
            }
            let text = &self.text[start..];
            let failure = self.failures.iter().find(|why| text.starts_with(EXPANSION_ERROR) && text.contains(**why));
            self.failed_lookup = self.failed_lookup.or(failure.copied());
            self.spans.push(failure.is_none().then_some(start..self.text.len()));
        }
        let spans = self.overrides.iter().zip(&self.spans);
        let rendered = spans.filter_map(|((name, _), span)| Some((*name, &self.text[span.clone()?])));
        self.builder.overlaid(rendered, subject.labels.iter().filter(|(name, _)| *name != METRIC_NAME))
    }

    pub(crate) fn instance(&mut self, subject: Subject<'_>, origin: Origin) -> Instance {
        let (labels, for_labels) = (self.labels(subject), self.particulars);
        if self.rule.has_vmalert_templates() {
            let known = self.active_since.binary_search_by(|(active, _)| active.cmp(&labels));
            let active_at = Some(known.map_or(self.surroundings.now, |place| self.active_since[place].1));
            let alert_id = fnv(labels.iter().flat_map(|(name, value)| name.bytes().chain(value.bytes()).chain([0xff])));
            self.particulars = Particulars { active_at, alert_id, is_partial: self.is_partial, ..for_labels };
        }
        for (name, template) in &self.rule.annotations {
            self.text.clear();
            self.render(template, subject);
            self.builder.push(name, &self.text);
        }
        self.particulars = for_labels;
        let complete = self.failed_lookup.is_none();
        let lookup = self.rule.looks_up_labels().then(|| Lookup { series: digest(subject.labels, origin), complete });
        Instance {
            labels,
            annotations: self.builder.finish(),
            value: subject.value,
            origin,
            lookup,
            in_doubt: !complete,
        }
    }
}

/// Results are stored, so this must never change.
fn digest(labels: &Labels, origin: Origin) -> u64 {
    fnv(labels.packed().bytes().chain([origin as u8]))
}

/// 64-bit FNV-1a.
pub(crate) fn fnv(bytes: impl Iterator<Item = u8>) -> u64 {
    bytes.fold(0xcbf2_9ce4_8422_2325, |hash, byte| (hash ^ u64::from(byte)).wrapping_mul(0x0100_0000_01b3))
}
