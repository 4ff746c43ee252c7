use nightbell_ruler::Slot;
use nightbell_store::Key;

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, for: 1m, notify: {channels: [ops]}}";
const OLD: &str = "{alert: Old, expr: m > 10, notify: {channels: [ops]}}";

/// Points sync at a new folder with this one file.
fn release(stage: &Stage, keeps_the_old: bool, rules: &[&str]) {
    let mut state = stage.world.state();
    state.files.retain(|_, _| keeps_the_old);
    state.root = "next".into();
    state.files.insert("next/a.yml".into(), format!("groups: [{{name: g, rules: [{}]}}]", rules.join(", ")));
}

#[test]
fn a_copy_starts_with_the_state_and_outlives_a_pause_or_an_edit_of_the_original() {
    for edited in [HIGH.replace("expr:", "paused: true, expr:"), HIGH.replace("m >", "n >")] {
        play("", async |stage| {
            stage.series("m i=a", "20 20 20 20 20 0");
            stage.rules(&[HIGH]);
            assert_eq!(stage.listen(2).await, ". +1-0");
            stage.upload("b.yml", "", &[HIGH]);
            stage.rules(&[HIGH]);
            assert_eq!(stage.listen(1).await, ".");
            stage.rules(&[&edited]);
            assert_eq!(stage.listen(2).await, ". .");
            assert_eq!(Vec::from_iter(stage.alerts().iter().map(|alert| alert.active_at)), [minute(0)]);
            assert_eq!(stage.listen(3).await, "+0-1 . .");
        });
    }
}

#[test]
fn a_namesake_with_another_expression_takes_nothing_from_a_rule_that_moves() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        stage.upload("b.yml", "", &[&HIGH.replace("m >", "n >")]);
        stage.listen(2).await;
        stage.delete("a.yml");
        assert_eq!(stage.listen(1).await, ".");
        stage.upload("c.yml", "", &[HIGH]);
        assert_eq!(stage.listen(4).await, ". . . .");
        assert_eq!(
            Vec::from_iter(stage.alerts().iter().map(|alert| (alert.active_at, alert.reason))),
            [(minute(0), None)]
        );
    });
}

#[test]
fn a_removed_release_folder_hands_its_rules_on_and_ends_the_others_after_an_hour() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH, OLD]);
        stage.listen(2).await;
        release(stage, false, &[HIGH]);
        assert_eq!(stage.listen(5).await, ". . . . .");
        assert_eq!((stage.alerts().len(), stage.alert("High").unwrap().active_at), (2, minute(0)));
        assert_eq!(stage.listen(58).await, ". ".repeat(55) + "+0-1 . .");
        assert_eq!(stage.world.sync().await.unwrap().groups.len(), 1);
    });
}

#[test]
fn an_end_just_after_a_release_is_told_although_the_old_folder_is_kept() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 0");
        stage.rules(&[HIGH]);
        stage.listen(2).await;
        release(stage, true, &[HIGH]);
        assert_eq!(stage.listen(9).await, ". . . . . . +0-1 . .");
    });
}

#[test]
fn a_catalog_that_is_lost_damaged_or_old_is_made_again_even_in_the_middle_of_a_move() {
    let key = Key { partition: "catalog".into(), name: "catalog".into() };
    for fault in ["lost", "damaged", "old", "old with its generation"] {
        play("", async |stage| {
            stage.series("m i=a", "20");
            stage.rules(&[HIGH]);
            stage.step().await;
            let mut backup = stage.world.state().records.clone();
            stage.rules(&[OLD, HIGH]);
            stage.listen(2).await;
            stage.rules(&[OLD]);
            stage.step().await;
            backup.retain(|own, _| *own == key || (fault.ends_with("generation") && own.partition == "generation"));
            backup.values_mut().filter(|_| fault == "damaged").for_each(|record| record.body = "junk".into());
            stage.world.state().records.remove(&key);
            stage.world.state().records.extend(backup.into_iter().filter(|_| fault != "lost"));
            nightbell_ruler::tidy(&stage.world).await.unwrap();
            stage.upload("b.yml", "", &[HIGH]);
            assert_eq!(stage.listen(4).await, ". . . .", "{fault}");
            assert_eq!((stage.alerts().len(), stage.alert("High").unwrap().active_at), (2, minute(0)));
        });
    }
}

