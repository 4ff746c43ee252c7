//! PagerDuty's events, against the fields and limits that its API publishes.

use std::sync::Arc;

use nightbell_remote::{Arrival, Channel, Message, Situation, channel};
use serde_json::{Value, json};

use crate::fake::{Fake, Seen, reply};
use crate::fixtures::{assert_mentions, firing, labels, message, no_aws, yaml};
use crate::news::{Alert, SOURCE, awkward, end, links, outlet, page, report, situation};

const KEY: &str = "0123456789abcdef0123456789abcdef";

fn pager(fake: &Fake) -> Arc<dyn Channel> {
    outlet("pagerduty", fake, &format!("routing_key: '{KEY}'"), &links())
}

fn valid_event(seen: &Seen) -> Value {
    let event = seen.json();
    let has = |text: &Value, most| (1..=most).contains(&text.as_str().unwrap().trim().len());
    assert!(seen.body.len() <= 512_000 && event["routing_key"] == KEY && has(&event["dedup_key"], 255));
    if event["event_action"] != "resolve" {
        let payload = &event["payload"];
        assert_eq!(event["event_action"], "trigger");
        assert!(
            has(&payload["summary"], 1024) && has(&payload["source"], 255) && payload["custom_details"].is_object()
        );
        assert!(["critical", "error", "warning", "info"].contains(&payload["severity"].as_str().unwrap()));
        assert!(
            event["links"].as_array().unwrap().iter().all(|link| link["href"].as_str().unwrap().starts_with("http"))
        );
    }
    event
}

