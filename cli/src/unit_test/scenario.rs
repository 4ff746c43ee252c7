//! Runs one test: writes its input, ticks every group at each evaluation time, and checks what comes out.

use std::path::Path;
use std::sync::Arc;

use async_trait::async_trait;
use nightbell_engine::AlertState;
use nightbell_remote::{Aws, OutgoingSample, Receipt, Receiver};
use nightbell_ruler::{Config, Error, Overrides, Remotes};
use nightbell_rules::{GroupSpec, OnError, QuerySpec, RuleSpec};
use nightbell_series::{Additions, Duration, Histograms, METRIC_NAME, STALE_MARKER, Timestamp};

use super::backlog::Backlog;
use super::compare::{self, Alert};
use super::feed::Input;
use super::file::{Check, Test, TestFile};
use super::prometheus::Prometheus;
use super::schedule::{Pace, Schedule};
use super::warnings::alert_names;
use crate::failure::Failure;
use crate::output::counted;
use crate::replay::{Replay, Setting};

/// A shorter test spends most of its time on starting Prometheus.
const FEWEST_STEPS_IN_BULK: i64 = 30;

/// Each failure, with its line in the test file.
pub(super) type Failures = Vec<(usize, String)>;

/// An error means that no test can run.
pub(super) async fn run(
    program: &Path,
    file: &TestFile,
    test: &Test,
    groups: &[GroupSpec],
) -> Result<Failures, Failure> {
    let metrics = test.input.iter().filter_map(|(labels, _)| labels.get(METRIC_NAME)).collect();
    let is_long = test.length >= file.evaluation_interval * FEWEST_STEPS_IN_BULK;
    let mut pace = if is_long { Pace::Bulk } else { Pace::Stepwise };
    loop {
        let server = Arc::new(Prometheus::start(program, file.evaluation_interval).await.map_err(Failure::Failed)?);
        let schedule = Schedule::new(groups, &metrics, pace);
        let mut scenario = Scenario { file, test, groups, schedule: &schedule, server, failures: Vec::new() };
        match scenario.play().await {
            Ok(()) => {}
            Err(Stop::Failed(problem)) => scenario.failures.push((test.line, problem)),
            // A stepwise run does nothing out of order, so this happens once.
            Err(Stop::OutOfOrder) => {
                pace = Pace::Stepwise;
                continue;
            }
        }
        return Ok(scenario.failures);
    }
}

/// Why a test has not reached its end.
enum Stop {
    Failed(String),
    /// Work that was done early or late went wrong. Only a stepwise run shows what fails first, if anything does.
    OutOfOrder,
}

impl From<Error> for Stop {
    fn from(error: Error) -> Self {
        Self::Failed(error.to_string())
    }
}

struct Scenario<'a> {
    file: &'a TestFile,
    test: &'a Test,
    groups: &'a [GroupSpec],
    schedule: &'a Schedule,
    server: Arc<Prometheus>,
    failures: Failures,
}

