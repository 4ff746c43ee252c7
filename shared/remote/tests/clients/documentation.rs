//! The examples in the manual work.

use std::collections::BTreeMap;

use nightbell_remote::{
    AlertmanagerSet, Alertmanagers, Bulletin, ChannelConfig, EndpointConfig, HttpQuerier, OutgoingAlert, Querier,
    Receipt, RelabelConfig, RemoteWriter, Tidings, channel, linked_channel,
};
use nightbell_series::{Labels, STALE_MARKER, Sample};
use regex::Regex;
use serde::Deserialize;
use serde_json::Value;

use crate::authentication::assert_botocore_agrees;
use crate::fake::{Fake, NO_SERIES, Seen, reply};
use crate::fixtures::{ask, aws_at, eventually, firing, labels, no_aws, now, write, yaml};
use crate::servers::Server;

const CONFIGURATION: &str = include_str!("../../../../docs/configuration.md");
const METRIC_STORES: &str = include_str!("../../../../docs/metric-stores.md");
pub(crate) const NOTIFICATIONS: &str = include_str!("../../../../docs/notifications.md");
const OTHER_RULERS: &str = include_str!("../../../../docs/other-rulers.md");

/// The parts of the configuration that this crate reads.
#[derive(Default, Deserialize)]
#[serde(default)]
struct Example {
    querier: Option<EndpointConfig>,
    datasources: BTreeMap<String, EndpointConfig>,
    remote_write: Option<EndpointConfig>,
    alertmanagers: Vec<EndpointConfig>,
    alert_relabel_configs: Vec<RelabelConfig>,
    channels: BTreeMap<String, ChannelConfig>,
}

pub(crate) fn blocks<'a>(text: &'a str, language: &str) -> Vec<&'a str> {
    text.split("```").skip(1).step_by(2).filter_map(|block| block.strip_prefix(language)).collect()
}

/// An example from a store's section, with every server replaced by `url` and every stored secret by `token`.
fn example(section: &str, index: usize, url: &str) -> Example {
    let (_, text) = METRIC_STORES.split_once(&format!("\n## {section}\n")).unwrap();
    let text = Regex::new(r"https?://[^/\s]+").unwrap().replace_all(blocks(text, "yaml")[index], url);
    yaml(&Regex::new(r"\{secrets_manager: .*\}").unwrap().replace_all(&text, "token"))
}

#[test]
fn every_example_loads() {
    for page in [CONFIGURATION, METRIC_STORES, NOTIFICATIONS, OTHER_RULERS] {
        assert!(!blocks(page, "yaml").is_empty());
        for example in blocks(page, "yaml").into_iter().map(yaml::<Example>) {
            for config in example.querier.iter().chain(example.datasources.values()).chain(&example.remote_write) {
                HttpQuerier::new(config, &no_aws()).unwrap();
            }
            let Example { alertmanagers, alert_relabel_configs, channels, .. } = example;
            AlertmanagerSet::new(&alertmanagers, Labels::default(), &alert_relabel_configs, &no_aws()).unwrap();
            for (name, config) in channels {
                linked_channel(&name, &config, Labels::default(), &crate::news::links(), &no_aws()).unwrap();
            }
        }
    }
}

async fn round_trip(section: &str, server: Server) {
    let example = example(section, 0, &server.url);
    let querier = HttpQuerier::new(&example.querier.unwrap(), &no_aws()).unwrap();
    let writer = RemoteWriter::new(&example.remote_write.unwrap(), Labels::default(), &no_aws()).unwrap();
    let series = [labels("__name__=job:up:sum,job=é")];
    for (value, expected) in [(1.5, vec![Sample::new(series[0].clone(), 1.5)]), (STALE_MARKER, vec![])] {
        let at = now();
        assert_eq!(write(&writer, at, &series, value).await, Receipt::default());
        let shows = async || (querier.instant("job:up:sum", at).await.unwrap() == expected).then_some(());
        eventually("the write to show at its own time", shows).await;
    }
}

#[tokio::test]
async fn the_prometheus_example_reads_what_it_writes() {
    round_trip("Prometheus", Server::prometheus().await).await;
}

#[tokio::test]
async fn the_victoriametrics_example_reads_what_it_writes() {
    round_trip("VictoriaMetrics", Server::victoria_metrics().await).await;
    let seen = requests("VictoriaMetrics", 0).await;
    assert_eq!(uris(&seen), ["/api/v1/query?deny_partial_response=1&nocache=1", "/api/v1/write"]);
}

/// The query, the write and any alert that an example sends to a stand-in.
async fn requests(section: &str, index: usize) -> Vec<Seen> {
    let fake = Fake::always(200, NO_SERIES).await;
    let (example, aws, none) = (example(section, index, &fake.url), aws_at(&fake.url), Labels::default());
    let series = [labels("__name__=m")];
    ask(&HttpQuerier::new(&example.querier.unwrap(), &aws).unwrap()).await.unwrap();
    let writer = RemoteWriter::new(&example.remote_write.unwrap(), none.clone(), &aws).unwrap();
    assert_eq!(write(&writer, now(), &series, 1.0).await, Receipt::default());
    let alertmanagers = AlertmanagerSet::new(&example.alertmanagers, none.clone(), &[], &aws).unwrap();
    assert_eq!(alertmanagers.send(&firing(&series, &none)).await, Receipt::default());
    fake.take()
}

