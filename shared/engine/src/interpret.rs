//! What a rule asks of its data sources, and what their answers mean.

use nightbell_rules::{AlertingSpec, OnError, OnNoData, QuerySpec, RangeSpec, Reducer};
use nightbell_series::{Duration, Labels, LabelsBuilder, METRIC_NAME, RangeSeries, Sample};

use crate::expand::{ALERT_NAME, Expander, Subject};
use crate::join::join;
use crate::outcome::{Body, Findings, Instance, Others};
use crate::reduce::reduce;
use crate::rule::Conditions;
use crate::{NeedsQueries, Origin, Outcome, Reason, Rule, Surroundings};

pub(crate) const NO_DATA_ALERT: &str = "DatasourceNoData";
pub(crate) const ERROR_ALERT: &str = "DatasourceError";

/// One query that a rule needs answered.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Request<'a> {
    /// PromQL.
    pub expr: &'a str,
    /// A named data source, or `None` for the querier.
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

    fn samples(&self) -> &[Sample] {
        match self {
            Self::Instant(samples) => samples,
            Self::Range(_) => &[],
        }
    }

    fn has_histogram(&self) -> bool {
        match self {
            Self::Instant(samples) => samples.iter().any(|sample| sample.histogram),
            Self::Range(series) => series.iter().any(|series| series.histogram),
        }
    }

    /// One number for each series, under its labels less `__name__`.
    fn reduced(&self, query: &QuerySpec) -> Vec<Sample> {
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
        let samples = |position: usize| answers.get(position).map_or(&[][..], Answer::samples);
        let Some(alerting) = &self.spec.alerting else { return Ok(self.record(samples(0))) };
        let mut expander = Expander::new(self, surroundings);
        let mut findings = match &self.conditions {
            Some(_) if answers.iter().any(Answer::has_histogram) => {
                return self
                    .refuse("a query returned native histograms, which conditions cannot use".into(), surroundings);
            }
            Some(conditions) => judge(conditions, alerting, answers, &mut expander),
            None => {
                let mut expand = |sample: &Sample| {
                    expander.instance(Subject { labels: &sample.labels, value: sample.value, values: &[] })
                };
                let active = samples(0).iter().map(&mut expand).collect();
                Findings { active, holding: samples(1).iter().map(expand).collect(), ..Findings::default() }
            }
        };
        if findings.reason == Some(Reason::NoData) {
            match alerting.on_no_data {
                OnNoData::Ok => {}
                OnNoData::NoData => findings.active.push(self.stand_in(Origin::NoData, &mut expander)),
                OnNoData::Alerting => self.keep_alerting(&mut findings, &mut expander),
                OnNoData::KeepLast => findings.others = Others::Hold,
            }
        }
        expander.finish()?;
        findings.labels_in_doubt = self.labels.iter().any(|(_, template)| template.calls_query())
            && surroundings.queries.values().any(Result::is_err);
        findings.active.sort_by(|a, b| a.labels.cmp(&b.labels));
        findings.holding.sort_by(|a, b| a.labels.cmp(&b.labels));
        if let Some(pair) = findings.active.windows(2).find(|pair| pair[0].labels == pair[1].labels) {
            return Ok(clash("alert", &pair[0].labels));
        }
        match self.over_limit(findings.active.len(), "alerts") {
            Some(error) => self.refuse(error, surroundings),
            None => Ok(Outcome::new(Body::Alerts(findings), None)),
        }
    }

    /// The outcome when a query failed, as the rule's `on_error` has it.
    pub fn fail(&self, error: String, surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        let Some(alerting) = &self.spec.alerting else { return Ok(self.abandon(error)) };
        let mut expander = Expander::new(self, surroundings);
        let mut findings = Findings { others: Others::Hold, reason: Some(Reason::Error), ..Findings::default() };
        match alerting.on_error {
            OnError::KeepLast => {}
            OnError::Ok => findings.others = Others::End,
            OnError::Alerting => self.keep_alerting(&mut findings, &mut expander),
            OnError::Error => {
                let mut alert = self.stand_in(Origin::Error, &mut expander);
                alert.annotations = alert.annotations.with([("error", error.as_str())]);
                findings.active.push(alert);
            }
        }
        expander.finish()?;
        Ok(Outcome::new(Body::Alerts(findings), Some(error)))
    }

    /// The outcome when the rule crossed a limit. Too many results never end an alert, whatever `on_error` says.
    pub fn refuse(&self, error: String, surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        match &self.spec.alerting {
            Some(alerting) if alerting.on_error != OnError::Ok => self.fail(error, surroundings),
            _ => Ok(self.abandon(error)),
        }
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

    fn record(&self, samples: &[Sample]) -> Outcome {
        if let Some(sample) = samples.iter().find(|sample| sample.histogram) {
            return self.abandon(format!(
                "recording rules do not support native histograms, and {} is one: record histogram_count, \
                 histogram_sum or histogram_quantile of it instead",
                sample.labels
            ));
        }
        let named = Labels::from_pairs(self.spec.labels.iter().chain([(METRIC_NAME, self.spec.name.as_str())]));
        let mut builder = LabelsBuilder::default();
        let relabel = |s: &Sample| Sample::new(builder.overlaid(named.iter(), s.labels.iter()), s.value);
        let mut series: Vec<Sample> = samples.iter().map(relabel).collect();
        series.sort_by(|a, b| a.labels.cmp(&b.labels));
        if let Some(pair) = series.windows(2).find(|pair| pair[0].labels == pair[1].labels) {
            return clash("rule", &pair[0].labels);
        }
        match self.over_limit(series.len(), "series") {
            Some(error) => self.abandon(error),
            None => Outcome::new(Body::Series(series), None),
        }
    }

    /// An alert that stands for the rule as a whole, since there is no series to speak of.
    fn stand_in(&self, origin: Origin, expander: &mut Expander<'_>) -> Instance {
        let mut alert = expander.instance(Subject { labels: &Labels::default(), value: f64::NAN, values: &[] });
        let name = match origin {
            Origin::NoData => Some(NO_DATA_ALERT),
            Origin::Error => Some(ERROR_ALERT),
            Origin::Series | Origin::Policy => None,
        };
        if let Some(name) = name {
            alert.labels = alert.labels.with([(ALERT_NAME, name), ("rulename", &self.spec.name)]);
        }
        Instance { origin, ..alert }
    }

    fn keep_alerting(&self, findings: &mut Findings, expander: &mut Expander<'_>) {
        findings.others = Others::StayActive;
        findings.fallback = Some(self.stand_in(Origin::Policy, expander));
    }
}

