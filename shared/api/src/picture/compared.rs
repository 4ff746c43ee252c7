//! What a rule compares, and with what, as numbers for the web page's chart.

use std::cmp::Reverse;
use std::collections::HashSet;

use http::StatusCode;
use nightbell_engine::RuleState;
use nightbell_rules::{Comparison, GroupSpec, Relation, RuleSpec};
use nightbell_series::{Labels, RangeSeries, Timestamp};
use nightbell_template::format_float;
use serde::Serialize;

use super::fetch::{self, Curve, Data};
use super::plan::{Plan, Side};
use super::select;
use crate::chart::{MAX_SERIES, SeriesJson};
use crate::context::Context;
use crate::envelope::{self, ApiError};
use crate::filter::Filter;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
pub(crate) struct ComparisonJson {
    expr: String,
    step: f64,
    series_count: usize,
    series: Vec<SeriesJson>,
    thresholds: Vec<ThresholdJson>,
}

/// A number for all series, or a curve for one.
#[derive(Serialize)]
struct ThresholdJson {
    operator: &'static str,
    #[serde(skip_serializing_if = "Option::is_none")]
    value: Option<String>,
    #[serde(flatten)]
    curve: Option<SeriesJson>,
}

pub(crate) async fn compared(
    context: &Context,
    (group, rule, state): (&GroupSpec, &RuleSpec, &RuleState),
    filter: &Filter,
    start: Timestamp,
    end: Timestamp,
) -> Result<Vec<ComparisonJson>, ApiError> {
    let plan = Plan::new(rule).map_err(|error| ApiError::new(StatusCode::INTERNAL_SERVER_ERROR, error.message))?;
    let mut data = fetch::fetch(context, group, rule, &plan, end, end - start).await?;
    let leads = Vec::from_iter(plan.comparisons.iter().filter_map(|one| select::lead(&one.subject, &data)));
    for lead in leads {
        data.answers[lead].series.retain(|series| filter.labels(&series.labels));
    }
    let mut alerts = Vec::from_iter(state.alerts.iter().filter(|alert| alert.is_active()));
    alerts.sort_by_key(|alert| Reverse(alert.state()));
    let alerts = alerts.into_iter().take(MAX_SERIES).map(|alert| alert.labels.clone()).collect();
    let source = Source { rule: rule.clone(), alerts, data, start };
    envelope::aside(move || Ok(Vec::from_iter(plan.comparisons.iter().map(|one| source.comparison(&plan, one))))).await
}

struct Source {
    rule: RuleSpec,
    alerts: Vec<Labels>,
    data: Data,
    start: Timestamp,
}

impl Source {
    fn comparison(&self, plan: &Plan, comparison: &Comparison<Side>) -> ComparisonJson {
        let (curves, series_count) = self.subjects(comparison);
        let mut thresholds = Vec::new();
        for (relation, side) in &comparison.thresholds {
            let operator = relation.symbol();
            if side.inputs().is_empty() {
                thresholds.push(ThresholdJson { operator, value: Some(format_float(side.evaluate(&[]))), curve: None });
                continue;
            }
            for subject in &curves {
                let Some(found) = select::threshold(side, &self.data, &subject.labels) else { continue };
                let curve = Some(self.series(Curve { labels: subject.labels.clone(), ..found }));
                thresholds.push(ThresholdJson { operator, value: None, curve });
            }
        }
        ComparisonJson {
            expr: plan.name(&comparison.subject),
            step: self.data.times.step.seconds(),
            series_count,
            series: curves.into_iter().map(|curve| self.series(curve)).collect(),
            thresholds,
        }
    }

    /// The series of alerts, then those that went furthest towards firing, and how many there are in all.
    fn subjects(&self, Comparison { subject, thresholds }: &Comparison<Side>) -> (Vec<Curve>, usize) {
        let data = &self.data;
        let Some(lead) = select::lead(subject, data) else { return (vec![select::constant(subject, data)], 1) };
        let all = &data.answers[lead].series;
        let mut alerting = HashSet::new();
        for alert in &self.alerts {
            alerting.extend(select::series_of(|name, value| Some(alert.get(name)? == value), all, &self.rule));
        }
        let rank = |(place, series)| (alerting.contains(&place), reach(series, thresholds.first()), series);
        let mut ranked = Vec::from_iter(all.iter().enumerate().map(rank));
        ranked.sort_by(|a, b| b.0.cmp(&a.0).then(b.1.total_cmp(&a.1)));
        ranked.truncate(MAX_SERIES);
        ranked.sort_by(|a, b| a.2.labels.cmp(&b.2.labels));
        (ranked.into_iter().map(|(.., series)| select::join(subject, data, lead, series)).collect(), all.len())
    }

    fn series(&self, Curve { labels, values }: Curve) -> SeriesJson {
        let points = self.data.times.each().zip(values).filter(|(at, value)| *at >= self.start && !value.is_nan());
        SeriesJson { metric: labels, values: points.map(|(at, value)| (at.seconds(), format_float(value))).collect() }
    }
}

/// Higher for a series that has been nearer to its threshold, or further past it.
fn reach(series: &RangeSeries, threshold: Option<&(Relation, Side)>) -> f64 {
    let level = threshold.filter(|(_, side)| side.inputs().is_empty()).map_or(0.0, |(_, side)| side.evaluate(&[]));
    let score = |value: f64| match threshold.map(|(relation, _)| *relation) {
        None | Some(Relation::Above | Relation::AtLeast) => value,
        Some(Relation::Below | Relation::AtMost) => -value,
        Some(Relation::Equal) => -(value - level).abs(),
        Some(Relation::Unequal) => (value - level).abs(),
    };
    series.points.iter().map(|(_, value)| score(*value)).fold(f64::NEG_INFINITY, f64::max)
}
