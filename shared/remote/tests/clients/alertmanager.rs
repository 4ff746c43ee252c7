//! Delivery to Alertmanager replicas that work, refuse, hang or are down.

use nightbell_remote::{AlertmanagerSet, Alertmanagers, Receipt, RelabelConfig};
use nightbell_series::{Duration, Labels};
use serde_json::json;

use crate::fake::{Fake, Seen, closed_port, reply, silence};
use crate::fixtures::{assert_mentions, endpoint, firing, labels, no_aws, numbered, yaml};
use crate::servers::Server;

fn replicas(urls: &[&str], external: &str, relabelling: &str) -> AlertmanagerSet {
    let configs: Vec<_> = urls.iter().map(|url| endpoint(url, "timeout: 1h")).collect();
    let rules: Vec<RelabelConfig> = yaml(&format!("[{relabelling}]"));
    AlertmanagerSet::new(&configs, labels(external), &rules, &no_aws()).unwrap()
}

async fn send(set: &AlertmanagerSet, count: usize) -> Receipt {
    set.send(&firing(&numbered("alertname=A", count), &Labels::default())).await
}

fn ids(seen: &Seen) -> Vec<usize> {
    let alerts = seen.json();
    alerts.as_array().unwrap().iter().map(|alert| alert["labels"]["id"].as_str().unwrap().parse().unwrap()).collect()
}

fn all_ids(requests: &[Seen]) -> Vec<usize> {
    let mut ids: Vec<usize> = requests.iter().flat_map(ids).collect();
    ids.sort_unstable();
    ids
}

#[tokio::test]
async fn a_real_alertmanager_holds_each_alert_as_given_until_it_resolves() {
    let server = Server::alertmanager(None).await;
    let set = replicas(&[&server.url], "cluster=prod,id=external", "");
    let (sets, text) = (numbered("alertname=A", 2), "é \"q\" \\ </b>\n\t\u{1}\u{1f514}");
    let annotations = Labels::from_pairs([("summary", text)]);
    let mut alerts = firing(&sets, &annotations);
    alerts[1].starts_at = alerts[1].starts_at - Duration::MINUTE;
    assert_eq!(set.send(&alerts).await, Receipt::default());

    for (id, alert) in alerts.iter().enumerate() {
        let held = &server.json(&format!("/api/v2/alerts?filter=id%3D{id}")).await[0];
        assert_eq!(held["labels"], json!({"alertname": "A", "cluster": "prod", "id": id.to_string()}));
        assert_eq!((&held["annotations"], &held["generatorURL"]), (&json!(annotations), &json!(alert.generator_url)));
        assert_eq!((&held["startsAt"], &held["endsAt"]), (&json!(alert.starts_at), &json!(alert.ends_at)));
    }
    alerts.iter_mut().for_each(|alert| alert.ends_at = alert.starts_at + Duration::from_secs(1));
    assert_eq!(set.send(&alerts).await, Receipt::default());
    assert_eq!(server.json("/api/v2/alerts").await, json!([]));
}

#[tokio::test]
async fn alerts_that_a_real_alertmanager_refuses_do_not_block_the_rest() {
    let server = Server::alertmanager(None).await;
    let (sets, none) = (numbered("alertname=A", 300), Labels::default());
    let mut alerts = firing(&sets, &none);
    alerts[5].ends_at = alerts[5].starts_at - Duration::MINUTE;
    alerts[290].generator_url = "not a URL";

    let receipt = replicas(&[&server.url], "", "").send(&alerts).await;
    assert_eq!((receipt.failed, receipt.refused), (vec![], vec![5, 290]));
    assert_eq!(server.json("/api/v2/alerts").await.as_array().unwrap().len(), 298);
}

#[tokio::test]
async fn every_replica_gets_every_alert_in_batches_with_a_length() {
    let fakes = [Fake::always(200, "").await, Fake::always(200, "").await];
    let set = replicas(&[&fakes[0].url, &fakes[1].url], "", "");
    assert_eq!(send(&set, 0).await, Receipt::default());
    assert_eq!(send(&set, 1500).await, Receipt::default());
    for (fake, stats) in fakes.iter().zip(set.stats()) {
        let seen = fake.take();
        assert_eq!((seen.len(), all_ids(&seen)), (6, (0..1500).collect()));
        assert!(seen.iter().all(|request| request.header("content-length") == request.body.len().to_string()));
        assert_eq!(stats.url, format!("{}/api/v2/alerts", fake.url));
        assert_eq!((stats.sent, stats.errors, stats.dropped, stats.latency_count), (1500, 0, 0, 6));
    }
}