impl Scenario<'_> {
    async fn play(&mut self) -> Result<(), Stop> {
        let (test, schedule, (config, remotes)) = (self.test, self.schedule, self.connect()?);
        let mut input = Input::new(test, schedule);
        input.feed(&self.server, test.start).await.map_err(Stop::Failed)?;
        for stage in &schedule.stages {
            let (remotes, backlog) = self.deferring(&remotes, true);
            let replays = self.open(stage, &config, &remotes).await?;
            for elapsed in self.steps() {
                self.evaluate(&replays, elapsed).await.map_err(|_| Stop::OutOfOrder)?;
            }
            finish(backlog).await?;
        }
        let (remotes, backlog) = self.deferring(&remotes, schedule.defers_rest);
        let replays = self.open(&schedule.rest, &config, &remotes).await?;
        let ending = self.step_through(&replays, &mut input).await;
        finish(backlog).await?;
        ending?;
        self.check_queries().await;
        Ok(())
    }

    /// The time from the start to each evaluation.
    fn steps(&self) -> impl Iterator<Item = Duration> + use<> {
        let (step, length) = (self.file.evaluation_interval, self.test.length);
        (0..).map(move |n| step * n).take_while(move |elapsed| *elapsed <= length)
    }

    async fn step_through(&mut self, replays: &[Replay], input: &mut Input<'_>) -> Result<(), Stop> {
        let (test, step) = (self.test, self.file.evaluation_interval);
        for elapsed in self.steps() {
            input.feed(&self.server, test.start + elapsed).await.map_err(Stop::Failed)?;
            self.evaluate(replays, elapsed).await?;
            for check in test.alert_checks.iter().filter(|check| (elapsed..elapsed + step).contains(&check.eval_time)) {
                self.check_alerts(replays, check).await?;
            }
        }
        Ok(())
    }

    async fn check_queries(&mut self) {
        let test = self.test;
        for check in &test.query_checks {
            let subject = format!("`{}` at {}", check.subject.trim(), check.eval_time);
            match self.server.query(&check.subject, test.start + check.eval_time).await {
                Ok(got) => {
                    let lines = compare::samples(&check.expected, &got, self.file.fuzzy_compare);
                    self.judge(check, &subject, ("sample", got.len()), &lines);
                }
                Err(error) => self.failures.push((check.line, format!("{subject}: {error}"))),
            }
        }
    }

    fn connect(&self) -> Result<(Config, Remotes), Error> {
        let (test, groups, url) = (self.test, self.groups, &self.server.url);
        let mut config = Config { external_labels: test.external_labels.clone(), ..Config::default() };
        config.apply(Overrides {
            querier: Some(url.clone()),
            remote_write: Some(format!("{url}/api/v1/write")),
            external_url: Some(test.external_url.clone()),
            ..Overrides::default()
        })?;
        let mut remotes = Remotes::new(&config, &Aws::from_env())?;
        remotes.receiver = remotes.receiver.map(|receiver| Arc::new(OptionalMarkers(receiver)) as _);
        let names = groups.iter().flat_map(|group| &group.rules).flat_map(queries).flat_map(|query| &query.datasource);
        let names = names.chain(groups.iter().flat_map(|group| &group.datasource));
        remotes.datasources = names.map(|name| (name.clone(), remotes.querier.clone())).collect();
        Ok((config, remotes))
    }

    /// The same remotes, with a backlog before the receiver if `defers`.
    fn deferring(&self, remotes: &Remotes, defers: bool) -> (Remotes, Option<Arc<Backlog>>) {
        let mut remotes = remotes.clone();
        let direct = remotes.receiver.take_if(|_| defers);
        let backlog = direct.map(|direct| Arc::new(Backlog::new(self.server.clone(), direct)));
        remotes.receiver = remotes.receiver.or(backlog.clone().map(|backlog| backlog as _));
        (remotes, backlog)
    }

    async fn open(&self, groups: &[GroupSpec], config: &Config, remotes: &Remotes) -> Result<Vec<Replay>, Error> {
        let (last, schedule) = (self.test.start + self.test.length, self.schedule);
        let shortcut = &|rule: &RuleSpec, expr: &str| schedule.shortcut(rule, expr);
        let (setting, mut replays) = (Setting { config, remotes, last, shortcut, heeds_doubt: true }, Vec::new());
        for group in groups {
            replays.push(Replay::open(GroupSpec { additions: Additions::default(), ..group.clone() }, &setting).await?);
        }
        Ok(replays)
    }

    /// A rule that fails ends the test, unless it has an `on_error` whose effect may be what is being tested.
    async fn evaluate(&self, replays: &[Replay], elapsed: Duration) -> Result<(), Stop> {
        for replay in replays {
            let report = replay.tick(self.test.start + elapsed).await?;
            if report.rules_failed + report.samples_failed == 0 {
                continue;
            }
            let states = replay.states().await?;
            for (rule, state) in replay.group.rules.iter().zip(states) {
                let handled = rule.alerting.as_ref().is_some_and(|rule| rule.on_error != OnError::KeepLast);
                if let Some(error) = state.error.filter(|_| !handled).or(state.delivery_error) {
                    let error = error.replace(&self.server.url, "");
                    return Err(Stop::Failed(format!("the rule {} failed at {elapsed}: {error}", rule.name)));
                }
            }
        }
        Ok(())
    }

    async fn check_alerts(&mut self, replays: &[Replay], check: &Check<Alert>) -> Result<(), Error> {
        let (mut firing, mut pending) = (Vec::new(), 0);
        for replay in replays {
            let alerts = replay.states().await?.into_iter().flat_map(|state| state.alerts);
            for alert in alerts.filter(|alert| alert.labels.get("alertname") == Some(&check.subject)) {
                match alert.state() {
                    AlertState::Firing => firing.push(Alert { labels: alert.labels, annotations: alert.annotations }),
                    AlertState::Pending => pending += 1,
                    AlertState::Inactive => {}
                }
            }
        }
        let mut lines = compare::alerts(&check.expected, &firing);
        if firing.len() < check.expected.len() {
            if pending > 0 {
                lines.push(format!("note: {} still pending", counted(pending, "alert")));
            } else if !alert_names(self.groups).contains(&*check.subject) {
                lines.push("note: no rule has this name".to_owned());
            }
        }
        let subject = format!("{} at {}", check.subject, check.eval_time);
        self.judge(check, &subject, ("firing alert", firing.len()), &lines);
        Ok(())
    }

    fn judge<T>(&mut self, check: &Check<T>, subject: &str, (noun, got): (&str, usize), difference: &[String]) {
        if !difference.is_empty() {
            let headline = format!("{subject}: expected {} (-), got {got} (+)", counted(check.expected.len(), noun));
            self.failures.push((check.line, format!("{headline}\n{}", difference.join("\n"))));
        }
    }
}

async fn finish(backlog: Option<Arc<Backlog>>) -> Result<(), Stop> {
    match backlog {
        Some(backlog) if !backlog.finish().await => Err(Stop::OutOfOrder),
        _ => Ok(()),
    }
}

fn queries(rule: &RuleSpec) -> impl Iterator<Item = &QuerySpec> {
    rule.alerting.iter().flat_map(|alerting| &alerting.queries)
}

/// As in Prometheus, it is no error that a stale marker is refused: the input, or another rule, may keep the series.
struct OptionalMarkers(Arc<dyn Receiver>);

#[async_trait]
impl Receiver for OptionalMarkers {
    async fn write(&self, at: Timestamp, samples: &[OutgoingSample<'_>]) -> Receipt {
        self.write_histograms(at, samples, &Histograms::new()).await
    }

    async fn write_histograms(
        &self,
        at: Timestamp,
        samples: &[OutgoingSample<'_>],
        histograms: &Histograms,
    ) -> Receipt {
        let receipt = self.0.write_histograms(at, samples, histograms).await;
        let mut lost = receipt.failed.iter().chain(&receipt.refused);
        if lost.all(|&position| samples[position].value.to_bits() == STALE_MARKER.to_bits()) {
            Receipt::default()
        } else {
            receipt
        }
    }
}
