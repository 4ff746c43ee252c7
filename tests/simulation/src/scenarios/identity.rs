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
