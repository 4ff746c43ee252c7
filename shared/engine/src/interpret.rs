//! What a rule asks of its data sources, and what their answers mean.

use nightbell_rules::{QuerySpec, RangeSpec, Reducer};
use nightbell_series::{Duration, Histogram, Histograms, Labels, LabelsBuilder, METRIC_NAME, RangeSeries, Sample};

use crate::outcome::Body;
use crate::reduce::reduce;
use crate::{Draft, NeedsQueries, Outcome, Reason, Rule, Surroundings};

pub(crate) const NO_DATA_ALERT: &str = "DatasourceNoData";
pub(crate) const ERROR_ALERT: &str = "DatasourceError";

/// One query that a rule needs answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request<'a> {
    /// PromQL.
    pub expr: &'a str,
    /// A named data source, or `None` for the group's own.
    pub datasource: Option<&'a str>,
    /// How much earlier than the group's query time it is evaluated.
    pub offset: Duration,
    /// `None` for an instant query.
    pub range: Option<RangeSpec>,
}

/// The answer to a [`Request`].
#[derive(Clone, Debug)]
pub enum Answer {
    /// Of an instant query.
    Instant(Vec<Sample>),
    /// Of a range query.
    Range(Vec<RangeSeries>),
}

impl Answer {
    /// The number of series.
    pub fn series(&self) -> usize {
        match self {
            Self::Instant(samples) => samples.len(),
            Self::Range(series) => series.len(),
        }
    }

    pub(crate) fn into_samples(self) -> Vec<Sample> {
        match self {
            Self::Instant(samples) => samples,
            Self::Range(_) => Vec::new(),
        }
    }

    pub(crate) fn has_histogram(&self) -> bool {
        match self {
            Self::Instant(samples) => samples.iter().any(|sample| sample.histogram),
            Self::Range(series) => series.iter().any(|series| series.histogram),
        }
    }

    /// One number for each series, under its labels less `__name__`.
    pub(crate) fn reduced(&self, query: &QuerySpec) -> Vec<Sample> {
        let reducer = query.range.map_or(Reducer::Last, |range| range.reduce);
        let one = |labels: &Labels, points: &mut dyn Iterator<Item = f64>| {
            let value = reduce(points, reducer, query.non_numbers)?;
            Some(Sample::new(labels.filtered(|name, _| name != METRIC_NAME), value))
        };
        match self {
            Self::Instant(all) => all.iter().filter_map(|s| one(&s.labels, &mut std::iter::once(s.value))).collect(),
            Self::Range(all) => all.iter().filter_map(|s| one(&s.labels, &mut s.points.iter().map(|p| p.1))).collect(),
        }
    }
}

impl Rule {
    /// The queries of one evaluation, in the order in which [`Rule::interpret`] wants their answers.
    pub fn requests(&self) -> Vec<Request<'_>> {
        let plain = |expr| Request { expr, datasource: None, offset: Duration::ZERO, range: None };
        match &self.spec.alerting {
            Some(alerting) if self.conditions.is_some() => (alerting.queries.iter())
                .map(|q| Request {
                    expr: &q.expr,
                    datasource: q.datasource.as_deref(),
                    offset: q.offset,
                    range: q.range,
                })
                .collect(),
            Some(alerting) => {
                [&self.spec.expr].into_iter().chain(&alerting.keep_firing_while).map(|e| plain(e)).collect()
            }
            None => vec![plain(&self.spec.expr)],
        }
    }

    /// The outcome when every request was answered.
    pub fn interpret(&self, answers: &[Answer], surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        Draft::answered(self, answers.to_vec()).finish(surroundings)
    }

    /// The outcome when a query failed, as the rule's `on_error` has it.
    pub fn fail(&self, error: String, surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        Draft::failed(self, error).finish(surroundings)
    }

    /// The outcome when the rule crossed a limit. Too many results never end an alert, whatever `on_error` says.
    pub fn refuse(&self, error: String, surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        Draft::refused(self, error).finish(surroundings)
    }

    /// The outcome when the rule could not be finished: its state stays as it is.
    pub fn abandon(&self, error: String) -> Outcome {
        match self.spec.alerting {
            Some(_) => Outcome::holding(Reason::Error, Some(error)),
            None => Outcome::new(Body::NoSeries, Some(error)),
        }
    }

    pub(crate) fn over_limit(&self, count: usize, what: &str) -> Option<String> {
        (self.limit > 0 && count as u64 > self.limit)
            .then(|| format!("exceeded limit of {} with {count} {what}", self.limit))
    }

    /// The outcome of a recording rule whose query gave `samples`.
    pub fn record(&self, samples: &[Sample]) -> Outcome {
        self.record_histograms(samples, Histograms::new())
    }

    /// The same, with what the native histograms among them hold.
    pub fn record_histograms(&self, samples: &[Sample], histograms: Histograms) -> Outcome {
        if let Some(sample) = samples.iter().find(|one| one.histogram && !histograms.contains_key(&one.labels)) {
            return self
                .abandon(format!("the source gave no buckets for its native histograms, such as {}", sample.labels));
        }
        let named = Labels::from_pairs(self.spec.labels.iter().chain([(METRIC_NAME, self.spec.name.as_str())]));
        let mut builder = LabelsBuilder::default();
        let mut relabel = |labels: &Labels| builder.overlaid(named.iter(), labels.iter());
        let mut series: Vec<Sample> =
            samples.iter().map(|one| Sample { labels: relabel(&one.labels), ..*one }).collect();
        // The query API does not say so. Unless a store is told, it starts a new chunk at each fall.
        let is_gauge =
            !histograms.is_empty() && ["rate(", "increase(", "delta("].iter().any(|call| self.spec.expr.contains(call));
        let histograms = histograms.into_iter().map(|(labels, one)| (relabel(&labels), Histogram { is_gauge, ..one }));
        series.sort_by(|a, b| a.labels.cmp(&b.labels));
        if let Some(pair) = series.windows(2).find(|pair| pair[0].labels == pair[1].labels) {
            return clash("rule", &pair[0].labels);
        }
        match self.over_limit(series.len(), "series") {
            Some(error) => self.abandon(error),
            None => Outcome { histograms: histograms.collect(), ..Outcome::new(Body::Series(series), None) },
        }
    }
}

pub(crate) fn clash(kind: &str, labels: &Labels) -> Outcome {
    let error = format!("vector contains metrics with the same labelset after applying {kind} labels: {labels}");
    Outcome::new(Body::Clash, Some(error))
}
