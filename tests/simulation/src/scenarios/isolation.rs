use nightbell_ruler::{GroupId, Slot};
use nightbell_series::Duration;

use super::{minute, play};
use crate::weather::Lasting;

const HIGH: &str = "{alert: High, expr: m > 10}";

fn archived(name: &str, on_error: &str) -> String {
    format!(
        "{{alert: {name}, queries: {{v: {{expr: m, datasource: archive}}}}, condition: $v > 10, on_error: {on_error}}}"
    )
}

#[test]
fn on_error_applies_to_every_rule_whose_source_hangs() {
    play("query_concurrency: 2", async |stage| {
        let rules = Vec::from_iter((0..5).map(|n| archived(&format!("A{n}"), "alerting")));
        stage.rules(&Vec::from_iter(rules.iter().map(String::as_str)));
        stage.world.state().lasting = Lasting::HungSource;
        stage.step().await;
        assert_eq!(stage.world.state().posts.len(), 5);
    });
}

#[test]
fn hanging_queries_hold_up_no_other_group_on_any_source() {
    for hanging in [archived("Slow", "keep_last"), "{alert: Slow, expr: slow}".to_owned()] {
        play("", async |stage| {
            stage.series("m i=a", "20");
            stage.upload("b.yml", "", &[hanging.as_str(); 40]);
            stage.rules(&[HIGH]);
            stage.world.state().lasting = Lasting::HungSource;
            stage.slow("slow", 100);
            stage.world.sync().await.unwrap();
            let hog = GroupId::of("rules/b.yml", "g");
            let later = async {
                tokio::time::sleep(std::time::Duration::from_secs(3)).await;
                stage.ruler.tick(&stage.group(), Slot::Due.into()).await
            };
            let (_, report) = tokio::try_join!(stage.ruler.tick(&hog, Slot::Due.into()), later).unwrap();
            assert!(report.alerts_sent == 1 && report.took.as_secs() < 1, "{report:?}");
        });
    }
}

#[test]
fn a_further_tick_of_a_daily_slot_runs_only_what_failed_or_was_added() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("n i=a", "!");
        let rules = [HIGH, "{record: rec, expr: n}", "{alert: Reader, expr: rec}", "{alert: Added, expr: m > 11}"];
        stage.upload("a.yml", "interval: 1d,", &rules[..3]);
        stage.step().await;
        stage.series("n i=a", "20");
        stage.upload("a.yml", "interval: 1d,", &rules);
        stage.world.state().queries.clear();
        stage.watch("Reader", 3).await;
        let asked = Vec::from_iter(stage.world.state().queries.iter().filter(|expr| !expr.contains("ALERTS")).cloned());
        assert_eq!(asked, ["n", "m > 11", "rec"]);
        assert_eq!(Vec::from_iter(stage.alerts().iter().map(|alert| alert.active_at)), [minute(0); 3]);
    });
}

#[test]
fn a_chain_that_outlasts_the_tick_follows_a_slot_behind_for_each_link() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 _");
        stage.rules(&[
            "{record: rec1, expr: m}",
            "{record: rec2, expr: rec1}",
            "{alert: High, expr: rec2, on_error: ok}",
        ]);
        stage.step().await;
        ["m", "rec"].into_iter().for_each(|text| stage.slow(text, 25));
        stage.watch("High", 7).await;
        let ends =
            Vec::from_iter(stage.world.state().posts.iter().map(|post| post.ends_at).filter(|end| *end <= minute(4)));
        assert_eq!((stage.alerts(), ends.first()), (vec![], Some(&minute(4))));
    });
}

#[test]
fn a_slow_rule_does_not_make_its_neighbour_miss_slots() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.upload("a.yml", "interval: 2s,", &["{alert: Slow, expr: slow}", HIGH]);
        stage.slow("slow", 30);
        stage.world.sync().await.unwrap();
        let (ruler, id) = (&stage.ruler, &stage.group());
        let ticks = (0..10).map(|n| async move {
            tokio::time::sleep((Duration::from_secs(2) * n).to_std()).await;
            ruler.tick(id, Slot::Due.into()).await.unwrap().took.as_secs()
        });
        assert_eq!(futures::future::join_all(ticks).await, [30, 30, 0, 0, 0, 0, 0, 0, 0, 0]);
    });
}

#[test]
fn a_channel_that_hangs_does_not_keep_a_slow_rule_from_paging() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("slow i=a", "20");
        stage.rules(&[
            "{alert: High, expr: m, notify: {channels: [chat]}}",
            "{alert: Slow, expr: slow, notify: {channels: [ops]}}",
        ]);
        stage.slow("slow", 10);
        stage.world.state().lasting = Lasting::DeadChannel;
        assert_eq!(stage.listen(1).await, "+1-0");
        let paged = stage.world.state().journal.paged.values().max().copied();
        assert!(paged < Some(minute(0) + Duration::from_secs(11)), "{paged:?}");
    });
}

#[test]
fn a_rule_that_gets_no_turn_behind_hanging_ones_ends_nothing_and_then_passes_them() {
    play("query_concurrency: 2", async |stage| {
        stage.series("m i=a", "20 21 22");
        let mut rules = vec!["{alert: Slow, expr: slow}"; 4];
        rules.push("{alert: High, expr: m > 10, on_error: ok}");
        stage.rules(&rules);
        stage.step().await;
        stage.slow("slow", 100);
        for value in [20.0, 22.0] {
            assert_eq!((stage.watch("High", 1).await, stage.alerts()[0].value), ("Ff".into(), value));
        }
    });
}

#[test]
fn a_daily_group_evaluates_a_late_addition_at_the_present_and_retries_that() {
    play("", async |stage| {
        stage.series("n i=a", &("0 ".repeat(600) + "! 20"));
        stage.upload("a.yml", "interval: 1d,", &[HIGH]);
        stage.step().await;
        stage.minute = 600;
        stage.upload("a.yml", "interval: 1d,", &[HIGH, "{alert: Added, expr: n > 10}"]);
        assert_eq!(stage.watch("Added", 2).await, ". Ff");
        // It is evaluated once more when the grace is over.
        stage.watch("Added", 3).await;
        assert!(stage.reports[1].unfinished && !stage.reports[5].unfinished);
    });
}

#[test]
fn a_daily_rule_whose_slot_fell_in_an_outage_is_evaluated_again_after_the_grace() {
    play("", async |stage| {
        stage.series("m i=a", "!");
        stage.upload("a.yml", "interval: 1d,", &["{alert: High, expr: m > 10}"]);
        stage.step().await;
        stage.series("m i=a", "_ _ 20");
        assert_eq!(stage.watch("High", 5).await, ". . Ff F F");
    });
}
