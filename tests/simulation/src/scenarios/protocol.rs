use nightbell_ruler::{Error, Slot, TickRequest};
use nightbell_series::Duration;

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10}";

async fn tick(stage: &Stage, at: i64) -> Result<nightbell_ruler::TickReport, Error> {
    stage.ruler.tick(&stage.group(), Slot::Scheduled(minute(at)).into()).await
}

async fn prepare(stage: &mut Stage, fields: &str, rules: &[&str]) {
    stage.series("m i=a", "20");
    stage.upload("a.yml", fields, rules);
    stage.world.sync().await.unwrap();
}

#[test]
fn a_steady_tick_makes_one_read_and_one_write_whether_or_not_alerts_fire() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH, "{record: rec, expr: m}", "{alert: Later, expr: rec}"]).await;
        stage.step().await;
        stage.world.state().store_calls.clear();
        tick(stage, 1).await.unwrap();
        assert_eq!(stage.world.state().store_calls.iter().map(|call| call.0).collect::<Vec<_>>(), ["get", "commit"]);
    });
}

#[test]
fn racing_and_repeated_ticks_send_once() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        let reports = futures::future::try_join_all((0..16).map(|_| tick(stage, 0))).await.unwrap();
        assert_eq!(reports.iter().filter(|report| report.evaluated.is_some()).count(), 1);
        tick(stage, 0).await.unwrap();
        tick(stage, -1).await.unwrap();
        assert_eq!(stage.world.state().posts.len(), 1);
    });
}

#[test]
fn a_write_that_succeeded_but_timed_out_is_recognised() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        stage.world.state().lost_replies = 1;
        let report = tick(stage, 0).await.unwrap();
        assert_eq!((report.evaluated, report.alerts_sent, report.owes), (Some(minute(0)), 1, false));
    });
}

#[test]
fn a_store_that_fails_before_the_commit_fails_the_tick_and_nothing_is_sent() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        stage.world.state().slow.push(("m".into(), 1));
        let outage = async {
            tokio::time::sleep(std::time::Duration::from_millis(500)).await;
            stage.world.state().weather.store = 1.0;
        };
        assert!(matches!(tokio::join!(tick(stage, 0), outage).0, Err(Error::Store(_))));
        assert_eq!((stage.stored("ALERTS"), stage.alerts()), (0, vec![]));
        assert_eq!(stage.world.state().posts, []);
    });
}

#[test]
fn damaged_or_newer_state_is_an_error_and_is_never_overwritten() {
    for (index, byte, cause) in [(3, 9, "upgrade Nightbell"), (20, 0xff, "damaged")] {
        play("", async |stage| {
            prepare(stage, "", &[HIGH]).await;
            let body = |stage: &Stage, change: Option<u8>| {
                let mut state = stage.world.state();
                let record = state.records.iter_mut().find(|(key, _)| key.partition.starts_with("state/")).unwrap().1;
                let mut body = record.body.to_vec();
                body[index] = change.unwrap_or(body[index]);
                record.body = body.clone().into();
                body
            };
            let spoilt = body(stage, Some(byte));
            assert!(tick(stage, 0).await.unwrap_err().to_string().contains(cause));
            stage.rules(&[&HIGH.replace("10", "11")]);
            assert!(stage.world.sync().await.unwrap().failures[0].to_string().contains(cause));
            assert_eq!(body(stage, None), spoilt);
        });
    }
}

#[test]
fn a_daily_group_retries_what_it_owes_between_its_slots() {
    play("", async |stage| {
        prepare(stage, "interval: 1d,", &[HIGH]).await;
        stage.world.state().weather.alertmanager = 1.0;
        assert_eq!(stage.watch("High", 2).await, "F F");
        assert_eq!(stage.errors(0), "Alertmanager is down");
        stage.world.state().weather.alertmanager = 0.0;
        assert_eq!(stage.watch("High", 2).await, "Ff F");
        assert_eq!(stage.errors(0), "");
    });
}

#[test]
fn an_alert_that_lives_only_within_an_outage_is_counted_as_undelivered() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        stage.series("m i=a", "20 0");
        stage.world.state().weather.alertmanager = 1.0;
        stage.step().await;
        stage.world.state().weather.alertmanager = 0.0;
        assert_eq!(stage.watch("High", 1).await, ".");
        assert_eq!((stage.reports[1].undelivered, stage.reports[1].dropped), (1, 1));
    });
}