#[tokio::test]
async fn replicas_that_hang_or_are_down_do_not_hold_up_the_one_that_works() {
    let (hanging, failing) = (Fake::start(|_| silence()).await, Fake::always(404, "").await);
    let (working, (closed, _socket)) = (Fake::always(200, "").await, closed_port());
    let set = replicas(&[&hanging.url, &failing.url, &closed, &working.url], "", "");

    assert_eq!(send(&set, 3000).await, Receipt::default());
    assert_eq!(all_ids(&working.take()).len(), 3000);
    assert_eq!((hanging.take().len(), failing.take().len()), (4, 4), "only the batches that were in flight");
    let totals: Vec<_> = set.stats().iter().map(|stats| (stats.sent, stats.errors, stats.dropped)).collect();
    assert_eq!(totals, [(1024, 1024, 0), (3000, 3000, 0), (3000, 3000, 0), (3000, 0, 0)]);
}

#[tokio::test]
async fn an_alert_fails_only_if_no_replica_took_it() {
    let taking = |first: usize| Fake::start(move |seen| reply(if ids(seen)[0] == first { 200 } else { 403 }, ""));
    let (one, other) = (taking(0).await, taking(512).await);
    let receipt = send(&replicas(&[&one.url, &other.url], "", ""), 600).await;
    assert_eq!((receipt.failed, receipt.refused), ((256..512).collect(), vec![]));
    assert_mentions(&receipt.error.unwrap(), &format!("{}/api/v2/alerts answered 403", other.url));
}

#[tokio::test]
async fn a_replica_that_refuses_everything_does_not_cut_off_the_others() {
    let refusing = Fake::always(400, "").await;
    let mut tries = 0;
    let late = Fake::start(move |_| {
        tries += 1;
        if tries < 3 { reply(503, "").header("retry-after", "1") } else { reply(200, "") }
    });
    assert_eq!(send(&replicas(&[&refusing.url, &late.await.url], "", ""), 2).await, Receipt::default());
}

#[tokio::test]
async fn batches_are_halved_to_fit_a_size_limit() {
    let fits = |seen: &Seen| ids(seen).len() <= 40 && !ids(seen).contains(&77);
    let fake = Fake::start(move |seen| reply(if fits(seen) { 200 } else { 413 }, "")).await;
    let receipt = send(&replicas(&[&fake.url], "", ""), 600).await;
    assert_eq!((receipt.failed, receipt.refused), (vec![], vec![77]));
    let taken: Vec<Seen> = fake.take().into_iter().filter(fits).collect();
    assert_eq!(all_ids(&taken), (0..600).filter(|&id| id != 77).collect::<Vec<_>>());
}

#[tokio::test]
async fn alerts_that_a_422_may_have_taken_down_with_it_stay_owed() {
    let fake = Fake::always(422, "").await;
    let receipt = send(&replicas(&[&fake.url], "", ""), 256).await;
    assert_eq!((receipt.failed.len(), receipt.refused.len(), fake.take().len()), (256, 0, 1 + 128));
}

#[tokio::test]
async fn relabelling_sees_external_labels_and_a_dropped_alert_counts_as_taken() {
    let fake = Fake::always(404, "").await;
    let rules = "{source_labels: [id, cluster], regex: '[02];prod', action: drop}, {action: labeldrop, regex: replica}";
    let receipt = send(&replicas(&[&fake.url], "cluster=prod,replica=a", rules), 4).await;
    assert_eq!(receipt.failed, [1, 3]);
    assert_eq!(fake.only().json()[1]["labels"], json!({"alertname": "A", "cluster": "prod", "id": "3"}));

    assert_eq!(send(&replicas(&[&fake.url], "", "{action: drop}"), 4).await, Receipt::default());
    assert!(fake.take().is_empty());
}
