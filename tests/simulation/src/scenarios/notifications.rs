use nightbell_engine::{Destination, News};
use nightbell_remote::Arrival;
use nightbell_ruler::Slot;
use nightbell_series::Duration;

use super::{minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, notify: {channels: [ops], repeat_after: 3m}}";

#[test]
fn a_series_notifies_is_suppressed_repeats_and_resolves_once() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 0");
        stage.series("m i=b", "0 20");
        stage.rules(&[HIGH]);
        assert_eq!(stage.listen(6).await, "+1-0 +1-0 . +1-0 +1-1 .");
    });
}

#[test]
fn what_happened_during_an_outage_arrives_afterwards_in_order() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 20 0");
        stage.rules(&[HIGH]);
        stage.world.state().weather.channel = 1.0;
        stage.listen(7).await;
        assert!(stage.errors(0).contains("channel ops"));
        stage.world.state().weather.channel = 0.0;
        assert_eq!(stage.listen(2).await, "+1-0+0-1 .");
    });
}

#[test]
fn flaps_in_an_outage_merge_into_one_firing_and_one_end() {
    for (last, heard) in [("0", "+1-0+0-1"), ("20", "+1-0")] {
        play("", async |stage| {
            stage.series("m i=a", &("20 0 ".repeat(100) + last));
            stage.rules(&[HIGH]);
            stage.world.state().weather.channel = 1.0;
            stage.listen(201).await;
            stage.world.state().weather.channel = 0.0;
            assert_eq!(stage.listen(1).await, heard);
        });
    }
}

#[test]
fn an_end_is_told_although_the_alert_has_been_pending_again_since() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 0 20 0");
        stage.rules(&["{alert: High, expr: m > 10, for: 1m, notify: {channels: [ops]}}"]);
        assert_eq!(stage.listen(2).await, ". +1-0");
        stage.world.state().weather.channel = 1.0;
        stage.listen(3).await;
        stage.world.state().weather.channel = 0.0;
        assert_eq!(stage.listen(2).await, "+0-1 .");
        assert_eq!(stage.world.state().heard[1].resolved[0].ends_at, minute(2));
    });
}

#[test]
fn a_refusal_leaves_the_alert_untold_and_is_tried_again_after_growing_pauses() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.world.state().refused = Some("a");
        stage.rules(&[HIGH]);
        let mut tries = Vec::new();
        for now in 0..34 {
            stage.step().await;
            assert!(stage.errors(0).contains("channel ops: refused"), "{now}");
            tries.extend((stage.world.state().journal.events["channel refused"] > tries.len()).then_some(now));
        }
        assert_eq!(tries, [0, 1, 2, 3, 6, 13, 23, 33]);
        stage.world.state().refused = None;
        assert_eq!(stage.listen(10).await, ". . . . . . . . . +1-0");
        assert_eq!(stage.errors(0), "");
    });
}

#[test]
fn one_refused_alert_keeps_no_other_from_its_channel() {
    play("", async |stage| {
        (0..200).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.world.state().refused = Some("77");
        stage.rules(&[HIGH]);
        stage.step().await;
        assert_eq!(stage.world.state().channels.len(), 199);
    });
}

#[test]
fn a_storm_reaches_a_machine_whole_and_takes_few_history_writes() {
    play("", async |stage| {
        (0..10_000).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.rules(&[HIGH]);
        assert_eq!(stage.listen(1).await, "+200-0".repeat(50));
        let state = stage.world.state();
        assert_eq!(state.channels.len(), 10_000);
        assert_eq!(state.records.keys().filter(|key| key.partition.starts_with("history/")).count(), 2);
    });
}

#[test]
fn an_end_says_why_unless_its_condition_was_the_cause() {
    let paused = HIGH.replace("expr:", "paused: true, expr:");
    for (rules, data, reasons) in
        [(&[HIGH][..], "20 0", &[][..]), (&[&paused], "20", &["paused"]), (&[], "20", &["rule_deleted"])]
    {
        play("", async |stage| {
            stage.series("m i=a", data);
            stage.rules(&[HIGH]);
            stage.step().await;
            stage.rules(rules);
            stage.listen(5).await;
            let last = stage.world.state().heard.pop().unwrap();
            assert_eq!((last.resolved.len(), last.reasons), (1, Vec::from_iter(reasons.iter().map(|r| r.to_string()))));
        });
    }
}

#[test]
fn a_channel_s_news_is_kept_a_day_and_then_counted() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.upload("a.yml", "interval: 1h,", &[HIGH]);
        stage.world.state().weather.channel = 1.0;
        for hour in 0..27 {
            stage.minute = hour * 60;
            stage.step().await;
            assert_eq!(
                (stage.rule(0).owes(), stage.reports[hour as usize].dropped),
                (hour < 25, usize::from(hour == 25)),
                "{hour}"
            );
        }
        assert_eq!((stage.rule(0).alerts, stage.errors(0)), (vec![], String::new()));
    });
}

