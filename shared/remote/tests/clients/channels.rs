//! Webhooks, and the answers that they share with Slack.

use nightbell_remote::{AlertmanagerSet, Alertmanagers, ChannelError, Message, channel};
use nightbell_series::Labels;
use serde_json::json;

use crate::fake::{Fake, Seen, reply};
use crate::fixtures::{endpoint, eventually, firing, labels, message, no_aws, numbered, yaml};
use crate::servers::Server;

async fn send(kind: &str, url: &str, message: &Message<'_>) -> Result<(), ChannelError> {
    let config = yaml(&format!("{kind}: {{url: '{url}/hooks/hunter2'}}"));
    channel("ops", &config, labels("cluster=prod"), "http://metrics.example", &no_aws()).unwrap().send(message).await
}

async fn posted(kind: &str, message: &Message<'_>) -> Seen {
    let fake = Fake::always(200, "ok").await;
    send(kind, &fake.url, message).await.unwrap();
    fake.only()
}

#[tokio::test]
async fn the_webhook_payload_is_the_one_that_alertmanager_sends() {
    let (sets, annotations) = (numbered("alertname=Disk,team=é", 2), labels("summary=full"));
    let mut alerts = firing(&sets, &annotations);
    // Go leaves out trailing zeros.
    let start = "2024-01-01T00:00:00.123Z".parse().unwrap();
    alerts.iter_mut().for_each(|alert| alert.starts_at = start);
    let ours = posted("webhook", &message("Disk", &alerts)).await;
    assert_eq!((ours.header("idempotency-key"), ours.header("content-type")), ("00c0ffee", "application/json"));

    let receiver = Fake::always(200, "").await;
    let server = Server::alertmanager(Some(&receiver.url)).await;
    let set = AlertmanagerSet::new(&[endpoint(&server.url, "")], labels("cluster=prod"), &[], &no_aws()).unwrap();
    // One alert, since Alertmanager may notify before it has seen a second.
    set.send(&alerts[..1]).await;
    let mut theirs = eventually("a notification", async || receiver.take().pop()).await.json();
    let single = posted("webhook", &message("Disk", &alerts[..1])).await.json();
    // Later versions add fields to version 4.
    theirs.as_object_mut().unwrap().retain(|name, _| !["notification_reason", "routeLabels"].contains(&name.as_str()));
    assert_eq!(single, theirs);
    assert_eq!(ours.json()["commonLabels"], json!({"alertname": "Disk", "cluster": "prod", "team": "é"}));
}

#[tokio::test]
async fn a_resolved_alert_has_its_end_and_what_is_left_out_is_counted() {
    let (sets, none) = (numbered("alertname=A", 1), Labels::default());
    let alerts = firing(&sets, &none);
    let resolved = Message { resolved: &alerts, more_resolved: 3, ..message("A", &[]) };
    let payload = posted("webhook", &resolved).await.json();
    assert_eq!((&payload["status"], &payload["truncatedAlerts"]), (&json!("resolved"), &json!(3)));
    assert_eq!(payload["alerts"][0]["status"], "resolved");
    assert_eq!(payload["alerts"][0]["endsAt"], json!(alerts[0].ends_at));
    assert_eq!(posted("webhook", &Message { more_firing: 1, ..resolved }).await.json()["status"], "firing");
}

#[tokio::test]
async fn a_webhook_is_cut_to_size_and_one_huge_alert_crowds_out_no_other() {
    let sets = numbered("alertname=A", 200);
    let [large, huge] = [10_000, 2_000_000].map(|size| labels(&format!("text={}", "x".repeat(size))));
    let mut alerts = firing(&sets, &large);
    alerts[0].annotations = &huge;
    let seen = posted("webhook", &message("A", &alerts)).await;
    let shown = seen.json()["alerts"].as_array().unwrap().len();
    assert!((985_000..=1_000_000).contains(&seen.body.len()));
    assert_eq!(seen.json()["truncatedAlerts"], 200 - shown);
}

#[tokio::test]
async fn only_a_verdict_on_the_message_refuses_it_and_errors_hide_the_path() {
    for (status, refused) in
        [(400, true), (413, true), (422, true), (302, false), (403, false), (404, false), (500, false)]
    {
        let fake =
            Fake::start(move |seen| reply(status, seen.uri.to_string()).header("location", seen.uri.path())).await;
        for kind in ["webhook", "slack"] {
            let error = send(kind, &fake.url, &message("A", &[])).await.unwrap_err();
            assert_eq!(matches!(error, ChannelError::Refused(_)), refused, "{error}");
            assert!(error.to_string().starts_with(&fake.url) && !error.to_string().contains("hunter2"), "{error}");
        }
    }
}
