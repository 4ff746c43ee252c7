//! promtool's test file format.

use nightbell_rules::yaml::{self, Node};
use nightbell_rules::{Diagnostic, parse_selector};
use nightbell_series::{Duration, Labels, Timestamp};

use super::compare::{Alert, Value};
use super::histogram::Histogram;
use super::notation::Values;

/// The most samples that the input of one test expands to, and the most evaluation times that it has.
const MOST_SAMPLES: i64 = 10_000_000;

type Parsed<T> = Result<T, Box<Diagnostic>>;

#[derive(Default)]
pub(super) struct TestFile {
    pub(super) rule_files: Vec<String>,
    pub(super) evaluation_interval: Duration,
    pub(super) group_order: Vec<String>,
    pub(super) fuzzy_compare: bool,
    pub(super) tests: Vec<Test>,
}

pub(super) struct Test {
    pub(super) line: usize,
    pub(super) name: String,
    pub(super) start: Timestamp,
    /// The time between input samples.
    pub(super) interval: Duration,
    /// From the start to the last evaluation of the rules.
    pub(super) length: Duration,
    pub(super) input: Vec<(Labels, Values)>,
    pub(super) external_labels: Labels,
    pub(super) external_url: String,
    pub(super) alert_checks: Vec<Check<Alert>>,
    pub(super) query_checks: Vec<Check<(Labels, Value)>>,
}

pub(super) struct Check<T> {
    pub(super) line: usize,
    /// The alert's name, or the expression.
    pub(super) subject: String,
    pub(super) eval_time: Duration,
    pub(super) expected: Vec<T>,
}

impl TestFile {
    pub(super) fn parse(bytes: &[u8]) -> Result<Self, Vec<Diagnostic>> {
        match yaml::parse(bytes)?.first() {
            Some(root) => Self::read(root).map_err(|problem| vec![*problem]),
            None => Ok(Self::default()),
        }
    }

    fn read(root: &Node) -> Parsed<Self> {
        let root =
            Fields::new(root, &["rule_files", "evaluation_interval", "group_eval_order", "fuzzy_compare", "tests"])?;
        let evaluation_interval = root.interval("evaluation_interval", Duration::MINUTE)?;
        let mut group_order = Vec::new();
        for node in root.items("group_eval_order")? {
            let name = text(node)?;
            if group_order.contains(&name) {
                return Err(invalid(node, format!("the group `{name}` is listed twice")));
            }
            group_order.push(name);
        }
        let flag = |node: &Node| node.flag().ok_or_else(|| invalid(node, "expected true or false"));
        Ok(Self {
            rule_files: root.list("rule_files", text)?,
            evaluation_interval,
            group_order,
            fuzzy_compare: root.0.get("fuzzy_compare").map_or(Ok(false), flag)?,
            tests: root.list("tests", |node| Test::read(node, evaluation_interval))?,
        })
    }
}

impl Test {
    fn read(node: &Node, evaluation_interval: Duration) -> Parsed<Self> {
        let known = [
            "name",
            "interval",
            "start_timestamp",
            "input_series",
            "alert_rule_test",
            "promql_expr_test",
            "external_labels",
            "external_url",
        ];
        let test = Fields::new(node, &known)?;
        let (alert_checks, query_checks) =
            (test.list("alert_rule_test", alert_check)?, test.list("promql_expr_test", query_check)?);
        let times = alert_checks.iter().map(|c| c.eval_time).chain(query_checks.iter().map(|c| c.eval_time));
        let evaluations = times.max().unwrap_or_default().millis() / evaluation_interval.millis();
        let (length, interval) = (evaluation_interval * evaluations, test.interval("interval", evaluation_interval)?);
        let input = test.list("input_series", input_series)?;
        let used = |values: &Values| values.len().min(length.millis() / interval.millis() + 1);
        if input.iter().map(|(_, values)| used(values)).fold(0, i64::saturating_add).max(evaluations) > MOST_SAMPLES {
            return Err(node.error("limit", format!("it has over {MOST_SAMPLES} samples or evaluations")).into());
        }
        Ok(Self {
            line: node.line(),
            name: test.text("name")?,
            start: node.get("start_timestamp").map_or(Ok(Timestamp::default()), timestamp)?,
            interval,
            length,
            input,
            external_labels: test.pairs("external_labels")?,
            external_url: test.text("external_url")?,
            alert_checks,
            query_checks,
        })
    }
}

fn input_series(node: &Node) -> Parsed<(Labels, Values)> {
    let fields = Fields::new(node, &["series", "values"])?;
    let labels = fields.parsed("series", |text| match series(text)? {
        labels if labels.get(nightbell_series::METRIC_NAME).is_some() => Ok(labels),
        _ => Err("an input series needs a metric name".to_owned()),
    })?;
    Ok((labels, fields.parsed("values", str::parse)?))
}

