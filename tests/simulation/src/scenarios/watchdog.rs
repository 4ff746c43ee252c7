//! Who hears when the ruler itself is unwell.

use std::sync::Arc;

use nightbell_ruler::{Reader, Watch};
use nightbell_series::Duration;
use nightbell_store::{Key, Record, Version};

use super::{Stage, minute, play};

const WATCHED: &str = "watchdog: {channels: [ops]}";
const HIGH: &str = "{alert: High, expr: m > 10}";

impl Stage {
    async fn look(&self, root: &str) {
        let reader = &Reader::new(Arc::new(self.world.clone()), Some(vec![root.into()]));
        let watch = Watch { reader, now: self.world.clock.now(), leeway: Duration::from_secs(1), unread: &[] };
        self.ruler.watch(watch).await.unwrap();
    }

    /// Takes steps with a look after each, and lists what the watchdog said as `MINUTE+TROUBLE` or `MINUTE-TROUBLE`.
    async fn guard(&mut self, steps: usize, ticks: bool) -> String {
        let mut words = Vec::new();
        for _ in 0..steps {
            let now = self.minute;
            match ticks {
                true => self.step().await,
                false => _ = self.wait_for_next_minute().await,
            }
            let seen = self.world.state().heard.len();
            futures::join!(self.look("rules"), self.look("rules"));
            for heard in &self.world.state().heard[seen..] {
                let posts =
                    heard.firing.iter().map(|post| ('+', post)).chain(heard.resolved.iter().map(|post| ('-', post)));
                words.extend(posts.map(|(sign, post)| format!("{now}{sign}{}", post.labels.get("trouble").unwrap())));
            }
        }
        words.join(" ")
    }
}

#[test]
fn failing_rules_are_told_once_after_five_minutes_and_once_when_that_is_over() {
    play(WATCHED, async |stage| {
        stage.series("m i=a", "0 ! ! ! ! 0 ! ! ! ! ! ! ! ! 0");
        stage.rules(&[HIGH]);
        assert_eq!(stage.guard(20, true).await, "11+rules_failing 14-rules_failing");
        assert_eq!(Vec::from_iter(stage.world.state().heard.iter().map(|one| one.still_firing)), [1, 0]);
    });
}

#[test]
fn one_rule_that_is_always_broken_does_not_hide_an_outage() {
    play(WATCHED, async |stage| {
        stage.series("broken", "!");
        stage.series("m", &("0 ".repeat(10) + "!"));
        stage.rules(&["{alert: Broken, expr: broken}", HIGH, "{alert: Higher, expr: m > 20}"]);
        assert_eq!(stage.guard(30, true).await, "5+rules_failing 15+rules_failing");
    });
}

#[test]
fn each_trouble_and_each_worsening_is_an_incident_of_its_own() {
    play(WATCHED, async |stage| {
        stage.keep_incidents();
        stage.series("broken", "!");
        stage.series("m", &("0 ".repeat(10) + "!"));
        stage.rules(&["{alert: Broken, expr: broken}", HIGH]);
        stage.upload("b.yml", "", &["{oops"]);
        stage.guard(17, true).await;
        assert_eq!(stage.incidents(), (3, 2));
    });
}

#[test]
fn overdue_groups_rejected_files_and_dead_destinations_are_told() {
    play(WATCHED, async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        stage.step().await;
        assert_eq!(stage.guard(10, false).await, "8+groups_overdue");
        assert_eq!(stage.guard(1, true).await, "11-groups_overdue");
        stage.rules(&["{oops"]);
        assert_eq!(stage.guard(7, true).await, "17+files_rejected");
        stage.rules(&[HIGH]);
        stage.world.state().weather.alertmanager = 1.0;
        assert_eq!(stage.guard(7, true).await, "19-files_rejected 24+destinations_unreachable");
        stage.world.state().weather.alertmanager = 0.0;
        assert_eq!(stage.guard(2, true).await, "26-destinations_unreachable");
    });
}

#[test]
fn its_news_waits_for_a_channel_that_is_down_and_an_end_follows_only_a_page() {
    play(WATCHED, async |stage| {
        stage.series("m", &["! ".repeat(7), "0 ".into(), "! ".repeat(8), "0".into()].concat());
        stage.rules(&[HIGH]);
        for (rate, steps, heard) in
            [(1.0, 7, ""), (0.0, 2, ""), (1.0, 6, ""), (0.0, 1, "15+rules_failing"), (1.0, 2, "")]
        {
            stage.world.state().weather.channel = rate;
            assert_eq!(stage.guard(steps, true).await, heard);
        }
        stage.world.state().weather.channel = 0.0;
        assert_eq!(stage.guard(2, true).await, "18-rules_failing");
    });
}

#[test]
fn a_silence_applies_to_it() {
    play(WATCHED, async |stage| {
        stage.series("m", "!");
        stage.rules(&[HIGH]);
        stage.world.state().silence(0, ("alertname", "NightbellUnhealthy".into(), minute(0), minute(9)));
        assert_eq!(stage.guard(12, true).await, "9+rules_failing");
    });
}

#[test]
fn a_ruler_of_other_files_on_the_same_store_does_not_call_it_over() {
    play(WATCHED, async |stage| {
        stage.series("m", "!");
        stage.rules(&[HIGH]);
        assert_eq!(stage.guard(6, true).await, "5+rules_failing");
        stage.look("elsewhere").await;
        assert_eq!((stage.guard(6, true).await, stage.world.state().heard.len()), (String::new(), 1));
    });
}

#[test]
fn a_record_of_format_1_opens() {
    play(WATCHED, async |stage| {
        let json = include_bytes!("../../fixtures/watchdog-v1.json");
        let body =
            nightbell_engine::codec::seal(nightbell_engine::codec::Format { kind: b'W', version: 1 }, json).unwrap();
        let key = Key { partition: "watchdog".into(), name: "watchdog".into() };
        stage.world.state().records.insert(key, Record { version: Version(1), body: body.into() });
        stage.series("m", "! 0");
        stage.rules(&[HIGH]);
        assert_eq!(stage.guard(2, true).await, "1-rules_failing");
        assert_eq!(stage.world.state().heard[0].resolved[0].starts_at, minute(-10));
    });
}

#[test]
fn a_brief_fault_in_a_folder_that_has_been_left_wakes_nobody() {
    play(WATCHED, async |stage| {
        stage.series("m", "!");
        stage.rules(&[HIGH]);
        stage.guard(1, true).await;
        for _ in 0..20 {
            stage.wait_for_next_minute().await;
            stage.look("elsewhere").await;
        }
        assert_eq!(stage.world.state().heard, []);
    });
}

#[test]
fn a_page_that_is_sent_again_closes_no_incident() {
    play(WATCHED, async |stage| {
        stage.keep_incidents();
        stage.series("m", "!");
        stage.rules(&[HIGH]);
        stage.world.state().weather.channel = 0.9;
        stage.guard(60, true).await;
        assert!(stage.world.state().heard.len() > 1);
        assert_eq!(stage.incidents(), (1, 1));
    });
}
