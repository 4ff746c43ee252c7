//! Runs one test: writes its input, ticks every group at each evaluation time, and checks what comes out.

use std::collections::{BTreeMap, HashSet};
use std::iter::Peekable;
use std::path::Path;
use std::sync::{Arc, LazyLock};

use async_trait::async_trait;
use nightbell_engine::{ALERTS, ALERTS_FOR_STATE, AlertState};
use nightbell_remote::{Aws, OutgoingSample, Receipt, Receiver};
use nightbell_ruler::{Config, Error, Overrides, Remotes};
use nightbell_rules::{GroupSpec, OnError, QuerySpec, RuleSpec};
use nightbell_series::{Additions, Duration, Histograms, Labels, METRIC_NAME, STALE_MARKER, Timestamp};
use regex::Regex;

use super::compare::{self, Alert};
use super::file::{Check, Test, TestFile};
use super::notation::Point;
use super::prometheus::Prometheus;
use super::wire::WriteRequest;
use crate::failure::Failure;
use crate::output::counted;
use crate::replay::{Replay, Setting, Shortcut, expressions};

const REQUEST_BYTES: usize = 4 << 20;
const POINTS_IN_A_MESSAGE: usize = 10_000;

/// Anything that may read a sample that is later than the evaluation time.
static LOOKS_AHEAD: LazyLock<Regex> =
    LazyLock::new(|| Regex::new(r"(?i)@|offset\s*[-(#]").expect("the pattern is valid"));

/// Each failure, with its line in the test file.
pub(super) type Failures = Vec<(usize, String)>;

/// An error means that no test can run.
pub(super) async fn run(
    program: &Path,
    file: &TestFile,
    test: &Test,
    groups: &[GroupSpec],
) -> Result<Failures, Failure> {
    let server = Prometheus::start(program, file.evaluation_interval).await.map_err(Failure::Failed)?;
    let mut scenario = Scenario { file, test, server, replays: Vec::new(), failures: Vec::new() };
    if let Err(problem) = scenario.play(groups).await {
        scenario.failures.push((test.line, problem));
    }
    Ok(scenario.failures)
}

struct Scenario<'a> {
    file: &'a TestFile,
    test: &'a Test,
    server: Prometheus,
    replays: Vec<Replay>,
    failures: Failures,
}

/// What is still to be written of one input series.
struct Feed<'a> {
    labels: &'a Labels,
    points: Peekable<Box<dyn Iterator<Item = (Timestamp, Point)> + 'a>>,
    /// No rule can tell that its later samples are already there.
    early: bool,
}

