//! A validated rule group as plain data. Its JSON form is a stored format: add fields with defaults, never rename one.

use std::collections::BTreeSet;

use nightbell_series::{Additions, Duration, Labels, Timestamp};
use serde::{Deserialize, Serialize};

/// What `eval_offset` counts from: Go's zero time, as in vmalert. It is midnight UTC on a Monday.
pub const EVAL_OFFSET_ORIGIN: Timestamp = Timestamp::from_secs(-62_135_596_800);

/// The time between reminders where nothing sets one.
pub const DEFAULT_REPEAT_AFTER: Duration = Duration::from_mins(4 * 60);

fn is_default<T: Default + PartialEq>(value: &T) -> bool {
    *value == T::default()
}

/// One group, with rule templates expanded and group-level settings pushed down into its rules.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct GroupSpec {
    /// Unique within its file.
    pub name: String,
    /// Above zero; a missing or zero interval is already the default.
    pub interval: Duration,
    /// How far in the past queries and samples lie.
    #[serde(default, skip_serializing_if = "is_default")]
    pub query_offset: Duration,
    /// The most alerts or series one rule may give; zero for no limit.
    #[serde(default, skip_serializing_if = "is_default")]
    pub limit: u64,
    /// Its slots lie this long after the multiples of its interval, from [`EVAL_OFFSET_ORIGIN`]. `None` for anywhere.
    #[serde(default, skip_serializing_if = "is_default")]
    pub eval_offset: Option<Duration>,
    /// The data source of the configuration that its queries go to; `None` for the querier.
    #[serde(default, skip_serializing_if = "is_default")]
    pub datasource: Option<String>,
    /// The language of that source.
    #[serde(default, skip_serializing_if = "is_default")]
    pub language: Language,
    /// What it adds to its queries to that source.
    #[serde(default, skip_serializing_if = "is_default")]
    pub additions: Additions,
    /// In file order.
    pub rules: Vec<RuleSpec>,
}

impl GroupSpec {
    /// What it adds to a query to this data source, or to its own for `None`.
    pub fn additions_for(&self, datasource: Option<&str>) -> Additions {
        let is_own = datasource.is_none() || datasource == self.datasource.as_deref();
        if is_own { self.additions.clone() } else { Additions::default() }
    }
}

/// What a source's expressions are written in.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Language {
    /// Prometheus's.
    #[default]
    PromQl,
    /// VictoriaMetrics's, with vmalert's durations and templates.
    MetricsQl,
    /// Loki's.
    LogQl,
}

impl Language {
    /// The dialect of a rule's templates.
    pub fn dialect(self, has_queries: bool) -> nightbell_template::Dialect {
        nightbell_template::Dialect { values: has_queries, vmalert: self == Self::MetricsQl }
    }
}

/// One alerting or recording rule.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct RuleSpec {
    /// The alert's name, or the recorded metric's.
    pub name: String,
    /// The PromQL as written or, for a rule with `queries`, its condition as written.
    pub expr: String,
    /// The group's labels with the rule's over them. Empty values are kept. In an alerting rule they are templates.
    #[serde(default, skip_serializing_if = "is_default")]
    pub labels: Labels,
    /// Set on the rule or on its group.
    #[serde(default, skip_serializing_if = "is_default")]
    pub paused: bool,
    /// What its expressions can read from its group's source.
    #[serde(default, skip_serializing_if = "is_default")]
    pub reads: Reads,
    /// One of them is not PromQL, so a range query of it may not give what instant queries do.
    #[serde(default, skip_serializing_if = "is_default")]
    pub unparsed: bool,
    /// What only an alerting rule has; `None` for a recording rule.
    #[serde(default, skip_serializing_if = "is_default")]
    pub alerting: Option<AlertingSpec>,
}

/// The series that a rule's expressions can select, which decides what it must wait for.
#[derive(Clone, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
pub struct Reads {
    /// Metric names it selects. For an expression that was not analysed, every word that could be one.
    #[serde(default, skip_serializing_if = "is_default")]
    pub metrics: BTreeSet<String>,
    /// The `alertname` values to which every selector of `ALERTS` or `ALERTS_FOR_STATE` is held; `None` for any.
    #[serde(default, skip_serializing_if = "is_default")]
    pub alert_names: Option<BTreeSet<String>>,
    /// It has a selector with no fixed name.
    #[serde(default, skip_serializing_if = "is_default")]
    pub anything: bool,
}

