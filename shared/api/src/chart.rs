//! `GET /api/v1/chart`: one stored rule's own queries over a bounded range. A caller supplies no PromQL.

use std::cmp::Reverse;
use std::sync::Arc;

use futures::future::{try_join, try_join_all};
use nightbell_engine::RuleState;
use nightbell_remote::Querier;
use nightbell_ruler::{Clock, Snapshot};
use nightbell_rules::{GroupSpec, QuerySpec, RuleSpec};
use nightbell_series::{Duration, Labels, RangeSeries, Timestamp};
use nightbell_template::format_float;
use serde::Serialize;

use crate::context::{Context, Shared};
use crate::envelope::{self, Answer, ApiError};
use crate::filter::Filter;
use crate::params::Params;
use crate::picture::{ComparisonJson, compared};

const DEFAULT_SPAN: Duration = Duration::from_mins(60);
const MAX_SPAN: Duration = Duration::from_mins(31 * 24 * 60);
pub(crate) const MAX_SERIES: usize = 20;
const STEPS: std::ops::RangeInclusive<usize> = 4..=360;
/// A rule with many series gets fewer steps, so that the querier sends about this many points at most.
pub(crate) const POINTS: usize = 400_000;

#[derive(Serialize)]
struct ChartJson<'a> {
    start: Timestamp,
    end: Timestamp,
    step: f64,
    queries: Vec<QueryJson<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    comparisons: Option<Vec<ComparisonJson>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct QueryJson<'a> {
    #[serde(skip_serializing_if = "str::is_empty")]
    name: &'a str,
    expr: &'a str,
    series_count: usize,
    series: Vec<SeriesJson>,
}

#[derive(Serialize)]
pub(crate) struct SeriesJson {
    pub(crate) metric: Labels,
    pub(crate) values: Vec<(f64, String)>,
}

pub(crate) async fn chart(context: Shared, params: Params) -> Answer {
    let id = params.parsed("id", "a rule's id", |text| text.parse::<u64>().ok())?;
    let id = id.ok_or_else(|| ApiError::parameter("id", "it is required"))?;
    let (filter, (start, end)) = (Filter::new(&params)?, params.range()?);
    let with_comparisons = params.flag("with_comparisons")?;
    let end = end.unwrap_or_else(|| Clock::system().now());
    let start = start.unwrap_or(end - DEFAULT_SPAN);
    if !(Duration::ZERO..=MAX_SPAN).contains(&(end - start)) {
        return Err(ApiError::parameter("start", format!("it must lie within {MAX_SPAN} before end")));
    }

    let snapshot = context.snapshot(&filter).await?;
    let found = find_rule(&snapshot, id);
    let (group, rule, state) = found.ok_or_else(|| ApiError::not_found(format!("no rule has the id {id}")))?;
    let series = state.alerts.len() + state.recorded.len();
    let steps = (POINTS / series.max(1)).clamp(*STEPS.start(), *STEPS.end());
    let step = Duration::from_secs(((end - start).seconds() / steps as f64).ceil().max(1.0) as i64);
    // Ending on `end` keeps the newest point, however long the step.
    let first = end - step * ((end - start).millis() / step.millis());

    let plain = [QuerySpec { expr: rule.expr.clone(), ..QuerySpec::default() }];
    let named = rule.alerting.as_ref().map(|alerting| &*alerting.queries).filter(|queries| !queries.is_empty());
    let (context, filter) = (&context, &filter);
    let queries = named.unwrap_or(&plain).iter().map(|query| async move {
        let (querier, offset) = source_of(context, group, query)?;
        let mut series = querier.range(&query.expr, first - offset, end - offset, step).await?;
        series.retain(|series| filter.labels(&series.labels));
        Ok::<_, ApiError>(QueryJson {
            name: &query.name,
            expr: &query.expr,
            series_count: series.len(),
            series: newest(series, offset),
        })
    });
    let comparisons = async {
        if !with_comparisons || rule.alerting.is_none() {
            return Ok(None);
        }
        compared(context, (group, rule, state), filter, start, end).await.map(Some)
    };
    let (queries, comparisons) = try_join(try_join_all(queries), comparisons).await?;
    Ok(envelope::success(ChartJson { start, end, step: step.seconds(), queries, comparisons }))
}

pub(crate) fn find_rule(snapshot: &Snapshot, id: u64) -> Option<(&GroupSpec, &RuleSpec, &RuleState)> {
    snapshot.groups.iter().find_map(|view| {
        let group = view.spec.as_deref()?;
        let (rule, state) = group.rules.iter().zip(&view.state.rules).find(|(_, state)| state.id.0 == id)?;
        Some((group, rule, state))
    })
}

/// Where a tick sends one of a group's queries, and how far before its slot it looks.
pub(crate) fn source_of(
    context: &Context,
    group: &GroupSpec,
    query: &QuerySpec,
) -> Result<(Arc<dyn Querier>, Duration), ApiError> {
    let source = query.datasource.as_deref().or(group.datasource.as_deref());
    Ok((context.querier(source)?.adding(&group.additions_for(source))?, group.query_offset + query.offset))
}

/// The series that were seen last, with each point at the time of the evaluation that would have read it.
fn newest(mut series: Vec<RangeSeries>, offset: Duration) -> Vec<SeriesJson> {
    series.sort_by_key(|series| Reverse(series.points.last().map(|(at, _)| *at)));
    series.truncate(MAX_SERIES);
    series.sort_by(|a, b| a.labels.cmp(&b.labels));
    let point = |&(at, value): &(Timestamp, f64)| ((at + offset).seconds(), format_float(value));
    series
        .into_iter()
        .map(|series| SeriesJson { values: series.points.iter().map(point).collect(), metric: series.labels })
        .collect()
}