#[test]
fn a_rollback_to_a_kept_folder_carries_on_from_the_newer_one() {
    play("", async |stage| {
        stage.series("m i=old", "20 20 20 0");
        stage.series("m i=stays", "0 0 0 20");
        stage.series("m i=ends", &("0 0 0 ".to_owned() + &"20 ".repeat(27) + "0"));
        stage.rules(&[HIGH]);
        stage.listen(2).await;
        release(stage, true, &[HIGH]);
        stage.listen(28).await;
        stage.world.state().posts.clear();
        stage.world.state().heard.clear();
        stage.world.state().root = "rules".into();
        stage.listen(8).await;
        let state = stage.world.state();
        let posted = state.posts.iter().filter(|post| post.ends_at > minute(38));
        assert!(posted.clone().count() > 0 && posted.clone().all(|post| post.labels.get("i") == Some("stays")));
        assert!(posted.clone().all(|post| post.starts_at == minute(4)));
        assert!(state.heard.iter().all(|message| message.firing.is_empty()));
        let believed = state.channels.iter().filter(|(_, fires)| **fires).map(|((_, labels), _)| labels.get("i"));
        assert_eq!(Vec::from_iter(believed), [Some("stays")]);
    });
}

#[test]
fn a_rollback_within_a_minute_carries_on_from_the_newer_folder_too() {
    play("", async |stage| {
        let rule = "{alert: High, expr: m > 10, for: 20s, notify: {channels: [ops]}}";
        stage.series("m i=a", "0 20");
        stage.upload("a.yml", "interval: 10s,", &[rule]);
        let file = stage.world.state().files["rules/a.yml"].clone();
        stage.world.state().files.insert("next/a.yml".into(), file);
        tokio::time::sleep(std::time::Duration::from_secs(50)).await;
        for root in ["rules", "next", "next", "next", "next", "rules", "rules", "rules"] {
            stage.world.state().root = root.into();
            for group in stage.world.sync().await.unwrap().groups {
                stage.ruler.tick(&group.id, Slot::Due.into()).await.unwrap();
            }
            tokio::time::sleep(std::time::Duration::from_secs(10)).await;
        }
        let alerts = stage.alerts();
        assert!(alerts.len() == 2 && alerts[0].active_at == alerts[1].active_at, "{alerts:?}");
        assert_eq!(stage.world.state().heard.len(), 1);
    });
}

#[test]
fn a_kept_folder_whose_rule_was_edited_neither_pages_nor_keeps_back_an_end() {
    play("", async |stage| {
        stage.series("m i=early", "20 20 0");
        stage.series("m i=late", &("20 ".repeat(24) + "0"));
        stage.upload("a.yml", "interval: 1h,", &[&OLD.replace("notify:", "annotations: {rule: '0'}, notify:")]);
        stage.step().await;
        stage.world.state().journal.left.insert(("rules/a.yml".into(), 0));
        release(stage, true, &[&OLD.replace("10", "11")]);
        assert_eq!(stage.listen(9).await, "+2-0 . . . . . +0-1 . .");
        stage.world.state().files.remove("rules/a.yml");
        let heard = stage.listen(60).await;
        assert!(!heard.contains("+1") && !heard.contains("+2"), "{heard}");
        assert_eq!(heard.split(' ').nth(14), Some("+0-1"));
    });
}

#[test]
fn a_copy_takes_nothing_from_a_namesake_that_is_moving() {
    play("", async |stage| {
        let other = HIGH.replace("m >", "n >");
        stage.series("m i=a", "20");
        stage.series("n i=b", "20");
        stage.rules(&[HIGH]);
        stage.upload("b.yml", "", &[&other]);
        stage.listen(2).await;
        stage.delete("b.yml");
        stage.upload("c.yml", "", &[HIGH]);
        assert_eq!(stage.listen(1).await, ".");
        stage.upload("d.yml", "", &[&other]);
        assert_eq!(stage.listen(4).await, ". . . .");
        assert_eq!(Vec::from_iter(stage.alerts().iter().map(|alert| alert.active_at)), [minute(0); 3]);
    });
}
