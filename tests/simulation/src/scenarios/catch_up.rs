use nightbell_ruler::{GroupId, Slot};
use nightbell_series::{Duration, Labels, Timestamp};

use super::{Stage, minute, play};
use crate::metric_store::is_stale;

const CHAIN: [&str; 3] = ["{record: rec1, expr: m}", "{record: rec2, expr: rec1}", "{alert: High, expr: rec2}"];

/// A series's samples as `MINUTE=VALUE`, with `x` for a stale marker.
fn samples(stage: &Stage, metric: &str) -> String {
    let state = stage.world.state();
    let stored =
        state.metrics.series.get(&Labels::from_pairs([("__name__", metric), ("i", "a")])).into_iter().flatten();
    let show = |&(at, value): &(Timestamp, f64)| {
        format!(
            "{}={}",
            (at - minute(0)).millis() / 60_000,
            if is_stale(value) { "x".into() } else { value.to_string() }
        )
    };
    Vec::from_iter(stored.map(show)).join(" ")
}

#[test]
fn a_chain_fills_in_an_outage_or_downtime_and_pages_nobody_for_the_past() {
    for receiver_is_down in [true, false] {
        play("", async |stage| {
            stage.series("m i=a", "_ 1 2 _ 4 _");
            stage.rules(&CHAIN);
            stage.step().await;
            stage.world.state().weather.receiver = 1.0;
            stage.watch("High", if receiver_is_down { 5 } else { 0 }).await;
            stage.world.state().weather.receiver = 0.0;
            stage.minute = 6;
            stage.step().await;
            assert_eq!([samples(stage, "rec1"), samples(stage, "rec2")], ["1=1 2=2 3=x 4=4 5=x"; 2]);
            assert_eq!((stage.world.state().posts.len(), stage.reports.last().unwrap().slots_filled), (0, 10));
        });
    }
}

#[test]
fn what_is_older_than_catch_up_is_counted() {
    for (settings, stored, lost) in [("catch_up: 2m", "0=1 8=1 9=1 10=1", 7), ("catch_up: 0s", "0=1 10=1", 0)] {
        play(settings, async |stage| {
            stage.series("m i=a", "1");
            stage.rules(&CHAIN[..1]);
            stage.step().await;
            stage.minute = 10;
            stage.step().await;
            assert_eq!((samples(stage, "rec1"), stage.reports[1].slots_lost), (stored.into(), lost));
        });
    }
}

#[test]
fn catching_up_delays_a_page_by_under_two_seconds() {
    play("", async |stage| {
        stage.rules(&["{record: rec1, expr: 'm{i!=\"@\"}'}", CHAIN[1], CHAIN[2]]);
        stage.series("m{i!=\"@\"} i=a", "_ 1");
        stage.step().await;
        stage.minute = 20;
        stage.slow("@", 1);
        assert_eq!(stage.watch("High", 1).await, "Ff");
        let paged = stage.world.state().journal.paged.values().max().copied();
        assert!(paged < Some(minute(20) + Duration::from_secs(3)), "{paged:?}");
        assert_eq!([samples(stage, "rec1"), samples(stage, "rec2")], ["1=1 2=1 20=1", "20=1"]);
        assert_eq!(stage.reports[1].slots_lost, 17 + 19);
    });
}

#[test]
fn a_reader_in_another_group_waits_for_its_input_after_a_long_outage_and_ends_nothing() {
    for minutes in [12, 40] {
        play("", async |stage| {
            stage.series("m i=a", "1");
            stage.rules(&CHAIN[1..]);
            stage.upload("b.yml", "", &CHAIN[..1]);
            assert_eq!(stage.watch("High", 2).await, ". Ff");
            stage.world.state().weather.receiver = 1.0;
            stage.watch("High", minutes).await;
            stage.world.state().weather.receiver = 0.0;
            assert_eq!(stage.watch("High", 3).await, "Ff Ff Ff");
            assert!(minutes > 30 || samples(stage, "rec2").split(' ').count() == 16, "{}", samples(stage, "rec2"));
        });
    }
}

#[test]
fn a_slot_that_an_earlier_tick_has_written_and_not_committed_is_not_filled_in() {
    play("", async |stage| {
        stage.series("m i=a", "1");
        stage.upload("a.yml", "interval: 10s,", &[CHAIN[0], "{record: other, expr: slow}"]);
        stage.step().await;
        stage.slow("slow", 15);
        let (ruler, id) = (&stage.ruler, &stage.group());
        let ticks = [10, 20].map(|seconds| async move {
            tokio::time::sleep(Duration::from_secs(seconds).to_std()).await;
            ruler.tick(id, Slot::Due.into()).await.unwrap()
        });
        futures::future::join_all(ticks).await;
        assert_eq!(stage.world.state().queries.iter().filter(|expr| *expr == "m").count(), 3);
    });
}

#[test]
fn a_recording_rule_with_an_edited_label_ends_its_old_series_at_once() {
    play("", async |stage| {
        stage.series("m i=a", "1");
        for team in ["a", "b"] {
            stage.rules(&[&format!("{{record: rec1, expr: m, labels: {{team: {team}}}}}")]);
            stage.step().await;
            assert_eq!(stage.stored("rec1"), 1);
        }
    });
}

#[test]
fn a_reader_in_another_group_writes_no_value_from_before_a_short_outage() {
    play("", async |stage| {
        stage.series("m i=a", "0 1 2 3 4");
        stage.rules(&CHAIN[..1]);
        stage.upload("b.yml", "", &CHAIN[1..2]);
        stage.watch("", 2).await;
        stage.minute = 4;
        let (at, ruler) = (stage.wait_for_next_minute().await, &stage.ruler);
        let ticks = [("rules/b.yml", 0), ("rules/a.yml", 200)].map(|(file, millis)| async move {
            tokio::time::sleep(Duration::from_millis(millis).to_std()).await;
            ruler.tick(&GroupId::of(file, "g"), Slot::Scheduled(at).into()).await.unwrap()
        });
        futures::future::join_all(ticks).await;
        assert_eq!(samples(stage, "rec2"), "0=0 1=1 2=2 3=3 4=4");
    });
}

#[test]
fn a_stale_marker_that_is_owed_does_not_take_the_place_of_a_later_slot_s_sample() {
    play("", async |stage| {
        stage.series("m i=a", "1 _ 2");
        stage.series("up i=a", "1");
        stage.rules(&[CHAIN[0], "{alert: Up, expr: up}"]);
        stage.step().await;
        stage.world.state().weather.receiver = 1.0;
        stage.step().await;
        stage.ruler.tick(&stage.group(), Slot::Due.into()).await.unwrap();
        assert_eq!(stage.rule(0).stale.len(), 1);
        stage.world.state().weather.receiver = 0.0;
        // The alert is committed, and what is owed is written, before the recording rule has its answer.
        stage.slow("m", 5);
        stage.step().await;
        assert_eq!(samples(stage, "rec1"), "0=1 1=x 2=2");
    });
}