fn clash(kind: &str, labels: &Labels) -> Outcome {
    let error = format!("vector contains metrics with the same labelset after applying {kind} labels: {labels}");
    Outcome::new(Body::Clash, Some(error))
}

/// Sorts the joined series of a rule with `queries` into those that fire, hold or do neither.
fn judge(
    conditions: &Conditions,
    alerting: &AlertingSpec,
    answers: &[Answer],
    expander: &mut Expander<'_>,
) -> Findings {
    let reduced: Vec<Vec<Sample>> = answers.iter().zip(&alerting.queries).map(|(a, query)| a.reduced(query)).collect();
    let required = conditions.fire.inputs();
    let mut findings = Findings::default();
    let mut normal = Vec::new();
    if required.iter().any(|&query| reduced[query].is_empty()) {
        findings.reason = Some(Reason::NoData);
    }
    for row in join(&reduced, required) {
        let values: Vec<(&str, f64)> =
            alerting.queries.iter().map(|q| &*q.name).zip(row.values.iter().copied()).collect();
        let subject = Subject { labels: &row.labels, value: row.values[0], values: &values };
        if conditions.fire.evaluate(&row.values) > 0.0 {
            findings.active.push(expander.instance(subject));
        } else if conditions.keep_firing.as_ref().is_some_and(|keep| keep.evaluate(&row.values) > 0.0) {
            findings.holding.push(expander.instance(subject));
        } else {
            normal.push(expander.labels(subject));
        }
    }
    normal.sort_unstable();
    Findings { normal: Some(normal), ..findings }
}
