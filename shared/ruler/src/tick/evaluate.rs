//! Runs a group's rules concurrently, with the result of running them in order.

use std::cmp::Reverse;
use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use futures::StreamExt;
use futures::future::{join_all, try_join_all};
use futures::stream::FuturesUnordered;
use nightbell_engine::{
    ALERTS_FOR_STATE, Answer, Group, GroupState, Moment, NeedsQueries, Outcome, Request, Role, Rule, RuleState,
    Surroundings,
};
use nightbell_series::{Labels, METRIC_NAME, Sample, Timestamp};
use nightbell_template::QueryResults;
use tokio::sync::{OnceCell, SetOnce, mpsc};
use tokio::time::{Instant, timeout_at};

use super::Ruler;
use super::readable::EarlyWrite;
use super::slot::Deadlines;

/// The most distinct `query` calls that one evaluation of one rule makes.
const TEMPLATE_QUERIES: usize = 20_000;
const OUT_OF_TIME: &str = "the tick ran out of time before this rule was done; see tick_timeout";
const NO_RECEIVER: &str = "a recording rule needs somewhere to write: give --remote-write URL";

/// One rule's result, ready to commit.
pub(super) struct Evaluated {
    pub(super) position: usize,
    pub(super) outcome: Outcome,
    /// Its samples went out before the commit, because a later rule reads them.
    pub(super) early: Option<EarlyWrite>,
}

/// What the evaluation knows of one rule's state, and how far the rule has come.
struct Progress {
    due: bool,
    /// It has not arrived, or came from a group that is past this slot. It has written nothing for the slot.
    absent: bool,
    established: bool,
    starved: u32,
    /// Kept only where the samples are needed before the commit.
    previous: Option<RuleState>,
    started: SetOnce<Instant>,
    queried: SetOnce<()>,
    /// Whether later rules can trust what they read of it.
    current: SetOnce<bool>,
}

type SharedAnswer = Arc<OnceCell<Result<Vec<Sample>, String>>>;

pub(super) struct Evaluation<'a> {
    pub(super) ruler: &'a Ruler,
    pub(super) deadlines: Deadlines,
    pub(super) moment: Moment,
    /// The evaluation time less the group's `query_offset`.
    pub(super) sample_time: Timestamp,
    group: &'a Group,
    progress: Vec<Progress>,
    /// By stage and expression: a later stage can see what an earlier one wrote.
    template_answers: Mutex<HashMap<(usize, String), SharedAnswer>>,
}

impl<'a> Evaluation<'a> {
    pub(super) fn new(
        ruler: &'a Ruler,
        group: &'a Group,
        state: &GroupState,
        moment: Moment,
        deadlines: Deadlines,
    ) -> Self {
        let progress = state.rules.iter().zip(&group.dependencies).map(|(rule, dependencies)| Progress {
            due: rule.is_due(moment.at),
            absent: rule.role == Role::Awaiting || rule.evaluated_at > Some(moment.at),
            established: rule.established,
            starved: rule.starved,
            previous: (dependencies.is_input && moment.outputs.receiver).then(|| rule.clone()),
            started: SetOnce::new(),
            queried: SetOnce::new(),
            current: SetOnce::new(),
        });
        let sample_time = moment.at - group.query_offset;
        Self {
            ruler,
            deadlines,
            moment,
            sample_time,
            group,
            progress: progress.collect(),
            template_answers: Mutex::default(),
        }
    }

    /// Sends each due rule's result as it is ready. Every one has a result by the deadline for queries.
    pub(super) async fn run(&self, finished: mpsc::UnboundedSender<Evaluated>) {
        let mut order: Vec<usize> = (0..self.progress.len()).collect();
        // Whoever went without last time queues first.
        order.sort_by_key(|&position| Reverse(self.progress[position].starved));
        let mut running: FuturesUnordered<_> = order.into_iter().map(|position| self.run_rule(position)).collect();
        while let Some(evaluated) = running.next().await {
            if evaluated.is_some_and(|evaluated| finished.send(evaluated).is_err()) {
                return;
            }
        }
    }

    async fn run_rule(&self, position: usize) -> Option<Evaluated> {
        let (rule, progress) = (&self.group.rules[position], &self.progress[position]);
        if !progress.due {
            _ = progress.queried.set(());
            _ = progress.current.set(!progress.absent);
            return None;
        }
        let mut outcome = timeout_at(self.deadlines.queries, self.outcome(position)).await.unwrap_or_else(|_| {
            let mut outcome = rule.abandon(OUT_OF_TIME.into());
            outcome.starved = progress.started.get().is_none_or(|started| *started > self.deadlines.fair_start);
            outcome
        });
        outcome.took_micros = progress.started.get().map_or(0, |started| started.elapsed().as_micros() as u64);
        _ = progress.queried.set(());
        for &reader in &self.group.dependencies[position].earlier_readers {
            self.progress[reader].queried.wait().await;
        }
        let early = match &progress.previous {
            Some(previous) => {
                Some(Box::pin(self.write_early(previous.preview(rule, &outcome, &self.moment), &outcome)).await)
            }
            None => None,
        };
        let delivered = early.as_ref().is_none_or(|early| early.error.is_none());
        _ = progress.current.set(delivered && !outcome.leaves_series_outdated());
        Some(Evaluated { position, outcome, early })
    }