/// The fields of an alerting rule.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(default)]
pub struct AlertingSpec {
    /// The rule's `for`.
    #[serde(skip_serializing_if = "is_default")]
    pub hold: Duration,
    /// How long a firing alert outlasts its condition.
    #[serde(skip_serializing_if = "is_default")]
    pub keep_firing_for: Duration,
    /// Templates.
    #[serde(skip_serializing_if = "is_default")]
    pub annotations: Labels,
    /// Holds firing alerts: PromQL, or a condition where the rule has `queries`.
    #[serde(skip_serializing_if = "is_default")]
    pub keep_firing_while: Option<String>,
    /// In file order. Empty for a plain `expr` rule.
    #[serde(skip_serializing_if = "is_default")]
    pub queries: Vec<QuerySpec>,
    /// What happens when a query returns no series.
    #[serde(skip_serializing_if = "is_default")]
    pub on_no_data: OnNoData,
    /// What happens when a query fails.
    #[serde(skip_serializing_if = "is_default")]
    pub on_error: OnError,
    /// A series that is missing this many times in a row ends its alert. `None` is one.
    #[serde(skip_serializing_if = "is_default")]
    pub missing_evaluations: Option<u32>,
    /// The rule's own setting, or else its group's.
    #[serde(skip_serializing_if = "is_default")]
    pub notify: Option<Notify>,
    /// The labels that identify the thing alerted on.
    #[serde(skip_serializing_if = "is_default")]
    pub object: Vec<String>,
}

/// One of a rule's named `queries`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct QuerySpec {
    /// What the condition and `$values` call it.
    pub name: String,
    /// PromQL, as written.
    pub expr: String,
    /// A data source of the configuration; `None` for its group's source.
    #[serde(default, skip_serializing_if = "is_default")]
    pub datasource: Option<String>,
    /// How much earlier than the rule it is evaluated.
    #[serde(default, skip_serializing_if = "is_default")]
    pub offset: Duration,
    /// `None` for an instant query.
    #[serde(default, skip_serializing_if = "is_default")]
    pub range: Option<RangeSpec>,
    /// What happens to NaN and infinite points.
    #[serde(default, skip_serializing_if = "is_default")]
    pub non_numbers: NonNumbers,
}

/// A range query and how it becomes one number.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct RangeSpec {
    /// How far back it starts.
    pub length: Duration,
    /// The time between points.
    pub step: Duration,
    /// How the points become one number.
    pub reduce: Reducer,
}

/// How the points of a range become one number.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Reducer {
    /// The newest point.
    Last,
    /// The oldest point.
    First,
    /// The arithmetic mean.
    Mean,
    /// The middle point, or the mean of the middle two.
    Median,
    /// The smallest point.
    Min,
    /// The largest point.
    Max,
    /// The total.
    Sum,
    /// The number of points.
    Count,
}

/// What happens to NaN and infinite points.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum NonNumbers {
    /// They stay, so a NaN makes the result NaN.
    #[default]
    Strict,
    /// They are left out.
    Drop,
    /// This finite number takes their place.
    Replace(f64),
}

/// What a rule does when one of its queries returns no series.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnNoData {
    /// Its alerts end.
    #[default]
    Ok,
    /// It raises `DatasourceNoData`.
    NoData,
    /// It raises its own alert.
    Alerting,
    /// Its alerts stay as they are.
    KeepLast,
}

/// What a rule does when one of its queries fails.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum OnError {
    /// Its alerts stay as they are.
    #[default]
    KeepLast,
    /// Its alerts stay, and it raises `DatasourceError`.
    Error,
    /// It raises its own alert.
    Alerting,
    /// Its alerts end.
    Ok,
}

/// Direct notifications.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Notify {
    /// Names of channels in the configuration, each once. With none, no route applies either.
    pub channels: Vec<String>,
    /// How long a firing series is suppressed after it has notified.
    pub repeat_after: Duration,
}
