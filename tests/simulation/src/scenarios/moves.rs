use std::sync::Arc;

use nightbell_ruler::{GroupId, Reader, Slot, overdue_groups, tidy};

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, for: 1m, notify: {channels: [ops]}}";

async fn fire(stage: &mut Stage) {
    stage.series("m i=a", "20");
    stage.rules(&[HIGH]);
    assert_eq!(stage.watch("High", 2).await, "P Ff");
}

fn assert_undisturbed(stage: &Stage) {
    assert_eq!(stage.alerts().iter().map(|alert| alert.active_at).collect::<Vec<_>>(), [minute(0)]);
    let state = stage.world.state();
    assert_eq!((state.heard.len(), state.posts.iter().filter(|post| post.ends_at < minute(5)).count()), (1, 0));
}

#[test]
fn a_move_with_its_deletion_first_resolves_nothing() {
    play("", async |stage| {
        fire(stage).await;
        stage.delete("a.yml");
        assert_eq!(stage.watch("High", 1).await, "Ff");
        stage.upload("b.yml", "", &[&HIGH.replace("10", "15")]);
        assert_eq!(stage.watch("High", 4).await, "Ff Ff Ff Ff");
        assert_undisturbed(stage);
    });
}

#[test]
fn a_move_with_its_addition_first_runs_in_both_groups_and_tells_nobody_again() {
    for fields in ["", "limit: 9,"] {
        play("", async |stage| {
            fire(stage).await;
            stage.upload("b.yml", fields, &[HIGH]);
            assert_eq!(stage.watch("High", 1).await, "Fff");
            stage.delete("a.yml");
            assert_eq!(stage.watch("High", 5).await, "Fff Fff Fff Ff Ff");
            assert_undisturbed(stage);
        });
    }
}

#[test]
fn a_move_into_a_slower_group_with_its_addition_first_keeps_an_alert_that_began_meanwhile() {
    play("", async |stage| {
        let rule = HIGH.replace("for: 1m,", "");
        stage.series("m i=a", "0 0 20");
        stage.rules(&[&rule]);
        stage.step().await;
        stage.upload("b.yml", "interval: 1h,", &[&rule]);
        assert_eq!(stage.listen(2).await, ". +1-0");
        stage.delete("a.yml");
        assert!(!stage.listen(6).await.contains("-1"));
        assert_eq!(stage.alerts().len(), 1);
    });
}

/// Ticks `a.yml` for some minutes, while a sync that has read its state takes as long to store a copy in `b.yml`.
async fn tick_while_a_copy_is_stored(stage: &mut Stage, minutes: u64) {
    stage.upload("b.yml", "", &[HIGH]);
    stage.world.state().slow_write = Some((GroupId::of("rules/b.yml", "g").to_string(), minutes * 60 + 20));
    let world = stage.world.clone();
    let ticks = async {
        for _ in 0..minutes {
            let at = stage.wait_for_next_minute().await;
            stage.ruler.tick(&stage.group(), Slot::Scheduled(at).into()).await.unwrap();
        }
    };
    futures::join!(world.sync(), ticks).0.unwrap();
    stage.world.state().slow_write = None;
}

#[test]
fn an_end_is_left_to_a_copy_that_was_read_before_it_and_stored_after() {
    for (values, heard) in [("20 20 0 20", ". . . . . ."), ("20 20 0", "+0-1 . . . . .")] {
        play("", async |stage| {
            fire(stage).await;
            stage.series("m i=a", values);
            tick_while_a_copy_is_stored(stage, 1).await;
            assert_eq!(stage.world.state().heard.len(), 1);
            stage.delete("a.yml");
            assert_eq!(stage.listen(6).await, heard);
        });
    }
}

#[test]
fn an_end_waits_five_minutes_at_most_for_a_copy() {
    for (minutes, messages) in [(5, 1), (6, 2)] {
        play("", async |stage| {
            fire(stage).await;
            stage.series("m i=a", "20 20 0");
            tick_while_a_copy_is_stored(stage, minutes).await;
            assert_eq!(stage.world.state().heard.len(), messages);
        });
    }
}

#[test]
fn a_sync_that_cannot_read_the_old_file_does_not_take_a_move_for_a_copy() {
    play("", async |stage| {
        fire(stage).await;
        stage.upload("b.yml", "limit: 9,", &[HIGH]);
        stage.step().await;
        stage.delete("a.yml");
        stage.world.state().weather.source = 1.0;
        for _ in 0..4 {
            let at = stage.wait_for_next_minute().await;
            for group in stage.world.sync().await.unwrap().groups {
                stage.ruler.tick(&group.id, Slot::Scheduled(at).into()).await.unwrap();
            }
        }
        stage.world.state().weather.source = 0.0;
        assert!(stage.watch("High", 5).await.ends_with("Ff Ff"));
        assert_undisturbed(stage);
    });
}