    async fn outcome(&self, position: usize) -> Outcome {
        let (rule, progress) = (&self.group.rules[position], &self.progress[position]);
        if rule.spec.paused {
            return Outcome::paused();
        }
        if rule.spec.alerting.is_none() && !self.moment.outputs.receiver {
            return rule.abandon(NO_RECEIVER.into());
        }
        let mut inputs_are_current = true;
        for input in &self.group.dependencies[position].inputs {
            // A starved rule reads its inputs' last samples rather than wait behind them again.
            let current = &self.progress[input.rule].current;
            let current = if progress.starved > 0 { current.get() == Some(&true) } else { *current.wait().await };
            inputs_are_current &= current || !input.named;
        }
        let answers = try_join_all(rule.requests().into_iter().map(|request| self.answer(request, progress))).await;
        let mut outcome = self.interpret(rule, answers, self.group.dependencies[position].stage).await;
        if !inputs_are_current {
            outcome.distrust_inputs();
        }
        if !progress.established && outcome.has_alerts() {
            let selector =
                Labels::from_pairs([(METRIC_NAME, ALERTS_FOR_STATE), ("alertname", &rule.spec.name)]).selector();
            match self.optional_query(&selector, self.sample_time).await {
                Ok(stored) => outcome.adopt(&stored, &self.ruler.config.external_labels),
                Err(error) => tracing::warn!(rule = rule.spec.name, error, "cannot adopt ALERTS_FOR_STATE"),
            }
        }
        outcome
    }

    async fn answer(&self, request: Request<'_>, progress: &Progress) -> Result<Answer, String> {
        let remotes = &self.ruler.remotes;
        let querier = match request.datasource {
            Some(name) => {
                remotes.datasources.get(name).ok_or_else(|| format!("no data source {name:?} is configured"))?
            }
            None => &remotes.querier,
        };
        let _permit = self.ruler.query_permits.acquire().await;
        _ = progress.started.set(Instant::now());
        let end = self.sample_time - request.offset;
        let answer = match request.range {
            Some(range) => {
                // The last point lies on the evaluation time, whatever the step.
                let start = end - range.step * (range.length.millis() / range.step.millis().max(1));
                querier.range(request.expr, start, end, range.step).await.map(Answer::Range)
            }
            None => querier.instant(request.expr, end).await.map(Answer::Instant),
        };
        answer.map_err(|error| error.0)
    }

    /// Renders again for as long as templates ask for further queries.
    async fn interpret(&self, rule: &Rule, answers: Result<Vec<Answer>, String>, stage: usize) -> Outcome {
        let config = &self.ruler.config;
        let series = answers.iter().flatten().map(Answer::series).max().unwrap_or(0);
        let mut queries = QueryResults::new();
        loop {
            let external_url = config.external_url.as_deref().unwrap_or_default();
            let surroundings = Surroundings {
                external_labels: &config.external_labels,
                external_url,
                now: self.moment.at,
                queries: &queries,
            };
            let attempt = match &answers {
                Ok(_) if series > config.max_series => rule.refuse(
                    format!("a query returned {series} series and max_series is {}", config.max_series),
                    surroundings,
                ),
                Ok(answers) => rule.interpret(answers, surroundings),
                Err(error) => rule.fail(error.clone(), surroundings),
            };
            let NeedsQueries(needed) = match attempt {
                Ok(outcome) => return outcome,
                Err(needed) => needed,
            };
            let room = TEMPLATE_QUERIES.saturating_sub(queries.len());
            let fetches = needed.into_iter().enumerate().map(|(count, expr)| async move {
                let answer = match count < room {
                    true => self.template_query(stage, &expr).await,
                    false => Err(format!("this rule's templates make over {TEMPLATE_QUERIES} different queries")),
                };
                (expr, answer)
            });
            queries.extend(join_all(fetches).await);
        }
    }

    async fn template_query(&self, stage: usize, expr: &str) -> Result<Vec<Sample>, String> {
        let key = (stage, expr.to_owned());
        let shared =
            self.template_answers.lock().unwrap_or_else(PoisonError::into_inner).entry(key).or_default().clone();
        shared.get_or_init(|| self.optional_query(expr, self.moment.at)).await.clone()
    }

    /// A query that an alert can go out without. It gives up early enough for that to happen.
    pub(super) async fn optional_query(&self, expr: &str, at: Timestamp) -> Result<Vec<Sample>, String> {
        let query = async {
            let _permit = self.ruler.query_permits.acquire().await;
            self.ruler.remotes.querier.instant(expr, at).await.map_err(|error| error.0)
        };
        timeout_at(self.deadlines.extras, query).await.unwrap_or_else(|_| Err("the tick ran out of time".into()))
    }
}
