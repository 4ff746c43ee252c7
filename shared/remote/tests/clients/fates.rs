//! What the clients report of each message and alert when a server is slow, busy or choosy.

use std::sync::Arc;
use std::time::Duration;

use futures::future::join_all;
use nightbell_remote::{AlertmanagerSet, Alertmanagers, Arrival, Bulletin, Channel, Querier, Rebuff, Tidings, channel};
use nightbell_series::{Labels, Timestamp};
use serde_json::json;
use tokio::time::Instant;

use crate::fake::{Fake, NO_SERIES, reply, silence};
use crate::fixtures::{ask, assert_mentions, endpoint, firing, no_aws, now, numbered, querier, write, writer, yaml};

fn outlet(kind: &str, fake: &Fake) -> Arc<dyn Channel> {
    channel("ops", &yaml(&format!("{kind}: {{url: '{}'}}", fake.url)), Labels::default(), "", &no_aws()).unwrap()
}

/// Tells of one alert that has ended because its rule was paused.
async fn tell(channel: &dyn Channel, rule: &str) -> Result<(), Rebuff> {
    let (sets, none) = (numbered(&format!("alertname={rule}"), 1), Labels::default());
    let alert = firing(&sets, &none)[0];
    let alerts = [Tidings { alert, external_labels: None, value: Some(0.5), resolved: true, reason: Some("paused") }];
    channel.tell(&Bulletin { key: "00", rule, alerts: &alerts }, Instant::now() + Duration::from_secs(60)).await
}

#[tokio::test]
async fn a_webhook_hears_the_value_and_why_an_alert_ended() {
    let fake = Fake::always(200, "").await;
    tell(&*outlet("webhook", &fake), "A").await.unwrap();
    let alert = &fake.only().json()["alerts"][0];
    assert_eq!((&alert["value"], &alert["reason"]), (&json!("5e-01"), &json!("paused")));
}

#[tokio::test]
async fn slack_refuses_with_status_200() {
    let fake = Fake::always(200, r#"{"ok":false,"error":"channel_not_found"}"#).await;
    let rebuff = tell(&*outlet("slack", &fake), "A").await.unwrap_err();
    assert_eq!(rebuff.arrival, Arrival::Refused);
    assert_mentions(&rebuff.error, "channel_not_found");
}

#[tokio::test]
async fn rules_that_wait_for_slack_share_a_message_and_none_is_left_out() {
    let fake = Fake::always(200, "ok").await;
    let (slack, rules) = (outlet("slack", &fake), Vec::from_iter((0..8).map(|number| format!("Rule{number}"))));
    assert_eq!(join_all(rules.iter().map(|rule| tell(&*slack, rule))).await, vec![Ok(()); 8]);
    let titles: Vec<String> = fake.take().iter().map(|seen| seen.json()["text"].to_string()).collect();
    assert_eq!(titles.len(), 2);
    rules.iter().for_each(|rule| assert_eq!(titles.concat().matches(rule).count(), 1, "{rule}"));
}

#[tokio::test]
async fn a_rule_that_makes_slack_fail_keeps_out_none_that_shared_its_message() {
    let fake =
        Fake::start(|seen| reply(if seen.json()["text"].to_string().contains("Bad") { 500 } else { 200 }, "")).await;
    let slack = outlet("slack", &fake);
    let told = join_all(["Bad0", "Bad1", "Good"].map(|rule| tell(&*slack, rule))).await;
    assert_eq!(Vec::from_iter(told.iter().map(Result::is_ok)), [false, false, true]);
}

#[tokio::test]
async fn rules_share_no_message_once_slack_has_hung() {
    let fake =
        Fake::start(|seen| if seen.json()["text"].to_string().contains("Bad") { silence() } else { reply(200, "") })
            .await;
    let settings = yaml(&format!("slack: {{url: '{}', timeout: 2s}}", fake.url));
    let slack = channel("ops", &settings, Labels::default(), "", &no_aws()).unwrap();
    assert_eq!(tell(&*slack, "Bad").await.unwrap_err().arrival, Arrival::Unanswered);
    let told = join_all(["Good", "Bad"].map(|rule| tell(&*slack, rule))).await;
    assert_eq!(Vec::from_iter(told.iter().map(Result::is_ok)), [true, false]);
}

#[tokio::test]
async fn a_short_retry_after_is_waited_out_and_a_long_one_is_left_to_a_later_tick() {
    let mut pauses = ["1", "", "300"].into_iter();
    let fake = Fake::start(move |_| match pauses.next().unwrap() {
        "" => reply(200, ""),
        seconds => reply(429, "").header("retry-after", seconds),
    })
    .await;
    let webhook = outlet("webhook", &fake);
    assert_eq!(tell(&*webhook, "A").await, Ok(()));
    for _ in 0..2 {
        assert!(tell(&*webhook, "A").await.unwrap_err().retry_after > Some(Duration::from_secs(200)));
    }
    assert_eq!(fake.take().len(), 3);
}

#[tokio::test]
async fn what_alertmanager_took_before_the_deadline_counts_as_taken() {
    let fake = Fake::start(|seen| match seen.json().as_array().unwrap().len() {
        256 => reply(200, ""),
        _ => silence(),
    })
    .await;
    let set = AlertmanagerSet::new(&[endpoint(&fake.url, "")], Labels::default(), &[], &no_aws()).unwrap();
    let (sets, none) = (numbered("alertname=A", 300), Labels::default());
    let arrivals = set.deliver(&firing(&sets, &none), Instant::now() + Duration::from_secs(4)).await;
    assert_eq!(arrivals.each, [vec![Arrival::Taken; 256], vec![Arrival::Unanswered; 44]].concat());
}

#[tokio::test]
async fn a_store_that_keeps_the_valid_samples_is_not_sent_them_again() {
    let fake = Fake::always(400, "sample too old (err-mimir-sample-timestamp-too-old)").await;
    let receipt = write(&writer(&fake.url), now(), &numbered("__name__=m", 64), 1.0).await;
    assert_eq!((receipt.failed.len(), fake.take().len()), (0, 1));
}

#[tokio::test]
async fn a_querier_knows_the_date_of_its_last_answer() {
    let fake = Fake::start(|_| reply(200, NO_SERIES).header("date", "Thu, 01 Jan 2026 00:00:07 GMT")).await;
    let querier = querier(&fake.url, "");
    assert_eq!(querier.clock(), None);
    ask(&querier).await.unwrap();
    assert_eq!(querier.clock().map(|(date, _)| date), Some(Timestamp::from_secs(1_767_225_607)));
}
