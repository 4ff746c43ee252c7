//! The command line.

use std::net::SocketAddr;
use std::path::PathBuf;

use clap::builder::PossibleValuesParser;
use clap::{Args, Parser, Subcommand, ValueEnum};
use nightbell_ruler::{ConfigSource, Overrides};
use nightbell_series::{Duration, Timestamp};
use regex::Regex;

use crate::check::warning_names;
use crate::exclusion::Exclusion;

/// Evaluates Prometheus rules from stored state, so that a restart never resets an alert.
#[derive(Parser)]
#[command(
    name = "nightbell",
    version,
    after_help = "\
Example:
  nightbell serve rules/ --querier http://localhost:9090 --alertmanager http://localhost:9093"
)]
pub(crate) struct Cli {
    #[command(subcommand)]
    pub(crate) command: Command,
    /// error, warn, info or debug
    #[arg(
        long,
        global = true,
        env = "NIGHTBELL_LOG_LEVEL",
        default_value = "info",
        value_name = "LEVEL",
        help_heading = "Logs"
    )]
    pub(crate) log_level: tracing::Level,
    /// The form of log lines
    #[arg(
        long,
        global = true,
        env = "NIGHTBELL_LOG_FORMAT",
        default_value = "text",
        value_name = "FORMAT",
        help_heading = "Logs"
    )]
    pub(crate) log_format: Format,
}

#[derive(Subcommand)]
pub(crate) enum Command {
    /// Validate rule files, and warn of what loads but will hurt
    #[command(after_help = "Example:\n  nightbell check rules/ --strict --querier http://localhost:9090")]
    Check(CheckArgs),
    /// Evaluate once and print the /api/v1/rules JSON
    #[command(
        after_help = "Example:\n  nightbell eval rules/ --querier http://localhost:9090 --at 2026-01-31T09:30:00Z"
    )]
    Eval(EvalArgs),
    /// Evaluate on schedule, follow edits to the files, and serve the API and the web page
    #[command(after_help = "\
Example:
  nightbell serve rules/ --querier http://localhost:9090 \\
    --remote-write http://localhost:9090/api/v1/write --alertmanager http://localhost:9093")]
    Serve(ServeArgs),
    /// Run promtool's unit-test files, against a throwaway Prometheus
    #[command(after_help = "Example:\n  nightbell test tests/*.yml --junit report.xml")]
    Test(TestArgs),
    /// Show how often the rules would have fired, from the querier's history
    #[command(after_help = "Example:\n  nightbell backtest rules/ --querier http://localhost:9090 --from 7d")]
    Backtest(BacktestArgs),
    /// Print what is firing, from a store or a deployed API
    #[command(after_help = "\
Example:
  nightbell alerts --state nightbell.db
  nightbell alerts --url http://localhost:9880 --all --severity critical 'host=~db-.*'")]
    Alerts(AlertsArgs),
    /// Say why a rule is quiet, pending or firing, and who was told
    #[command(after_help = "\
Example:
  nightbell explain rules/ --rule QueueDeep --querier http://localhost:9090 --at 2026-01-31T03:10:00Z")]
    Explain(ExplainArgs),
    /// Keep matching alerts from channels for a while
    #[command(
        subcommand,
        after_help = "\
Example:
  nightbell silence add DiskFull host=db-2 -d 2h -c 'Resizing the volume'
  nightbell silence list"
    )]
    Silence(crate::silence::SilenceCommand),
    /// Send a sample alert to a channel, then its resolve, and print the answers
    #[command(after_help = "Example:\n  nightbell notify-test pager --config nightbell.yml --label severity=critical")]
    NotifyTest(crate::notify_test::NotifyTestArgs),
    /// Create the table, for those who deploy no stack
    #[command(after_help = "Example:\n  nightbell init --state dynamodb://nightbell")]
    Init(StateArgs),
    /// Print the rules with their rule templates expanded
    #[command(
        after_help = "Example:\n  nightbell render rules/pods.yml > expanded.yml && promtool check rules expanded.yml"
    )]
    Render(RenderArgs),
    /// Estimate the monthly AWS bill for rule files
    #[command(after_help = "Example:\n  nightbell cost rules/ --architecture arm64 --memory 256")]
    Cost(crate::cost::CostArgs),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  nightbell completions bash > ~/.local/share/bash-completion/completions/nightbell"
    )]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub(crate) enum Format {
    Text,
    Json,
}