#[test]
fn a_deleted_file_is_held_for_two_minutes_and_stays_until_it_owes_nothing() {
    play("", async |stage| {
        fire(stage).await;
        stage.delete("a.yml");
        // Between two ticks, so that the hold's end is far from either.
        tokio::time::sleep(std::time::Duration::from_secs(30)).await;
        stage.world.sync().await.unwrap();
        assert_eq!(stage.watch("High", 2).await, "Ff Ff");
        stage.world.state().weather.alertmanager = 1.0;
        assert_eq!(stage.watch("High", 10).await, ["."; 10].join(" "));
        stage.world.state().weather.alertmanager = 0.0;
        assert_eq!(stage.watch("High", 2).await, ".r .");
        assert_eq!(stage.world.sync().await.unwrap().groups, []);
        assert_eq!(stage.world.state().heard.len(), 2);
    });
}

#[test]
fn a_hold_lasts_until_sync_has_looked_again() {
    for sync_runs_blind in [false, true] {
        play("", async |stage| {
            fire(stage).await;
            stage.rules(&[]);
            stage.step().await;
            stage.upload("b.yml", "", &[HIGH]);
            stage.world.state().weather.source = 1.0;
            for _ in 0..10 {
                let at = stage.wait_for_next_minute().await;
                if sync_runs_blind {
                    stage.world.sync().await.unwrap();
                }
                stage.ruler.tick(&stage.group(), Slot::Scheduled(at).into()).await.unwrap();
            }
            stage.world.state().weather.source = 0.0;
            assert_eq!(stage.watch("High", 2).await, "Ff Ff");
            assert_undisturbed(stage);
        });
    }
}

#[test]
fn a_source_that_stays_unreadable_prolongs_a_hold_by_an_hour() {
    play("", async |stage| {
        fire(stage).await;
        stage.rules(&[]);
        stage.step().await;
        stage.world.state().weather.source = 1.0;
        while !stage.alerts().is_empty() && stage.minute < 99 {
            let at = stage.wait_for_next_minute().await;
            stage.world.sync().await.unwrap();
            stage.ruler.tick(&stage.group(), Slot::Scheduled(at).into()).await.unwrap();
        }
        assert!((65..=66).contains(&stage.minute), "{}", stage.minute);
    });
}

#[test]
fn equal_rules_keep_their_own_state_when_they_are_reordered_and_edited() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("n i=b", "0 20");
        stage.rules(&["{alert: A, expr: m > 10}", "{alert: A, expr: n > 10}"]);
        stage.watch("A", 2).await;
        stage.rules(&["{alert: A, expr: n > 10}", "{alert: A, expr: m > 11}"]);
        assert_eq!(stage.watch("A", 1).await, "Fff");
        assert_eq!([0, 1].map(|position| stage.rule(position).alerts[0].active_at), [minute(1), minute(0)]);
    });
}

#[test]
fn deleting_one_of_two_namesakes_resolves_only_its_own_alerts() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("n i=b", "20");
        stage.rules(&["{alert: A, expr: m > 10}"]);
        stage.upload("b.yml", "", &["{alert: A, expr: n > 10}"]);
        assert_eq!(stage.watch("A", 1).await, "Fff");
        stage.delete("b.yml");
        assert_eq!(stage.watch("A", 4).await, "Fff Fff Ffr Ff");
    });
}

#[test]
fn a_broken_upload_or_an_unreadable_bucket_leaves_the_last_good_rules_running() {
    play("", async |stage| {
        fire(stage).await;
        stage.rules(&["{alert: High, exp: m}"]);
        assert_eq!(stage.watch("High", 4).await, "Ff Ff Ff Ff");
        let snapshot = Reader::new(Arc::new(stage.world.clone()), None).snapshot(|_, _| true).await.unwrap();
        assert!(snapshot.rejected[0].problems[0].starts_with("rules/a.yml:2:"), "{:?}", snapshot.rejected);
        stage.world.state().weather.source = 1.0;
        let reconciled = stage.world.sync().await.unwrap();
        assert_eq!((reconciled.failures.len(), reconciled.groups[0].draining), (1, false));
    });
}

#[test]
fn racing_syncs_converge_and_tidy_removes_what_the_losers_wrote() {
    play("", async |stage| {
        stage.rules(&[HIGH]);
        futures::future::try_join_all((0..6).map(|_| stage.world.sync())).await.unwrap();
        let definitions = |stage: &Stage| {
            stage.world.state().records.keys().filter(|key| key.partition.starts_with("rules/")).count()
        };
        assert!(definitions(stage) > 1);
        tidy(&stage.world).await.unwrap();
        assert_eq!(definitions(stage), 1);
        fire(stage).await;
    });
}

#[test]
fn a_group_that_gets_no_ticks_is_overdue() {
    play("", async |stage| {
        fire(stage).await;
        assert_eq!(overdue_groups(&stage.world, minute(6)).await.unwrap(), []);
        assert_eq!(overdue_groups(&stage.world, minute(8)).await.unwrap(), [("rules/a.yml".into(), "g".into())]);
    });
}

#[test]
fn a_file_deleted_just_before_its_folder_is_replaced_still_ends_its_alerts() {
    play("", async |stage| {
        fire(stage).await;
        stage.delete("a.yml");
        stage.step().await;
        stage.world.state().root = "next".into();
        assert_eq!(stage.listen(8).await.replace(['.', ' '], ""), "+0-1");
        assert_eq!(stage.alerts(), []);
    });
}