#[test]
fn a_resolve_is_given_up_once_alertmanager_has_expired_the_alert() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.rules(&["{alert: High, expr: m > 10}"]);
        stage.step().await;
        stage.world.state().weather.alertmanager = 1.0;
        stage.watch("High", 17).await;
        assert_eq!(
            (stage.rule(0).alerts, stage.reports.iter().map(|report| report.dropped).sum::<usize>()),
            (vec![], 1)
        );
    });
}

#[test]
fn what_a_slow_alertmanager_took_stays_taken_and_a_small_rule_goes_first() {
    play("", async |stage| {
        (0..40).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.series("n i=a", "20");
        stage.rules(&["{alert: Noisy, expr: m > 10}", "{alert: Urgent, expr: n > 10}"]);
        stage.world.state().weather.narrow_link = true;
        stage.watch("Urgent", 9).await;
        assert!(stage.reports[0].backlog);
        let state = stage.world.state();
        let first = state.posts.iter().position(|post| post.labels.get("alertname") == Some("Urgent"));
        assert_eq!(first, Some(0));
        assert_eq!(state.alertmanager.len(), 41);
    });
}

#[test]
fn a_run_that_died_while_sending_is_taken_over() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.upload("a.yml", "interval: 15s,", &[HIGH]);
        stage.world.sync().await.unwrap();
        let id = stage.group();
        let committed = async {
            while stage.alerts().is_empty() {
                tokio::time::sleep(std::time::Duration::from_millis(1)).await;
            }
        };
        tokio::select! { biased; () = committed => {}, _ = stage.ruler.tick(&id, Slot::Due.into()) => panic!("it was not cut off") }
        let owed = |to| stage.alerts()[0].ledger.entry(to).unwrap().news();
        // Alertmanager does not mind a repeat, so it need not wait for the lease to end.
        for (seconds, channel) in [(15, Some(News::Page)), (45, None)] {
            tokio::time::sleep(Duration::from_secs(seconds).to_std()).await;
            stage.ruler.tick(&id, Slot::Due.into()).await.unwrap();
            assert_eq!((owed(Destination::Alertmanager), owed(Destination::Channel("ops"))), (None, channel));
        }
    });
}

#[test]
fn an_alert_that_a_receiver_throws_on_keeps_no_other_out() {
    play("", async |stage| {
        (0..40).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.rules(&[&HIGH.replace("3m", "1h")]);
        stage.world.state().poison = Some((Arrival::Failed, &["7"]));
        stage.listen(3).await;
        assert_eq!(stage.world.state().channels.len(), 39);
        assert!(stage.errors(0).contains("channel ops"));
    });
}

#[test]
fn a_page_passes_the_alerts_on_either_side_that_make_its_channel_fail_or_hang() {
    for failure in [Arrival::Failed, Arrival::Unanswered] {
        play("", async |stage| {
            ["a", "b", "d", "e"].into_iter().for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
            stage.series("m i=c", "0 0 0 20 0");
            stage.rules(&["{alert: High, expr: m > 10, notify: {channels: [ops]}}"]);
            stage.world.state().poison = Some((failure, &["a", "b", "d", "e"]));
            assert_eq!(stage.listen(6).await, ". . . +1-0 +0-1 .");
        });
    }
}

#[test]
fn news_for_a_channel_that_the_rule_no_longer_names_is_counted_as_dropped() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.world.state().weather.channel = 1.0;
        for channel in ["ops", "ops", "chat", "chat"] {
            stage.rules(&[&format!("{{alert: High, expr: m > 10, notify: {{channels: [{channel}]}}}}")]);
            stage.step().await;
        }
        assert_eq!(Vec::from_iter(stage.reports.iter().map(|report| report.dropped)), [0, 0, 1, 0]);
    });
}

#[test]
fn a_summary_that_hangs_is_split_and_its_rule_then_stands_last_in_line() {
    play("", async |stage| {
        (0..12).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.series("n i=a", "0 0 0 20");
        let bad = "{alert: Bad, expr: m > 10, notify: {channels: [ops]}}";
        stage.rules(&[bad, &bad.replace("Bad", "Good").replace("m >", "n >")]);
        stage.world.state().poison = Some((Arrival::Unanswered, &["7"]));
        stage.world.state().summaries = true;
        stage.listen(3).await;
        assert_eq!(stage.world.state().channels.len(), 11);
        stage.world.state().begun.clear();
        stage.step().await;
        assert_eq!(stage.world.state().begun, ["Good", "Bad"]);
    });
}