#[derive(Args)]
pub(crate) struct RulePaths {
    /// A rule file, a folder of them, or s3://bucket/prefix
    #[arg(required = true, value_name = "PATH")]
    pub(crate) paths: Vec<String>,
}

#[derive(Args)]
pub(crate) struct ConfigArg {
    /// The configuration: a file, secretsmanager:ID or ssm:NAME
    #[arg(long, env = "NIGHTBELL_CONFIG", value_name = "FILE")]
    pub(crate) config: Option<String>,
}

/// What a command that only reads from the querier needs.
#[derive(Args)]
pub(crate) struct QuerierArgs {
    #[command(flatten)]
    pub(crate) config: ConfigArg,
    /// The base URL of a Prometheus-compatible query API
    #[arg(long, env = "NIGHTBELL_QUERIER", value_name = "URL", hide_env_values = true)]
    pub(crate) querier: Option<String>,
}

#[derive(Args)]
pub(crate) struct StateArgs {
    /// An SQLite file, or dynamodb://TABLE
    #[arg(long, env = "NIGHTBELL_STATE", default_value = "nightbell.db", value_name = "STATE")]
    pub(crate) state: String,
    /// The S3 bucket for state that outgrows a DynamoDB item
    #[arg(long, env = "NIGHTBELL_STATE_BUCKET", value_name = "NAME")]
    pub(crate) state_bucket: Option<String>,
}

/// What `eval` and `serve` share.
#[derive(Args)]
pub(crate) struct RulerArgs {
    #[command(flatten)]
    pub(crate) rules: RulePaths,
    #[command(flatten)]
    pub(crate) querier: QuerierArgs,
    /// The full URL that takes ALERTS and recorded series
    #[arg(long, env = "NIGHTBELL_REMOTE_WRITE", value_name = "URL", hide_env_values = true)]
    remote_write: Option<String>,
    /// An Alertmanager's base URL; repeat it for each replica
    #[arg(long, env = "NIGHTBELL_ALERTMANAGER", value_name = "URL", value_delimiter = ',', hide_env_values = true)]
    alertmanager: Vec<String>,
    #[command(flatten)]
    pub(crate) state: StateArgs,
    /// The least time between sends of one alert [default: 1m]
    #[arg(long, env = "NIGHTBELL_RESEND_DELAY", value_name = "DURATION")]
    resend_delay: Option<String>,
    /// What alerts link to, and $externalURL
    #[arg(long, env = "NIGHTBELL_EXTERNAL_URL", value_name = "URL")]
    external_url: Option<String>,
    /// A label for every alert that lacks it; repeatable [env: NIGHTBELL_EXTERNAL_LABEL, separated by commas]
    #[arg(long, value_name = "NAME=VALUE")]
    external_label: Vec<String>,
}

#[derive(Args)]
pub(crate) struct CheckArgs {
    #[command(flatten)]
    pub(crate) rules: RulePaths,
    #[command(flatten)]
    pub(crate) querier: QuerierArgs,
    /// Exit 1 on a warning too
    #[arg(long, env = "NIGHTBELL_STRICT")]
    pub(crate) strict: bool,
    /// Leave out the files and folders that match; repeatable
    #[arg(long, env = "NIGHTBELL_EXCLUDE", value_name = "GLOB", value_delimiter = ',', value_parser = Exclusion::parse)]
    pub(crate) exclude: Vec<Exclusion>,
    /// Turn off a warning; repeatable
    #[arg(long, env = "NIGHTBELL_IGNORE", value_name = "NAME", value_delimiter = ',', value_parser = PossibleValuesParser::new(warning_names()))]
    pub(crate) ignore: Vec<String>,
    /// The form of the report
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    pub(crate) format: Format,
}

