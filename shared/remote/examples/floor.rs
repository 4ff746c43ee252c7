//! The least that any ruler must spend on one evaluation of the benchmark: `floor ALERTS` prints it as JSON.
//!
//! It parses the querier's answer and sends the samples and alerts, with no templates, state or commit.

use std::error::Error;

use axum::body::Bytes;
use axum::routing::post;
use nightbell_remote::{
    AlertmanagerSet, Alertmanagers, Aws, EndpointConfig, HttpQuerier, OutgoingAlert, OutgoingSample, Querier, Receiver,
    RemoteWriter,
};
use nightbell_series::{Labels, Timestamp};

const ROUNDS: u32 = 10;
const AT: Timestamp = Timestamp::from_secs(1_767_225_600);
const SERIES: [&[(&str, &str)]; 2] =
    [&[("__name__", "ALERTS"), ("alertstate", "firing")], &[("__name__", "ALERTS_FOR_STATE")]];

fn series(number: u64) -> Labels {
    Labels::from_pairs([
        ("cluster", format!("production-{}", number % 4)),
        ("instance", format!("host-{number:06}.example.com:9100")),
        ("job", "job-0".into()),
        ("namespace", format!("team-{}", number % 50)),
        ("pod", format!("worker-{:08x}", (number * 2_654_435_761) as u32)),
        ("zone", "eu-west-1a".into()),
    ])
}

/// Starts a querier and sinks on another thread, whose time is not counted.
fn start_servers(answer: Bytes) -> Result<String, Box<dyn Error>> {
    let listener = std::net::TcpListener::bind("127.0.0.1:0")?;
    listener.set_nonblocking(true)?;
    let url = format!("http://{}", listener.local_addr()?);
    let routes = axum::Router::new().route("/api/v1/query", post(async move || answer)).fallback(async |_: Bytes| ());
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    std::thread::spawn(move || {
        runtime.block_on(async { axum::serve(tokio::net::TcpListener::from_std(listener)?, routes).await })
    });
    Ok(url)
}

fn thread_seconds() -> Result<f64, Box<dyn Error>> {
    let statistics = std::fs::read_to_string("/proc/thread-self/schedstat")?;
    Ok(statistics.split(' ').next().unwrap_or_default().parse::<f64>()? / 1e9)
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Box<dyn Error>> {
    let count: u64 = std::env::args().nth(1).ok_or("usage: floor ALERTS")?.parse()?;
    let result = (0..count)
        .map(|n| serde_json::json!({"metric": series(n), "value": [AT.seconds(), format!("312.{}", n % 999)]}));
    let result = serde_json::Value::from_iter(result);
    let answer = format!(r#"{{"status":"success","data":{{"resultType":"vector","result":{result}}}}}"#);
    let (endpoint, aws) = (EndpointConfig::from_url(&start_servers(answer.into())?)?, Aws::from_env());
    let querier = HttpQuerier::new(&endpoint, &aws)?;
    let receiver = RemoteWriter::new(&endpoint, Labels::default(), &aws)?;
    let alertmanagers = AlertmanagerSet::new(&[endpoint], Labels::default(), &[], &aws)?;

    let own = [("alertname", "Overloaded0"), ("owner", "team-10-on-call")];
    let labels: Vec<Labels> = (0..count).map(|number| series(number).with(own)).collect();
    let annotations = Labels::from_pairs([
        ("description", "The load of worker-9e3779b1 in eu-west-1a is 312.1"),
        ("runbook_url", "https://runbooks.example.com/overloaded"),
        ("summary", "host-000001.example.com:9100 is overloaded"),
    ]);
    let generator_url =
        "http://127.0.0.1:9090/graph?g0.expr=load%7Bjob%3D%22job-0%22%7D+%2B+time%28%29+%25+600+%3E+0&g0.tab=1";
    let alert = |labels| OutgoingAlert { labels, annotations: &annotations, starts_at: AT, ends_at: AT, generator_url };
    let alerts: Vec<_> = labels.iter().map(alert).collect();
    let samples =
        labels.iter().flat_map(|labels| SERIES.map(|overrides| OutgoingSample { labels, overrides, value: 1.0 }));
    let samples: Vec<_> = samples.collect();

    let start = thread_seconds()?;
    for _ in 0..ROUNDS {
        assert_eq!(querier.instant("load", AT).await?.len(), labels.len());
        assert_eq!((receiver.write(AT, &samples).await.error, alertmanagers.send(&alerts).await.error), (None, None));
    }
    println!(r#"{{"cpu_seconds": {}}}"#, (thread_seconds()? - start) / f64::from(ROUNDS));
    Ok(())
}
