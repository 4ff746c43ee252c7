//! One rule at one slot: its queries, its templates, and what it means when time runs out.

use std::sync::OnceLock;
use std::time::Duration;

use futures::future::{join_all, try_join_all};
use nightbell_engine::{Answer, Draft, NeedsQueries, Outcome, Rendered, Rule, Surroundings};
use nightbell_series::{Labels, Timestamp};
use nightbell_template::QueryResults;
use tokio::time::{Instant, timeout_at};

use super::ask::{Answered, Asker};
use crate::tick::clocks;
use crate::tick::evaluated::Clocks;
use crate::tick::fair_queue::Pace;

/// The most distinct `query` calls that one evaluation of one rule makes.
const TEMPLATE_QUERIES: usize = 20_000;
/// How long one rule renders before the rest of the process gets a turn.
const SLICE: Duration = Duration::from_millis(10);
const CUT_OFF: &str = "its query was not answered before the tick ran out of time; see tick_timeout";
const SLOW_TEMPLATES: &str = "its templates were not rendered before the tick ran out of time; see tick_timeout";
const BEHIND: &str =
    "the tick ran out of time before this rule had its turn, so a later one finishes it; see tick_timeout";

/// One evaluation to make.
pub(super) struct Job<'a> {
    pub(super) rule: &'a Rule,
    pub(super) stage: usize,
    pub(super) slot: Timestamp,
    /// The slot less the group's `query_offset`.
    pub(super) sample_time: Timestamp,
    /// The slot was read from the clock.
    pub(super) live: bool,
    /// If it has no state yet, the query for the timers in `ALERTS_FOR_STATE`.
    pub(super) adoption: Option<String>,
    pub(super) active_since: &'a [(Labels, Timestamp)],
    /// It went without a fair turn last time.
    pub(super) starved: bool,
    pub(super) pace: Pace,
    /// How long it took last time.
    pub(super) took_micros: u64,
}

/// The outcome of a rule that was still waiting when time ran out.
pub(super) fn behind() -> Outcome {
    let mut outcome = Outcome::postponed(BEHIND.into());
    outcome.starved = true;
    outcome
}

pub(super) async fn outcome(asker: &Asker<'_>, job: &Job<'_>) -> (Outcome, Clocks) {
    let (rule, deadlines, config) = (job.rule, asker.tick.deadlines, &asker.services.config);
    let (requests, started, is_late) = (rule.requests(), OnceLock::new(), Instant::now() > deadlines.fair_start);
    let ask = |request| asker.request(request, (job.sample_time, job.pace), &started);
    let queries = try_join_all(requests.iter().copied().map(ask));
    let answers = timeout_at(deadlines.queries, queries).await;
    let sources = || requests.iter().filter_map(|request| asker.source(request.datasource).ok());
    if let Some(why) = sources().filter(|_| job.live).find_map(|(querier, _)| clocks::objection(querier, job.slot)) {
        return (Outcome::postponed(why), Clocks::Disagree);
    }
    let clocks = if matches!(answers, Ok(Ok(_))) { Clocks::Agree } else { Clocks::Untested };
    let starved = answers.is_err() && started.get().is_none_or(|started| *started > deadlines.fair_start);
    let draft = match answers {
        Ok(Ok(answers)) => match answers.iter().map(|one| one.answer.series()).max().unwrap_or(0) {
            series if series > config.max_series => Draft::refused(
                rule,
                format!("a query returned {series} series and max_series is {}", config.max_series),
            ),
            _ => answered(rule, answers),
        },
        Ok(Err(error)) => Draft::failed(rule, error),
        // Waiting for an input is no failure of the store. Nor, the first time, is waiting in a queue that moves.
        Err(_)
            if is_late
                || (starved
                    && !job.starved
                    && sources().all(|(_, queue)| queue.has_answered_since(deadlines.start))) =>
        {
            return (behind(), clocks);
        }
        Err(_) if starved => Draft::unasked(rule, CUT_OFF.into()),
        Err(_) => Draft::failed(rule, CUT_OFF.into()),
    };
    let mut outcome = match timeout_at(deadlines.queries.max(Instant::now() + SLICE), render(asker, job, draft)).await {
        Ok(outcome) => outcome,
        Err(_) if is_late => return (behind(), clocks),
        Err(_) => render(asker, job, Draft::refused(rule, SLOW_TEMPLATES.into())).await,
    };
    if let Some(query) = job.adoption.as_ref().filter(|_| clocks == Clocks::Agree && outcome.has_alerts()) {
        match asker.of_written(query, job.sample_time).await {
            Ok(stored) => outcome.adopt_beside(&stored, &config.external_labels, &|label| rule.store_may_set(label)),
            Err(error) => tracing::warn!(rule = rule.spec.name, error, "cannot adopt ALERTS_FOR_STATE"),
        }
    }
    outcome.starved = starved;
    outcome.took_micros = started.get().map_or(0, |started| started.elapsed().as_micros() as u64);
    if starved {
        outcome.took_micros = outcome.took_micros.max(job.took_micros);
    }
    (outcome, clocks)
}

fn answered(rule: &Rule, mut answers: Vec<Answered>) -> Draft<'_> {
    let doubt = answers.iter_mut().find_map(|one| one.doubt.take());
    let draft = match (&rule.spec.alerting, &mut answers[..]) {
        (None, [Answered { answer: Answer::Instant(samples), histograms, .. }]) => {
            Draft::recorded(rule, samples, std::mem::take(histograms))
        }
        _ => Draft::answered(rule, answers.into_iter().map(|one| one.answer).collect()),
    };
    draft.doubting(doubt)
}

/// Renders in slices, and makes the queries that templates ask for.
async fn render<'a>(asker: &Asker<'_>, job: &Job<'a>, draft: Draft<'a>) -> Outcome {
    let (config, mut draft) = (&asker.services.config, draft.knowing(job.active_since));
    let (external_labels, external_url) = (&config.external_labels, config.external_url.as_deref().unwrap_or_default());
    let mut queries = QueryResults::new();
    loop {
        let surroundings = Surroundings { external_labels, external_url, now: job.slot, queries: &queries };
        let slice_ends = Instant::now() + SLICE;
        let rendered = draft.render(surroundings, &mut || Instant::now() < slice_ends);
        draft = match rendered {
            Rendered::Done(outcome) => return outcome,
            Rendered::Paused(rest) => {
                tokio::task::yield_now().await;
                rest
            }
            Rendered::Needs(rest, NeedsQueries(needed)) => {
                let room = TEMPLATE_QUERIES.saturating_sub(queries.len());
                let fetches = needed.into_iter().enumerate().map(|(count, expr)| async move {
                    let answer = match count < room {
                        true => asker.for_template(&expr, job).await,
                        false => Err(format!("this rule's templates make over {TEMPLATE_QUERIES} different queries")),
                    };
                    (expr, answer)
                });
                queries.extend(join_all(fetches).await);
                rest
            }
        };
    }
}