#[derive(Args)]
pub(crate) struct EvalArgs {
    #[command(flatten)]
    pub(crate) ruler: RulerArgs,
    /// Evaluate every group at exactly this time (RFC 3339), rather than the groups that are due now
    #[arg(long, env = "NIGHTBELL_AT", value_name = "TIME")]
    pub(crate) at: Option<Timestamp>,
    /// Evaluate every group from a copy of the state, and store, send and write nothing
    #[arg(long, env = "NIGHTBELL_DRY_RUN")]
    pub(crate) dry_run: bool,
}

#[derive(Args)]
pub(crate) struct ServeArgs {
    #[command(flatten)]
    pub(crate) ruler: RulerArgs,
    /// Where the API and the web page listen
    #[arg(long, env = "NIGHTBELL_LISTEN", default_value = "127.0.0.1:9880", value_name = "ADDRESS", value_parser = address)]
    pub(crate) listen: SocketAddr,
}

#[derive(Args)]
pub(crate) struct RenderArgs {
    #[command(flatten)]
    pub(crate) rules: RulePaths,
    #[command(flatten)]
    pub(crate) config: ConfigArg,
}

#[derive(Args)]
pub(crate) struct TestArgs {
    /// A test file in promtool's format, or a folder that has some
    #[arg(required = true, value_name = "PATH")]
    pub(crate) files: Vec<PathBuf>,
    /// Run only the tests whose name matches; repeatable
    #[arg(long, env = "NIGHTBELL_RUN", value_name = "REGEX", value_parser = nightbell_template::go_regex::compile)]
    pub(crate) run: Vec<Regex>,
    /// Write a JUnit XML report there
    #[arg(long, env = "NIGHTBELL_JUNIT", value_name = "FILE")]
    pub(crate) junit: Option<PathBuf>,
    /// The Prometheus program that holds each test's series
    #[arg(long, env = "NIGHTBELL_PROMETHEUS", default_value = "prometheus", value_name = "FILE")]
    pub(crate) prometheus: PathBuf,
}

#[derive(Args)]
pub(crate) struct BacktestArgs {
    #[command(flatten)]
    pub(crate) rules: RulePaths,
    #[command(flatten)]
    pub(crate) querier: QuerierArgs,
    /// The start: RFC 3339, or a time ago such as 7d
    #[arg(long, env = "NIGHTBELL_FROM", value_name = "TIME", value_parser = when, allow_hyphen_values = true)]
    pub(crate) from: When,
    /// The end, written in the same way
    #[arg(long, env = "NIGHTBELL_TO", default_value = "now", value_name = "TIME", value_parser = when, allow_hyphen_values = true)]
    pub(crate) to: When,
    /// Query at every evaluation time, for a store whose range queries answer differently
    #[arg(long, env = "NIGHTBELL_INSTANT")]
    pub(crate) instant: bool,
    /// The form of the report
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    pub(crate) format: Format,
}

#[derive(Args)]
pub(crate) struct ExplainArgs {
    #[command(flatten)]
    pub(crate) rules: RulePaths,
    /// The alert's name, or the recorded metric's
    #[arg(long, env = "NIGHTBELL_RULE", value_name = "NAME")]
    pub(crate) rule: String,
    /// Only the rules of this group
    #[arg(long, env = "NIGHTBELL_GROUP", value_name = "NAME")]
    pub(crate) group: Option<String>,
    /// The evaluation time: RFC 3339, or a time ago such as 2h [default: now]
    #[arg(long, env = "NIGHTBELL_AT", value_name = "TIME", value_parser = when, allow_hyphen_values = true)]
    pub(crate) at: Option<When>,
    #[command(flatten)]
    pub(crate) querier: QuerierArgs,
    #[command(flatten)]
    pub(crate) state: StateArgs,
    /// The form of the explanation
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    pub(crate) format: Format,
}

