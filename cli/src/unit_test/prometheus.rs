//! A Prometheus on loopback that lasts for one test. A new one is the only way to get an empty store at time zero.

use std::fs::File;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nightbell_series::{Duration, Labels, Timestamp};
use serde::Deserialize;
use serde::de::IgnoredAny;
use tempfile::TempDir;
use tokio::time::{Instant, sleep};

use super::compare::{Bucket, Value};
use super::wire::WriteRequest;

const START_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(60);
const REQUEST_TIMEOUT: std::time::Duration = std::time::Duration::from_secs(120);
const POLL: std::time::Duration = std::time::Duration::from_millis(10);
const FLAGS: [&str; 6] = [
    // It picks the port itself, so a test can never reach some other server that took the port first.
    "--web.listen-address=127.0.0.1:0",
    "--web.enable-remote-write-receiver",
    "--enable-feature=native-histograms",
    "--log.format=json",
    // It refuses a sample that is half a block older than the newest.
    "--storage.tsdb.min-block-duration=290y",
    "--storage.tsdb.max-block-duration=290y",
];

pub(super) struct Prometheus {
    pub(super) url: String,
    client: reqwest::Client,
    process: Child,
    /// Removed after the process has ended, as fields drop last.
    folder: TempDir,
}

impl Drop for Prometheus {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}

impl Prometheus {
    /// `evaluation_interval` is the step of a subquery that gives none.
    pub(super) async fn start(program: &Path, evaluation_interval: Duration) -> Result<Self, String> {
        let client = reqwest::Client::builder().no_proxy().tls_certs_only([]).timeout(REQUEST_TIMEOUT).build();
        let client = client.map_err(|error| error.to_string())?;
        let prepare = || -> std::io::Result<_> {
            let folder = TempDir::with_prefix("nightbell-test-")?;
            let config = format!("global: {{evaluation_interval: {evaluation_interval}}}");
            std::fs::write(folder.path().join("config"), config)?;
            Ok((File::create(folder.path().join("log"))?, folder))
        };
        let (log, folder) = prepare().map_err(|error| format!("cannot make a temporary folder: {error}"))?;
        let mut command = Command::new(program);
        command.args(FLAGS).stdin(Stdio::null()).stdout(Stdio::null()).stderr(log);
        command.arg("--config.file").arg(folder.path().join("config"));
        command.arg("--storage.tsdb.path").arg(folder.path().join("data"));
        let process = command.spawn().map_err(|error| {
            format!("cannot run {}: {error}. Put Prometheus on PATH, or give --prometheus FILE", program.display())
        })?;
        let mut server = Self { url: String::new(), client, process, folder };
        let give_up = Instant::now() + START_TIMEOUT;
        loop {
            let ended = !matches!(server.process.try_wait(), Ok(None));
            let log = std::fs::read_to_string(server.folder.path().join("log")).unwrap_or_default();
            if ended || Instant::now() > give_up {
                let last = log.lines().last().unwrap_or("it said nothing");
                return Err(format!("{} did not start as Prometheus does: {last}", program.display()));
            }
            if let Some(port) = log.lines().find_map(listening_port) {
                server.url = format!("http://127.0.0.1:{port}");
                let ready = server.client.get(format!("{}/-/ready", server.url)).send().await;
                if ready.is_ok_and(|answer| answer.status().is_success()) {
                    return Ok(server);
                }
            }
            sleep(POLL).await;
        }
    }

    pub(super) async fn write(&self, request: &WriteRequest) -> Result<(), String> {
        let body = snap::raw::Encoder::new().compress_vec(request.bytes()).map_err(|error| error.to_string())?;
        let post = self.client.post(format!("{}/api/v1/write", self.url)).body(body);
        let post = post.header("Content-Type", "application/x-protobuf").header("Content-Encoding", "snappy");
        let answer = post.send().await.map_err(|error| error.to_string())?;
        if answer.status().is_success() {
            return Ok(());
        }
        Err(format!("Prometheus refused the input series: {}", answer.text().await.unwrap_or_default().trim()))
    }

    /// Unlike a rule's query, it keeps the buckets of histograms.
    pub(super) async fn query(&self, expr: &str, at: Timestamp) -> Result<Vec<(Labels, Value)>, String> {
        let form = [("query", expr), ("time", &at.seconds().to_string())];
        let answer = self.client.post(format!("{}/api/v1/query", self.url)).form(&form).send().await;
        let answer = answer.map_err(|error| error.to_string())?.json().await.map_err(|error| error.to_string())?;
        let data = match answer {
            Answer { data: Some(data), error: None } => data,
            Answer { error, .. } => return Err(error.unwrap_or_default()),
        };
        let rows: Result<Vec<Row>, _> = match &*data.result_type {
            "vector" => serde_json::from_value(data.result),
            "scalar" => serde_json::from_value(serde_json::json!([{"metric": {}, "value": data.result}])),
            other => return Err(format!("the result is a {other}, not a vector or a scalar")),
        };
        Ok(rows.map_err(|error| error.to_string())?.into_iter().map(Row::sample).collect())
    }
}

fn listening_port(line: &str) -> Option<u16> {
    let entry: serde_json::Value = serde_json::from_str(line).ok()?;
    entry["address"].as_str()?.strip_prefix("127.0.0.1:")?.parse().ok().filter(|port| *port != 0)
}

#[derive(Deserialize)]
struct Answer {
    data: Option<Data>,
    error: Option<String>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Data {
    result_type: String,
    result: serde_json::Value,
}

#[derive(Deserialize)]
struct Row {
    metric: Labels,
    value: Option<(IgnoredAny, Number)>,
    histogram: Option<(IgnoredAny, ShownHistogram)>,
}

#[derive(Deserialize)]
struct ShownHistogram {
    count: Number,
    sum: Number,
    #[serde(default)]
    buckets: Vec<(IgnoredAny, Number, Number, Number)>,
}

#[derive(Deserialize)]
#[serde(try_from = "String")]
struct Number(f64);

impl TryFrom<String> for Number {
    type Error = std::num::ParseFloatError;

    fn try_from(text: String) -> Result<Self, Self::Error> {
        text.parse().map(Self)
    }
}

impl Row {
    fn sample(self) -> (Labels, Value) {
        let Some((_, ShownHistogram { count, sum, buckets })) = self.histogram else {
            return (self.metric, Value::Float(self.value.map_or(f64::NAN, |(_, value)| value.0)));
        };
        let buckets =
            buckets.into_iter().map(|(_, lower, upper, n)| Bucket { lower: lower.0, upper: upper.0, count: n.0 });
        (self.metric, Value::Histogram { count: count.0, sum: sum.0, buckets: buckets.collect() })
    }
}