fn alert_check(node: &Node) -> Parsed<Check<Alert>> {
    let check = Fields::new(node, &["alertname", "eval_time", "exp_alerts"])?;
    let name = check.text("alertname")?;
    if name.is_empty() {
        return Err(node.error("missing-field", "`alertname` is missing").into());
    }
    let expected = check.list("exp_alerts", |node| {
        let alert = Fields::new(node, &["exp_labels", "exp_annotations"])?;
        let labels = Labels::from_pairs(alert.pairs("exp_labels")?.iter().chain([("alertname", &*name)]));
        Ok(Alert { labels, annotations: alert.pairs("exp_annotations")? })
    })?;
    Ok(Check { line: node.line(), subject: name, eval_time: check.duration("eval_time")?, expected })
}

fn query_check(node: &Node) -> Parsed<Check<(Labels, Value)>> {
    let check = Fields::new(node, &["expr", "eval_time", "exp_samples"])?;
    let expected = check.list("exp_samples", |node| {
        let sample = Fields::new(node, &["labels", "value", "histogram"])?;
        let number = |node: &Node| node.number().ok_or_else(|| invalid(node, "expected a number"));
        let value = match sample.text("histogram")?.is_empty() {
            true => Value::Float(node.get("value").map_or(Ok(0.0), number)?),
            false => sample.parsed("histogram", str::parse::<Histogram>)?.as_value(),
        };
        Ok((sample.parsed("labels", series)?, value))
    })?;
    Ok(Check { line: node.line(), subject: check.text("expr")?, eval_time: check.duration("eval_time")?, expected })
}

/// The labels of `up{job="a"}`.
fn series(text: &str) -> Result<Labels, String> {
    if matches!(&*text.replace(char::is_whitespace, ""), "" | "{}") {
        return Ok(Labels::default());
    }
    let matchers = parse_selector(text)?;
    if let Some((name, operator, _)) = matchers.iter().find(|(_, operator, _)| *operator != "=") {
        return Err(format!("a series takes `=`, and `{name}` has `{operator}`"));
    }
    let pairs = matchers.into_iter().map(|(name, _, value)| (name, value));
    Ok(Labels::from_pairs(pairs.filter(|(_, value)| !value.is_empty())))
}

fn timestamp(node: &Node) -> Parsed<Timestamp> {
    let text = text(node)?;
    match text.parse::<f64>() {
        Ok(seconds) if seconds.abs() < 1e12 => Ok(Timestamp::from_millis((seconds * 1000.0).round() as i64)),
        _ => text.parse().map_err(|error| invalid(node, format!("{error}, or as Unix seconds"))),
    }
}

fn invalid(node: &Node, message: impl Into<String>) -> Box<Diagnostic> {
    node.error("invalid-value", message).into()
}

fn text(node: &Node) -> Parsed<String> {
    node.text().or(node.is_null().then_some("")).map(str::to_owned).ok_or_else(|| invalid(node, "expected text"))
}

fn entries(node: &Node) -> Parsed<&[(Node, Node)]> {
    node.entries().or(node.is_null().then_some(&[])).ok_or_else(|| invalid(node, "expected a mapping"))
}

/// A mapping with no unknown key. A key that is missing reads as empty or zero.
struct Fields<'a>(&'a Node);

impl<'a> Fields<'a> {
    fn new(node: &'a Node, known: &[&str]) -> Parsed<Self> {
        for (key, _) in entries(node)? {
            let name = text(key)?;
            if !known.contains(&&*name) {
                let message = format!("unknown field `{name}`: expected one of {}", known.join(", "));
                return Err(key.error("unknown-field", message).into());
            }
        }
        Ok(Self(node))
    }

    fn text(&self, key: &str) -> Parsed<String> {
        self.0.get(key).map_or(Ok(String::new()), text)
    }

    fn parsed<T>(&self, key: &str, parse: impl Fn(&str) -> Result<T, String>) -> Parsed<T> {
        parse(&self.text(key)?).map_err(|message| invalid(self.0.get(key).unwrap_or(self.0), message))
    }

    fn duration(&self, key: &str) -> Parsed<Duration> {
        match self.0.get(key) {
            Some(_) => self.parsed(key, |text| text.parse::<Duration>().map_err(|error| error.to_string())),
            None => Ok(Duration::ZERO),
        }
    }

    fn interval(&self, key: &str, default: Duration) -> Parsed<Duration> {
        self.duration(key).map(|interval| if interval.is_zero() { default } else { interval })
    }

    fn items(&self, key: &str) -> Parsed<&'a [Node]> {
        self.0.get(key).map_or(Ok(&[]), |node| node.items().ok_or_else(|| invalid(node, "expected a list")))
    }

    fn list<T>(&self, key: &str, read: impl Fn(&Node) -> Parsed<T>) -> Parsed<Vec<T>> {
        self.items(key)?.iter().map(read).collect()
    }

    fn pairs(&self, key: &str) -> Parsed<Labels> {
        let Some(node) = self.0.get(key) else { return Ok(Labels::default()) };
        let pairs = entries(node)?.iter().map(|(name, value)| Ok((text(name)?, text(value)?)));
        Ok(Labels::from_pairs(pairs.collect::<Parsed<Vec<_>>>()?))
    }
}