#[derive(Args)]
pub(crate) struct AlertsArgs {
    #[command(flatten)]
    pub(crate) filter: crate::alerts::FilterArgs,
    #[command(flatten)]
    pub(crate) state: StateArgs,
    /// The base URL of an API to read, in place of the state
    #[arg(long, env = "NIGHTBELL_URL", value_name = "URL", hide_env_values = true)]
    pub(crate) url: Option<String>,
    /// Sign for AWS Lambda, as a function URL is without asking
    #[arg(long, env = "NIGHTBELL_SIGV4")]
    pub(crate) sigv4: bool,
    /// A file with the API's token; or put the token in NIGHTBELL_API_TOKEN
    #[arg(long, env = "NIGHTBELL_BEARER_TOKEN_FILE", value_name = "FILE", conflicts_with = "username")]
    pub(crate) bearer_token_file: Option<PathBuf>,
    /// The user name for basic authentication
    #[arg(long, env = "NIGHTBELL_USERNAME", value_name = "NAME")]
    pub(crate) username: Option<String>,
    /// A file with that user's password; or put the password in NIGHTBELL_API_PASSWORD
    #[arg(long, env = "NIGHTBELL_PASSWORD_FILE", value_name = "FILE", requires = "username")]
    pub(crate) password_file: Option<PathBuf>,
    /// List pending alerts too
    #[arg(long, env = "NIGHTBELL_ALL")]
    pub(crate) all: bool,
    /// The form of the list
    #[arg(long, env = "NIGHTBELL_FORMAT", default_value = "text")]
    pub(crate) format: Format,
}

/// A time that may be relative to the present.
#[derive(Clone, Copy)]
pub(crate) enum When {
    At(Timestamp),
    Ago(Duration),
}

impl When {
    pub(crate) fn at(self, now: Timestamp) -> Timestamp {
        match self {
            Self::At(time) => time,
            Self::Ago(span) => now - span,
        }
    }
}

/// Also takes `-7d` and `now-7d`, as other tools write it.
fn when(text: &str) -> Result<When, String> {
    let ago = if text == "now" { "0" } else { text.strip_prefix("now-").or(text.strip_prefix('-')).unwrap_or(text) };
    let parsed = ago.parse().map(When::Ago).or_else(|_| text.parse().map(When::At));
    parsed.map_err(|_| "write it as RFC 3339, such as 2026-01-31T09:30:00Z, or as a time ago, such as 7d".to_owned())
}

/// Takes a host name too, and `:9880` for every interface, as Prometheus does.
fn address(text: &str) -> Result<SocketAddr, String> {
    let text = if text.starts_with(':') { format!("0.0.0.0{text}") } else { text.to_owned() };
    let found =
        std::net::ToSocketAddrs::to_socket_addrs(&text).map_err(|error| format!("write it as HOST:PORT ({error})"));
    found?.next().ok_or_else(|| "the host has no address".to_owned())
}

impl StateArgs {
    /// Opening would create a missing file, and a mistyped name would then read as all being well.
    pub(crate) fn exists(&self) -> bool {
        self.state.contains("://") || std::fs::metadata(&self.state).is_ok_and(|file| file.len() > 0)
    }
}

impl ConfigArg {
    pub(crate) fn source(&self, overrides: Overrides) -> ConfigSource {
        ConfigSource::new(self.config.as_deref().filter(|location| !location.is_empty()), overrides)
    }
}

impl QuerierArgs {
    pub(crate) fn config_source(&self) -> ConfigSource {
        self.config.source(Overrides { querier: self.querier.clone(), ..Overrides::default() })
    }
}

impl RulerArgs {
    pub(crate) fn config_source(&self) -> ConfigSource {
        // A flag's value may hold commas, so only the variable is split at them.
        let from_variable = || Overrides::from_env().external_labels;
        self.querier.config.source(Overrides {
            querier: self.querier.querier.clone(),
            remote_write: self.remote_write.clone(),
            alertmanagers: self.alertmanager.clone(),
            resend_delay: self.resend_delay.clone(),
            external_url: self.external_url.clone(),
            external_labels: if self.external_label.is_empty() { from_variable() } else { self.external_label.clone() },
        })
    }
}