fn uris(seen: &[Seen]) -> Vec<String> {
    seen.iter().map(|request| request.uri.to_string()).collect()
}

fn headers<'a>(seen: &'a [Seen], name: &str) -> Vec<&'a str> {
    seen.iter().map(|request| request.header(name)).collect()
}

#[tokio::test]
async fn the_amazon_example_signs_every_request() {
    let seen = requests("Amazon Managed Prometheus", 0).await;
    let paths = ["api/v1/query", "api/v1/remote_write", "alertmanager/api/v2/alerts"];
    assert_eq!(uris(&seen), paths.map(|path| format!("/workspaces/ws-example/{path}")));
    assert_botocore_agrees(&seen.into_iter().map(|request| (request, "us-east-1", "aps")).collect::<Vec<_>>());
}

#[tokio::test]
async fn the_mimir_examples_name_the_tenant_and_read_their_writes() {
    let seen = requests("Mimir and Grafana Cloud", 0).await;
    assert_eq!(uris(&seen), ["/prometheus/api/v1/query", "/api/v1/push", "/alertmanager/api/v2/alerts"]);
    assert_eq!(headers(&seen, "x-scope-orgid"), ["team-a"; 3]);
    assert_eq!(headers(&seen, "x-read-consistency"), ["strong", "", ""]);

    let seen = requests("Mimir and Grafana Cloud", 1).await;
    assert_eq!(uris(&seen), ["/api/prom/api/v1/query", "/api/prom/push"]);
    assert_eq!(headers(&seen, "authorization"), ["Basic MTIzNDU2OnRva2Vu"; 2]);
}

#[tokio::test]
async fn the_thanos_example_forbids_partial_responses() {
    let seen = requests("Thanos", 0).await;
    assert_eq!(uris(&seen), ["/api/v1/query?partial_response=false", "/api/v1/receive"]);
    assert_eq!(headers(&seen, "thanos-tenant"), ["", "team-a"]);
}

#[tokio::test]
async fn the_cloudwatch_example_signs_its_queries_and_retries_when_throttled() {
    let seen = requests("CloudWatch", 0).await;
    assert_eq!(uris(&seen), ["/api/v1/query", "/api/v1/write"]);
    assert_botocore_agrees(&Vec::from_iter(seen.into_iter().take(1).map(|query| (query, "us-east-1", "monitoring"))));

    let mut statuses = [422, 200].into_iter();
    let fake = Fake::start(move |_| reply(statuses.next().unwrap(), NO_SERIES)).await;
    let querier = HttpQuerier::new(&example("CloudWatch", 0, &fake.url).querier.unwrap(), &aws_at(&fake.url));
    assert_eq!(ask(&querier.unwrap()).await, Ok(vec![]));
}

#[tokio::test]
async fn the_loki_example_asks_below_its_own_path() {
    for suffix in ["", "/loki/"] {
        let fake = Fake::always(200, NO_SERIES).await;
        let example = example("Loki", 0, &format!("{}{suffix}", fake.url));
        ask(&HttpQuerier::new(&example.datasources["logs"], &no_aws()).unwrap()).await.unwrap();
        let seen = fake.take();
        assert_eq!((uris(&seen), headers(&seen, "x-scope-orgid")), (vec!["/loki/api/v1/query".into()], vec!["team-a"]));
    }
}

#[tokio::test]
async fn the_webhook_example_is_what_is_sent() {
    let shown: Value = serde_json::from_str(blocks(NOTIFICATIONS, "json")[0]).unwrap();
    let (sets, annotations) = ([labels("alertname=DiskFull,instance=db-1")], labels("summary=db-1 is nearly full"));
    let alert = OutgoingAlert {
        starts_at: "2026-01-31T09:30:00Z".parse().unwrap(),
        generator_url: shown["alerts"][0]["generatorURL"].as_str().unwrap(),
        ..firing(&sets, &annotations)[0]
    };
    let fake = Fake::always(200, "").await;
    let config = yaml(&format!("webhook: {{url: '{}'}}", fake.url));
    let tickets = channel("tickets", &config, Labels::default(), "https://metrics.example.com", &no_aws()).unwrap();
    let alerts = &[Tidings { alert, external_labels: None, value: Some(0.97), resolved: false, reason: None }];
    let until = tokio::time::Instant::now() + std::time::Duration::from_secs(60);
    tickets.tell(&Bulletin { key: "00", rule: "DiskFull", alerts }, until).await.unwrap();
    assert_eq!(fake.only().json(), shown);
}
