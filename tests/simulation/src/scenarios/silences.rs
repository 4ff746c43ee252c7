//! What a silence keeps from channels, and what it does not.

use nightbell_remote::Arrival;
use nightbell_store::Key;

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, notify: {channels: [ops], repeat_after: 10m}}";

fn silence(stage: &Stage, instance: &str, from: i64, until: i64) {
    stage.world.state().silence(0, ("i", instance.into(), minute(from), minute(until)));
}

#[test]
fn what_still_fires_when_a_silence_ends_is_announced_and_alertmanager_hears_all_along() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 4);
        assert_eq!(stage.overhear("i", 4).await, "ops+b . . .");
        assert_eq!((stage.errors(0), stage.world.state().alertmanager.len()), (String::new(), 2));
        assert_eq!((stage.overhear("i", 2).await, stage.errors(0)), ("ops+a .".into(), String::new()));
    });
}

#[test]
fn an_alert_that_comes_and_goes_within_a_silence_is_never_heard_of() {
    play("", async |stage| {
        stage.series("m i=a", "20 0 20 20 0");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 4);
        assert_eq!(stage.overhear("i", 6).await, ". . . . . .");
        assert!(!stage.rule(0).owes());
    });
}

#[test]
fn what_was_announced_before_a_silence_still_resolves() {
    play("", async |stage| {
        stage.series("m i=a", &("20 ".repeat(12) + "0 20 0"));
        stage.rules(&[HIGH]);
        silence(stage, "a", 1, 60);
        assert_eq!(stage.overhear("i", 15).await, "ops+a . . . . . . . . . . . ops-a . .");
    });
}

#[test]
fn what_was_announced_before_a_silence_is_announced_once_more_after_it() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 1, 3);
        let mut heard = Vec::new();
        for now in 0..6 {
            stage.ruler.recall_silenced(minute(now)).await.unwrap();
            heard.push(stage.overhear("i", 1).await);
        }
        assert_eq!(heard.join(" "), "ops+a,ops+b . . ops+a . .");
    });
}

#[test]
fn a_silence_that_is_ended_early_lets_the_page_go_at_the_next_tick() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 60);
        assert_eq!(stage.overhear("i", 2).await, ". .");
        silence(stage, "a", 0, 2);
        assert_eq!(stage.overhear("i", 1).await, "ops+a");
    });
}

#[test]
fn a_steady_tick_reads_no_silence_and_a_silenced_one_makes_no_further_write() {
    play("", async |stage| {
        let calls = async |stage: &mut Stage| {
            let at = stage.wait_for_next_minute().await;
            stage.world.state().store_calls.clear();
            stage.ruler.tick(&stage.group(), nightbell_ruler::Slot::Scheduled(at).into()).await.unwrap();
            Vec::from_iter(stage.world.state().store_calls.iter().map(|(call, _)| *call))
        };
        stage.series("m i=told", "20");
        stage.series("m i=a", "0 0 0 20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 60);
        stage.listen(2).await;
        assert_eq!(calls(stage).await, ["get", "commit"]);
        stage.listen(2).await;
        assert_eq!(calls(stage).await, ["get", "list", "commit"]);
    });
}

#[test]
fn while_silences_cannot_be_read_new_pages_go_out_and_silenced_ones_wait_for_their_end() {
    play("", async |stage| {
        stage.series("m i=a pod=old", "20");
        stage.series("m i=a pod=new", "0 20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 3);
        stage.step().await;
        stage.world.state().unlistable = Some("silences");
        assert_eq!(stage.overhear("pod", 3).await, "ops+new . ops+old");
    });
}

#[test]
fn a_damaged_silence_silences_nothing() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 60);
        let key = Key { partition: "silences".into(), name: "0".into() };
        stage.world.state().records.get_mut(&key).unwrap().body = "junk".into();
        assert_eq!(stage.overhear("i", 1).await, "ops+a");
    });
}

#[test]
fn a_silenced_alert_keeps_no_incident_open() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "20 0");
        stage.rules(&[HIGH]);
        silence(stage, "a", 0, 60);
        assert_eq!(stage.overhear("i", 2).await, "ops+b ops-b");
        assert_eq!(Vec::from_iter(stage.world.state().heard.iter().map(|one| one.still_firing)), [1, 0]);
    });
}

#[test]
fn what_came_and_went_in_an_outage_before_a_silence_is_told_after_it() {
    for is_unanswered in [false, true] {
        play("", async |stage| {
            stage.series("m i=a", "20 0");
            stage.rules(&[HIGH]);
            silence(stage, "a", 2, 5);
            let failure = if is_unanswered { Arrival::Unanswered } else { Arrival::Failed };
            stage.world.state().poison = Some((failure, &["a"]));
            stage.listen(3).await;
            stage.world.state().poison = None;
            assert_eq!(stage.listen(4).await, ". . +1-0+0-1 .");
        });
    }
}

#[test]
fn a_resolve_does_not_wait_for_a_namesake_that_was_never_announced() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 0");
        stage.series("other i=a", "0 0 20");
        stage.rules(&[HIGH, &HIGH.replace("m > ", "other > ")]);
        silence(stage, "a", 1, 5);
        assert_eq!(stage.overhear("i", 6).await, "ops+a . . ops-a . ops+a");
    });
}
