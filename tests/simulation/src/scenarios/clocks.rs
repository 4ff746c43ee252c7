use nightbell_ruler::{Slot, TickReport};
use nightbell_series::Duration;

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, notify: {channels: [ops], repeat_after: 30m}}";

async fn tick_ahead_by(stage: &mut Stage, error: Duration) -> TickReport {
    stage.wait_for_next_minute().await;
    stage.world.state().journal.clock_wrong_at = Some(stage.world.clock.now());
    stage.world.ruler_ahead_by(error).tick(&stage.group(), Slot::Due.into()).await.unwrap()
}

#[test]
fn a_wrong_clock_holds_everything_and_keeps_alertmanager_informed() {
    for (error, word) in [(Duration::MINUTE * 60, "1h ahead of"), (Duration::MINUTE * -60, "1h behind")] {
        play("", async |stage| {
            stage.series("m i=a", "0 20");
            stage.series("m i=b", "0 0 0 20");
            stage.rules(&[HIGH]);
            assert_eq!(stage.listen(2).await, ". +1-0");
            for _ in 0..8 {
                assert_eq!(tick_ahead_by(stage, error).await.evaluated, None);
                assert!(stage.errors(0).contains(word), "{}", stage.errors(0));
                let now = stage.world.clock.now();
                assert!(stage.world.state().alertmanager.values().all(|(post, _)| post.ends_at > now));
            }
            assert_eq!(stage.stored("ALERTS"), 0);
            assert_eq!(stage.world.state().heard.len(), 1);
            assert_eq!((stage.listen(1).await, stage.errors(0)), ("+1-0".into(), String::new()));
        });
    }
}

#[test]
fn a_state_from_the_future_is_taken_back_to_the_present() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "0 20");
        stage.rules(&[HIGH]);
        stage.step().await;
        stage.world.state().weather.querier = 1.0;
        stage.ruler.tick(&stage.group(), Slot::Exactly(minute(20)).into()).await.unwrap();
        stage.world.state().weather.querier = 0.0;
        assert_eq!(stage.listen(1).await, "+1-0");
        assert_eq!((stage.reports[1].evaluated, stage.alerts()[0].active_at), (Some(minute(1)), minute(0)));
    });
}

#[test]
fn groups_that_start_together_write_one_series_in_order() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        (0..8).for_each(|n| stage.upload(&format!("{n}.yml"), "interval: 45s,", &["{record: rec, expr: m}"]));
        for since in [minute(0), minute(10)] {
            tokio::time::sleep((since - stage.world.clock.now()).to_std()).await;
            for group in stage.world.sync().await.unwrap().groups {
                assert_eq!(stage.ruler.resume(&group.id, since).await.unwrap().errors, [""; 0]);
            }
        }
    });
}

#[test]
fn a_rule_that_moves_while_the_clock_is_ahead_goes_on_telling_alertmanager() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        stage.step().await;
        stage.delete("a.yml");
        stage.upload("b.yml", "", &[HIGH]);
        let at = stage.wait_for_next_minute().await;
        let (error, group) = (Duration::MINUTE * 60, nightbell_ruler::GroupId::of("rules/b.yml", "g"));
        stage.world.sync().await.unwrap();
        stage.world.state().journal.clock_wrong_at = Some(at);
        stage.world.ruler_ahead_by(error).tick(&group, Slot::Due.into()).await.unwrap();
        assert_eq!(stage.watch("High", 3).await, "Ff Ff Ff");
    });
}
