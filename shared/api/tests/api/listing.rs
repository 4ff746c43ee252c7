use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;

use nightbell_ruler::GroupId;
use nightbell_series::Duration;
use nightbell_store::{Commit, Expect, Key, Record, Store, Version, Write};
use serde_json::json;

use crate::world::{World, each};

const ONE_RULE: &str = "{name: g, rules: [{alert: A, expr: x}]}";

#[tokio::test]
async fn a_thousand_groups_take_few_store_calls() {
    let world = World::new("");
    let groups = (0..1000).map(|n| format!("{{name: g{n}, rules: [{{alert: A{n}, expr: x}}]}}"));
    world.load(&Vec::from_iter(groups).join(",")).await;
    // The catalog, eight lists of states and, the first time, eight of definitions.
    for (path, groups, reads) in [("rules", 1000, 17), ("rules", 1000, 9), ("rules?rule_group[]=g7", 1, 2)] {
        world.store.reads.store(0, Relaxed);
        let listed = world.data(path).await["groups"].as_array().unwrap().len();
        assert_eq!((listed, world.store.reads.load(Relaxed)), (groups, reads), "{path}");
    }
}

#[tokio::test]
async fn health_follows_evaluations_and_a_twin_runs_too() {
    let world = World::new("");
    world.load(&format!("{ONE_RULE}, {{name: twin, rules: [{{alert: A, expr: x}}]}}")).await;
    let rules = async |field: &str| each(&world.data("rules").await["groups"], &format!("/rules/0/{field}"));
    assert_eq!(rules("health").await, json!(["unknown", "unknown"]));
    assert_eq!(rules("lastEvaluation").await[0], "0001-01-01T00:00:00Z");

    world.tick(Duration::MINUTE, Some(1)).await;
    assert_eq!(rules("lastError").await, json!([null, null]));

    world.tick(Duration::ZERO, None).await;
    assert_eq!(rules("health").await, json!(["err", "err"]));
    assert!(rules("lastError").await[0].as_str().unwrap().contains("the querier is down"));
    assert_eq!(rules("state").await, json!(["firing", "firing"]));
    assert_eq!(rules("alerts/0/reason").await, json!(["error", "error"]));

    world.tick(Duration::from_mins(-1), Some(0)).await;
    assert_eq!(rules("alerts/0/reason").await, json!(["recovering", "recovering"]));
    assert_eq!(rules("recoveringUntil").await[0], json!(world.now + Duration::from_mins(3)));
}

#[tokio::test]
async fn suppression_ends_with_the_first_reminder_or_a_new_channel() {
    let world = World::new("");
    let rule = |channel| {
        format!("{{name: g, rules: [{{alert: A, expr: x, notify: {{channels: [{channel}], repeat_after: 1h}}}}]}}")
    };
    world.load(&rule("pager")).await;
    world.tick(Duration::from_mins(2), Some(1)).await;
    world.tick(Duration::from_mins(1), Some(2)).await;
    let ends = [58, 59].map(|minutes| world.now + Duration::from_mins(minutes));
    let shown = world.data("rules").await["groups"][0]["rules"][0].take();
    assert_eq!(each(&shown["alerts"], "/suppressedUntil"), json!(ends));
    assert_eq!((&shown["suppressed"], &shown["suppressedUntil"]), (&json!(true), &json!(ends[0])));

    // Nobody has told the new channel.
    world.load(&rule("pager, chat")).await;
    assert!(world.data("rules").await["groups"][0]["rules"][0].get("suppressed").is_none());
    world.tick(Duration::ZERO, Some(1)).await;
    let shown = world.data("rules").await["groups"][0]["rules"][0].take();
    let deliveries = json!([
        {"to": "pager", "state": "delivered", "at": world.now - Duration::from_mins(2)},
        {"to": "chat", "state": "waiting", "at": world.now, "error": "it is not in the configuration"},
    ]);
    assert_eq!((&shown["alerts"][0]["deliveries"], &shown["health"]), (&deliveries, &json!("err")));
    assert_eq!(world.data("alerts").await["alerts"][0]["deliveries"], deliveries);
    assert!(shown["alerts"][0].get("suppressed").is_none());
}