#[test]
fn a_refused_alert_or_a_dead_receiver_blocks_no_other_alert() {
    play("resend_delay: 10m", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        stage.series("m i=bad", "20");
        stage.world.state().refused = Some("bad");
        stage.world.state().weather.receiver = 1.0;
        assert_eq!(stage.watch("High", 2).await, "Ff F");
        assert_eq!(stage.reports.iter().map(|report| report.undelivered).collect::<Vec<_>>(), [1, 1]);
    });
}

#[test]
fn a_slow_rule_does_not_hold_up_a_page() {
    play("", async |stage| {
        prepare(stage, "", &["{alert: Slow, expr: slow}", HIGH]).await;
        stage.series("slow", "1");
        stage.world.state().slow.push(("slow".into(), 25));
        let early = async {
            tokio::time::sleep(std::time::Duration::from_secs(4)).await;
            stage.world.state().posts.len()
        };
        let (report, early) = tokio::join!(tick(stage, 0), early);
        assert_eq!((early, report.unwrap().alerts_sent), (1, 2));
    });
}

#[test]
fn overlapping_slow_ticks_both_make_progress() {
    play("", async |stage| {
        prepare(stage, "interval: 15s,", &[HIGH]).await;
        stage.world.state().slow.push(("m > 10".into(), 25));
        let (ruler, id) = (&stage.ruler, stage.group());
        let later = async {
            tokio::time::sleep(std::time::Duration::from_secs(15)).await;
            ruler.tick(&id, Slot::Due.into()).await
        };
        let (first, second) = tokio::try_join!(ruler.tick(&id, Slot::Due.into()), later).unwrap();
        assert_eq!(second.evaluated.unwrap() - first.evaluated.unwrap(), Duration::from_secs(15));
    });
}

#[test]
fn a_tick_short_of_time_commits_what_it_has_and_starves_no_rule_for_ever() {
    for (settings, expr) in [("query_concurrency: 1", "slow"), ("", "'{slow=\"yes\"}'")] {
        play(settings, async |stage| {
            let rules: Vec<String> = (0..6).map(|number| format!("{{alert: A{number}, expr: {expr}}}")).collect();
            prepare(stage, "", &rules.iter().map(String::as_str).collect::<Vec<_>>()).await;
            stage.world.state().slow.push(("slow".into(), 3));
            // In a chain, each further tick brings at least one more rule.
            for round in 0..5 {
                let at = stage.wait_for_next_minute().await;
                let request = TickRequest { slot: Slot::Scheduled(at), deadline: Some(at + Duration::from_secs(10)) };
                let report = stage.ruler.tick(&stage.group(), request).await.unwrap();
                assert!(
                    round > 0 || (report.rules_failed == 4 && report.errors[0].contains("ran out of time")),
                    "{report:?}"
                );
            }
            assert!((0..6).all(|position| stage.rule(position).established));
        });
    }
}

#[test]
fn a_tick_that_is_minutes_late_jumps_to_the_newest_slot_and_counts_from_now() {
    play("", async |stage| {
        prepare(stage, "", &[HIGH]).await;
        tokio::time::sleep(std::time::Duration::from_secs(630)).await;
        assert_eq!(tick(stage, 0).await.unwrap().evaluated, Some(minute(10)));
        assert!(stage.world.state().posts[0].ends_at >= minute(14) + Duration::from_secs(30));
    });
}

#[test]
fn a_lost_state_or_catalog_is_made_again_and_resolves_nothing() {
    for partition in ["state/", "catalog"] {
        play("", async |stage| {
            prepare(stage, "", &[HIGH]).await;
            assert_eq!(stage.watch("High", 2).await, "Ff Ff");
            stage.world.state().records.retain(|key, _| !key.partition.starts_with(partition));
            stage.world.state().journal.slots.clear();
            assert_eq!(stage.watch("High", 2).await, "Ff Ff");
            assert_eq!(stage.alert("High").unwrap().active_at, minute(0));
        });
    }
}
