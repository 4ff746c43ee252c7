use std::collections::HashSet;
use std::sync::atomic::Ordering::Relaxed;

use nightbell_series::Duration;
use serde_json::json;

use crate::world::{DAY, World, each};

const RULE: &str = "{name: g, rules: [{alert: A, expr: x, object: [host], labels: {severity: Page}}]}";

#[tokio::test]
async fn history_that_is_still_owed_shows_once_whether_or_not_it_was_written() {
    let world = World::new("");
    world.load(RULE).await;
    for (minutes, hosts, fault) in [(3, 1, None), (2, 0, Some(true)), (1, 1, Some(false))] {
        *world.store.history_fault.lock().unwrap() = fault;
        world.tick(Duration::from_mins(minutes), Some(hosts)).await;
    }
    let snapshot = world.options.reader.snapshot(|_, _| true).await.unwrap();
    assert_eq!(snapshot.groups[0].state.history.len(), 2);
    let transitions = json!(world.pages("history?limit=1", "transitions").await.concat());
    assert_eq!(each(&transitions, "/to"), json!(["firing", "inactive", "firing"]));
    let objects = world.data("objects?start=0").await;
    assert_eq!(each(&objects["objects"][0]["changes"], "/to"), json!(["critical", "ok", "critical"]));
}

#[tokio::test]
async fn expired_history_is_not_shown_and_an_older_alert_still_counts() {
    let world = World::new("{history_retention: 2d, recovery_grace: 0s}");
    world.load(RULE).await;
    world.tick(DAY * 3, Some(2)).await;
    world.tick(DAY, Some(1)).await;
    world.store.reads.store(0, Relaxed);
    assert_eq!(each(&world.data("history?start=0").await["transitions"], "/to"), json!(["inactive"]));
    assert!(world.store.reads.load(Relaxed) <= 6, "the catalog, a state, a definition and three days");

    let data = world.data("objects?start=0").await;
    assert_eq!(each(&data["objects"], "/statusAtStart"), json!(["critical", "critical"]));
    assert_eq!(data["objects"][0]["shares"]["critical"], 1.0);
    // Nothing has been evaluated since the alert ended.
    assert!((data["objects"][1]["shares"]["unknown"].as_f64().unwrap() - 0.5).abs() < 0.01);
}

#[tokio::test]
async fn time_before_a_rule_was_evaluated_is_not_available() {
    let world = World::new("recovery_grace: 0s");
    world.load(RULE).await;
    for (minutes, hosts) in [(3, 1), (2, 0), (1, 0), (0, 0)] {
        world.tick(Duration::from_mins(minutes), Some(hosts)).await;
    }
    let (start, end) = ((world.now - Duration::from_mins(10)).seconds(), world.now.seconds());
    let data = world.data(&format!("objects?start={start}&end={end}")).await;
    let shares = json!({"ok": 0.2, "minor": 0.0, "warning": 0.0, "major": 0.0, "critical": 0.1, "unknown": 0.7});
    assert_eq!(data["objects"][0]["shares"], shares);
    assert_eq!(each(&data["objects"][0]["unknown"], "/end"), json!([world.now - Duration::from_mins(3)]));
}

#[tokio::test]
async fn time_in_which_a_rule_fails_is_not_available() {
    let world = World::new("recovery_grace: 0s");
    world.load(RULE).await;
    for (minutes, hosts) in [(6, Some(1)), (5, Some(0)), (4, Some(1)), (3, Some(0)), (2, None), (1, None), (0, None)] {
        world.tick(Duration::from_mins(minutes), hosts).await;
    }
    let (start, end) = ((world.now - Duration::from_mins(10)).seconds(), world.now.seconds());
    let data = world.data(&format!("objects?start={start}&end={end}")).await;
    let shares = json!({"ok": 0.1, "minor": 0.0, "warning": 0.0, "major": 0.0, "critical": 0.2, "unknown": 0.7});
    assert_eq!(data["objects"][0]["shares"], shares);
    assert_eq!(
        data["objects"][0]["unknown"][1],
        json!({"start": world.now - Duration::from_mins(3), "end": world.now})
    );
}

#[tokio::test]
async fn a_long_history_is_read_in_bounded_steps() {
    let world = World::new("history_retention: 1y");
    world.load(RULE).await;
    for step in 0..100 {
        world.tick(DAY * 200 + Duration::from_secs(100 - step), Some(usize::from(step % 2 == 0))).await;
    }
    let pages = world.pages("history?limit=1000", "transitions").await;
    assert_eq!(Vec::from_iter(pages.iter().map(Vec::len)), [0, 0, 0, 100, 0, 0]);
    assert!(pages[3].is_sorted_by(|newer, older| newer["at"].as_str() > older["at"].as_str()));
}

#[tokio::test]
async fn a_storm_is_paged_inside_its_batches() {
    let world = World::new("");
    world.load(RULE).await;
    world.tick(Duration::ZERO, Some(10_000)).await;
    let pages = world.pages("history?limit=3000", "transitions").await;
    assert_eq!(Vec::from_iter(pages.iter().map(Vec::len)), [3_000, 3_000, 3_000, 1_000]);
    let hosts: HashSet<_> = pages.iter().flatten().map(|transition| &transition["labels"]["host"]).collect();
    assert_eq!(hosts.len(), 10_000);
}