async fn events(alerts: &[Alert], situation: Situation<'_>) -> Vec<Value> {
    let fake = Fake::always(202, r#"{"status":"success"}"#).await;
    report(&*pager(&fake), alerts, situation).await.unwrap();
    fake.take().iter().map(valid_event).collect()
}

#[tokio::test]
async fn a_trigger_says_what_and_where_and_links_to_more() {
    let alert = page("instance=db-1,job=node", "summary=db-1 is\nfull,runbook_url=https://wiki.example/disk");
    let event = events(&[alert], situation(3)).await.remove(0);
    let text = "Firing since 2026-01-31T09:30:00.000Z\nalertname=Disk, cluster=prod, instance=db-1, job=node\n\
                summary: db-1 is\nfull\nrunbook_url: https://wiki.example/disk";
    let payload = json!({
        "summary": "Disk: db-1 is full (and 2 more)", "severity": "critical", "source": "db-1",
        "timestamp": "2026-01-31T09:30:00.000Z", "class": "Disk", "component": "node",
        "custom_details": {"firing": 3, "alerts": [text], "not_listed": 0},
    });
    assert_eq!(event["payload"], payload);
    assert_eq!(event["links"][0], json!({"text": "Runbook", "href": "https://wiki.example/disk"}));
    assert_eq!(event["links"][3], json!({"text": "Source", "href": SOURCE}));
}

#[tokio::test]
async fn one_incident_is_opened_by_pages_and_closed_only_by_the_last_end() {
    let key = events(&[page("id=1", "")], situation(1)).await[0]["dedup_key"].clone();
    for (alerts, firing, actions) in [
        (vec![page("id=2", "")], 2, &["trigger"][..]),
        (vec![end("id=1", "")], 1, &[]),
        (vec![page("id=3", ""), end("id=2", "")], 1, &["trigger"]),
        (vec![end("id=3", "")], 0, &["resolve"]),
        // Pages whose alerts ended before they could be sent.
        (vec![page("id=4", "")], 0, &["trigger"]),
        (vec![page("id=4", ""), end("id=3", "")], 0, &["trigger"]),
        (vec![page("id=4", ""), end("id=4", "")], 0, &["trigger", "resolve"]),
    ] {
        let sent = events(&alerts, situation(firing)).await;
        assert_eq!(Vec::from_iter(sent.iter().map(|event| event["event_action"].as_str().unwrap())), actions);
        assert!(sent.iter().all(|event| event["dedup_key"] == key));
    }
}

#[tokio::test]
async fn other_rules_and_other_rulers_have_other_incidents() {
    let keys = async |alert, situation| {
        Vec::from_iter(events(&[alert], situation).await.iter().map(|event| event["dedup_key"].clone()))
    };
    let elsewhere = |alert| Alert { external_labels: Some(labels("cluster=test")), ..alert };
    let (own, other) = (keys(page("", ""), situation(1)).await, keys(elsewhere(page("", "")), situation(1)).await);
    assert_ne!(own, other);
    assert_ne!(own, keys(page("", ""), Situation { identity: "ff", ..situation(1) }).await);
    // After a change of external labels, the last end closes the incidents of both.
    assert_eq!(keys(elsewhere(end("", "")), situation(0)).await, [own, other].concat());
}

#[tokio::test]
async fn the_most_urgent_alert_sets_the_severity_and_an_unknown_one_is_not_quiet() {
    for (word, expected) in [
        ("page", "critical"),
        ("P1", "critical"),
        ("disaster", "critical"),
        ("", "critical"),
        ("SEV-2", "error"),
        ("Warning", "warning"),
        ("none", "info"),
    ] {
        let mut alerts = vec![page("severity=info", "summary=mild"); 250];
        alerts.extend([page(&format!("severity={word}"), "summary=last"), end("severity=critical", "")]);
        let payload = &events(&alerts, situation(251)).await[0]["payload"];
        assert_eq!((&payload["severity"], &payload["custom_details"]["not_listed"]), (&json!(expected), &json!(201)));
        assert_eq!(payload["summary"] == "Disk: last (and 250 more)", expected != "info", "{word}");
    }
}

#[tokio::test]
async fn an_event_keeps_within_the_limits_whatever_the_alerts_hold() {
    for (text, times) in [("\"", 9000), ("\u{1}", 9000), ("é", 40_000), (" x", 1)] {
        assert_eq!(events(&awkward(210, text, times), situation(210)).await.len(), 1);
    }
    assert_eq!(events(&[page("instance= ", "summary= ")], situation(1)).await[0]["payload"]["source"], "Nightbell");
}

#[tokio::test]
async fn only_a_fault_of_the_event_refuses_it_and_no_error_shows_the_key() {
    for (status, words, arrival) in [
        (400, "Event object is invalid", Arrival::Refused),
        (400, "Invalid routing key", Arrival::Failed),
        (400, "Length of 'routing_key' is incorrect", Arrival::Failed),
        (403, "no", Arrival::Failed),
        (500, "no", Arrival::Failed),
    ] {
        let fake = Fake::start(move |seen| reply(status, format!("{words}: {}", seen.json()["routing_key"]))).await;
        let rebuff = report(&*pager(&fake), &[page("", "")], situation(1)).await.unwrap_err();
        assert_eq!(rebuff.arrival, arrival, "{words}");
        assert_mentions(&rebuff.error, &format!("{words}: \"<secret>\""));
    }
}

#[tokio::test]
async fn a_throttled_event_is_sent_again_as_it_was() {
    let mut statuses = [429, 202].into_iter();
    let fake = Fake::start(move |_| reply(statuses.next().unwrap(), "")).await;
    assert_eq!(report(&*pager(&fake), &[page("", "")], situation(1)).await, Ok(()));
    let seen = fake.take();
    assert_eq!((seen.len(), &seen[0].body), (2, &seen[1].body));
}

#[tokio::test]
async fn a_message_with_no_situation_opens_and_closes_an_incident() {
    let fake = Fake::always(202, "").await;
    let config = yaml(&format!("pagerduty: {{url: '{}', routing_key: '{KEY}'}}", fake.url));
    let pager = channel("ops", &config, labels(""), "", &no_aws()).unwrap();
    let sets = [labels("alertname=A")];
    let alerts = &firing(&sets, &sets[0]);
    let ended = Message { resolved: alerts, ..message("A", &[]) };
    for message in [message("A", alerts), Message { more_firing: 1, ..ended }, ended] {
        pager.send(&message).await.unwrap();
    }
    let [opened, closed] = <[Value; 2]>::try_from(Vec::from_iter(fake.take().iter().map(valid_event))).unwrap();
    assert_eq!((&closed["event_action"], &closed["dedup_key"]), (&json!("resolve"), &opened["dedup_key"]));
}