impl Scenario<'_> {
    async fn play(&mut self, groups: &[GroupSpec]) -> Result<(), String> {
        let (test, step) = (self.test, self.file.evaluation_interval);
        let last = test.start + test.length;
        let rules = || groups.iter().flat_map(|group| &group.rules);
        let recorded = rules().filter(|rule| rule.alerting.is_none()).map(|rule| rule.name.as_str());
        let written: HashSet<&str> = recorded.chain([ALERTS, ALERTS_FOR_STATE]).collect();
        // In promtool a sample appears only when its time comes.
        let looks_ahead = rules().flat_map(expressions).any(|expr| LOOKS_AHEAD.is_match(expr));
        let reads_only_input = |rule: &RuleSpec, _: &str| {
            let named = !rule.unparsed && !rule.reads.anything && queries(rule).all(|query| query.datasource.is_none());
            !looks_ahead && named && rule.reads.metrics.iter().all(|metric| !written.contains(&**metric))
        };
        self.open(groups, &reads_only_input).await.map_err(|error| error.to_string())?;

        // Of two series with the same labels the later one counts.
        let input: BTreeMap<_, _> = test.input.iter().map(|(labels, values)| (labels, values)).collect();
        let feeds = input.into_iter().map(|(labels, values)| {
            let times = (0..).map(move |n| test.start + test.interval * n).take_while(move |at| *at <= last);
            let points = times.zip(values.points()).filter(|(_, point)| *point != Point::Missing);
            let early = !looks_ahead && !written.contains(labels.get(METRIC_NAME).unwrap_or_default());
            Feed { labels, points: (Box::new(points) as Box<dyn Iterator<Item = _>>).peekable(), early }
        });
        let mut feeds: Vec<Feed<'_>> = feeds.collect();

        for elapsed in (0..).map(|n| step * n).take_while(|elapsed| *elapsed <= test.length) {
            self.feed(&mut feeds, test.start + elapsed).await?;
            self.evaluate(elapsed).await?;
            for check in test.alert_checks.iter().filter(|check| (elapsed..elapsed + step).contains(&check.eval_time)) {
                self.check_alerts(check).await.map_err(|error| error.to_string())?;
            }
        }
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
        Ok(())
    }

    async fn open(
        &mut self,
        groups: &[GroupSpec],
        may_prefetch: &(dyn Fn(&RuleSpec, &str) -> bool + Sync),
    ) -> Result<(), Error> {
        let (test, url) = (self.test, &self.server.url);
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
        let last = test.start + test.length;
        let setting = Setting { config: &config, remotes: &remotes, last, shortcut: Shortcut::Absence, may_prefetch };
        for group in groups.iter().filter(|group| !group.rules.is_empty()) {
            self.replays
                .push(Replay::open(GroupSpec { additions: Additions::default(), ..group.clone() }, &setting).await?);
        }
        Ok(())
    }

    async fn feed(&self, feeds: &mut Vec<Feed<'_>>, now: Timestamp) -> Result<(), String> {
        let mut request = WriteRequest::default();
        for Feed { labels, points, early } in feeds.iter_mut() {
            let is_due = |(at, _): &(Timestamp, Point)| *early || *at <= now;
            while let Some(first) = points.next_if(is_due) {
                // Prometheus stores a request's floats before its histograms, so a change of kind ends the request.
                let kind = std::mem::discriminant(&first.1);
                let alike = |(_, point): &(Timestamp, Point)| std::mem::discriminant(point) == kind;
                let more = std::iter::from_fn(|| points.next_if(|next| is_due(next) && alike(next)));
                let run: Vec<_> = [first].into_iter().chain(more.take(POINTS_IN_A_MESSAGE)).collect();
                request.push(labels, &run);
                if request.bytes().len() > REQUEST_BYTES || points.peek().is_some_and(is_due) {
                    self.server.write(&std::mem::take(&mut request)).await?;
                }
            }
        }
        feeds.retain_mut(|feed| feed.points.peek().is_some());
        if request.bytes().is_empty() { Ok(()) } else { self.server.write(&request).await }
    }

    /// A rule that fails ends the test, unless it has an `on_error` whose effect may be what is being tested.
    async fn evaluate(&self, elapsed: Duration) -> Result<(), String> {
        for replay in &self.replays {
            let report = replay.tick(self.test.start + elapsed).await.map_err(|error| error.to_string())?;
            if report.rules_failed + report.samples_failed == 0 {
                continue;
            }
            let states = replay.states().await.map_err(|error| error.to_string())?;
            for (rule, state) in replay.group.rules.iter().zip(states) {
                let handled = rule.alerting.as_ref().is_some_and(|rule| rule.on_error != OnError::KeepLast);
                if let Some(error) = state.error.filter(|_| !handled).or(state.delivery_error) {
                    let error = error.replace(&self.server.url, "");
                    return Err(format!("the rule {} failed at {elapsed}: {error}", rule.name));
                }
            }
        }
        Ok(())
    }

    async fn check_alerts(&mut self, check: &Check<Alert>) -> Result<(), Error> {
        let (mut firing, mut pending) = (Vec::new(), 0);
        for replay in &self.replays {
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
            let mut rules = self.replays.iter().flat_map(|replay| &replay.group.rules);
            if pending > 0 {
                lines.push(format!("note: {} still pending", counted(pending, "alert")));
            } else if !rules.any(|rule| rule.name == check.subject) {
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