#[tokio::test]
async fn a_damaged_group_is_reported_beside_the_others_and_a_failed_store_is_an_error() {
    let world = World::new("");
    world.load(&format!("{ONE_RULE}, {{name: whole, rules: [{{alert: B, expr: x}}]}}")).await;
    let name = GroupId::of(world.data("rules").await["groups"][0]["file"].as_str().unwrap(), "g").to_string();
    for shard in 0..8 {
        let key = Key { partition: format!("state/{shard}"), name: name.clone() };
        let Some(Record { version, .. }) = world.store.get(&key).await.unwrap() else { continue };
        let record = Record { version: Version::fresh(), body: "junk".into() };
        let write = Write { key, expect: Expect::Version(version), record, expires: None };
        assert_eq!(world.store.inner.commit(vec![write]).await, Ok(Commit::Written));
    }
    let data = world.data("rules").await;
    assert_eq!(
        [each(&data["groups"], "/name"), each(&data["brokenGroups"], "/name")],
        [json!(["whole"]), json!(["g"])]
    );

    assert_eq!(world.data("alerts").await["brokenGroups"], data["brokenGroups"]);

    world.store.down.store(true, Relaxed);
    for path in ["rules", "alerts", "history", "objects"] {
        let error = json!({"status": "error", "errorType": "unavailable", "error": "the store is down"});
        assert_eq!(world.get(path).await, (503, error));
    }
}

#[tokio::test]
async fn an_answer_that_cannot_fit_says_how_to_page_and_the_pages_hold_it_all() {
    let mut world = World::new("history_retention: 0s");
    world.options.max_response_bytes = Some(3_000_000);
    world.load(ONE_RULE).await;
    world.tick(Duration::ZERO, Some(30_000)).await;
    let (status, body) = world.get("alerts").await;
    assert_eq!(status, 422);
    assert!(
        body["error"].as_str().unwrap().ends_with("gzip, or page it with a smaller limit and next_token"),
        "{body}"
    );
    assert_eq!(world.send("rules", "gzip").await.status(), 200);

    let pages = world.pages("alerts?limit=12000", "alerts").await;
    assert_eq!(Vec::from_iter(pages.iter().map(Vec::len)), [12_000, 12_000, 6_000]);
    let hosts: HashSet<_> = pages.iter().flatten().map(|alert| &alert["labels"]["host"]).collect();
    assert_eq!(hosts.len(), 30_000);
}

#[tokio::test]
async fn an_alert_that_lasts_is_on_one_page_however_the_others_change() {
    let world = World::new("");
    world.load(ONE_RULE).await;
    world.tick(Duration::MINUTE, Some(100)).await;
    let first = world.data("alerts?limit=50").await;
    world.tick(Duration::ZERO, Some(40)).await;
    let second = world.data(&format!("alerts?limit=50&next_token={}", first["nextToken"].as_str().unwrap())).await;
    let listed = [&first, &second].into_iter().flat_map(|page| page["alerts"].as_array().unwrap());
    let hosts = listed.map(|alert| alert["labels"]["host"].as_str().unwrap().parse().unwrap());
    let mut lasting: Vec<u32> = hosts.filter(|host| *host < 40).collect();
    lasting.sort_unstable();
    assert_eq!(lasting, Vec::from_iter(0..40));
}

#[tokio::test]
async fn groups_are_listed_and_paged_by_name() {
    let world = World::new("");
    let group = |name| format!("{{name: {name}, rules: [{{alert: {name}, expr: x}}]}}");
    world.load(&["b", "c", "a", "D"].map(group).join(",")).await;
    world.tick(Duration::ZERO, Some(1)).await;
    assert_eq!(each(&world.data("rules").await["groups"], "/name"), json!(["D", "a", "b", "c"]));
    assert_eq!(each(&world.data("alerts").await["alerts"], "/labels/alertname"), json!(["D", "a", "b", "c"]));
    let first = world.data("rules?group_limit=2").await;
    let next = format!("rules?group_limit=2&group_next_token={}", first["groupNextToken"].as_str().unwrap());
    assert_eq!(each(&first["groups"], "/name"), json!(["D", "a"]));
    assert_eq!(each(&world.data(&next).await["groups"], "/name"), json!(["b", "c"]));
}
