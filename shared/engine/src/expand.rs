//! From a series to an alert: the rule's label and annotation templates, and `alertname`.

use std::collections::BTreeSet;
use std::ops::Range;

use nightbell_series::{Labels, LabelsBuilder, METRIC_NAME, Timestamp};
use nightbell_template::{Context, NeedsQuery, QueryResults, Template};

use crate::outcome::Instance;
use crate::{Origin, Rule};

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
    /// The rule's labels and `alertname`, in order of name; `None` stands for the rule's name.
    overrides: Vec<(&'a str, Option<&'a Template>)>,
    text: String,
    spans: Vec<Range<usize>>,
    builder: LabelsBuilder,
    needs: NeedsQueries,
}

impl<'a> Expander<'a> {
    pub(crate) fn new(rule: &'a Rule, surroundings: Surroundings<'a>) -> Self {
        let own = rule.labels.iter().filter(|(name, _)| name != ALERT_NAME);
        let mut overrides: Vec<_> = own.map(|(name, template)| (name.as_str(), Some(template))).collect();
        overrides.push((ALERT_NAME, None));
        overrides.sort_unstable_by_key(|(name, _)| *name);
        let (text, spans, builder, needs) = Default::default();
        Self { rule, surroundings, overrides, text, spans, builder, needs }
    }

    fn render(&mut self, template: &Template, subject: Subject<'_>) {
        let Surroundings { external_labels, external_url, now, queries } = self.surroundings;
        let Subject { labels, value, values } = subject;
        let context =
            Context { rule: &self.rule.spec.name, labels, value, values, external_labels, external_url, now, queries };
        if let Err(NeedsQuery(expr)) = template.render(&context, &mut self.text) {
            self.needs.0.insert(expr);
        }
    }

    pub(crate) fn labels(&mut self, subject: Subject<'_>) -> Labels {
        self.text.clear();
        self.spans.clear();
        for index in 0..self.overrides.len() {
            let start = self.text.len();
            match self.overrides[index].1 {
                Some(template) => self.render(template, subject),
                None => self.text.push_str(&self.rule.spec.name),
            }
            self.spans.push(start..self.text.len());
        }
        let rendered =
            self.overrides.iter().zip(&self.spans).map(|((name, _), span)| (*name, &self.text[span.clone()]));
        self.builder.overlaid(rendered, subject.labels.iter().filter(|(name, _)| *name != METRIC_NAME))
    }

    pub(crate) fn instance(&mut self, subject: Subject<'_>) -> Instance {
        let labels = self.labels(subject);
        for (name, template) in &self.rule.annotations {
            self.text.clear();
            self.render(template, subject);
            self.builder.push(name, &self.text);
        }
        Instance { labels, annotations: self.builder.finish(), value: subject.value, origin: Origin::Series }
    }

    /// Whether what was expanded is complete.
    pub(crate) fn finish(self) -> Result<(), NeedsQueries> {
        if self.needs.0.is_empty() { Ok(()) } else { Err(self.needs) }
    }
}
