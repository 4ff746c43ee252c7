use nightbell_ruler::{GroupId, Slot};

use super::{Stage, play};

const FIRST: &str = "{alert: High, expr: m > 10, notify: {channels: [ops]}}";
const SECOND: &str = "{alert: High, expr: n > 10, notify: {channels: [ops]}}";

fn resolves(stage: &Stage) -> usize {
    let now = stage.world.clock.now();
    stage.world.state().alertmanager.values().filter(|(post, _)| post.ends_at <= now).count()
}

#[test]
fn only_the_last_rule_to_end_says_so_in_one_group_or_two() {
    for one_group in [true, false] {
        play("", async |stage| {
            stage.series("m i=a", "20 0");
            stage.series("n i=a", "20 20 20 0");
            stage.rules(&[FIRST, SECOND][..1 + usize::from(one_group)]);
            stage.upload("b.yml", "", &[SECOND][usize::from(one_group)..]);
            assert_eq!((stage.listen(3).await, resolves(stage)), ("+1-0+1-0 . .".into(), 0));
            assert_eq!((stage.listen(3).await, resolves(stage)), ("+0-1 . .".into(), 1));
        });
    }
}

#[test]
fn a_rule_that_fires_to_another_channel_does_not_keep_this_one_from_hearing_the_end() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("n i=a", "20");
        stage.rules(&[FIRST, &SECOND.replace("ops", "chat")]);
        assert_eq!((stage.listen(2).await, resolves(stage)), ("+1-0+1-0 +0-1".into(), 0));
    });
}

#[test]
fn alertmanager_hears_no_end_of_labels_that_relabelling_gives_to_another_alert() {
    let renaming = "{source_labels: [alertname], regex: Other, target_label: alertname, replacement: High}";
    for (step, other, series) in [
        ("{action: labeldrop, regex: i}", SECOND.to_owned(), "n i=b"),
        (renaming, SECOND.replace("High", "Other"), "n i=a"),
    ] {
        play(&format!("alert_relabel_configs: [{step}]"), async |stage| {
            stage.series("m i=a", "20 0");
            stage.series(series, "20");
            stage.rules(&[FIRST]);
            stage.upload("b.yml", "", &[&other]);
            // A channel's labels are not relabelled, so it does hear.
            assert_eq!(stage.listen(3).await, "+1-0+1-0 +0-1 .");
            assert!(stage.world.state().posts.iter().all(|post| post.ends_at > super::minute(3)));
        });
    }
}

#[test]
fn an_end_is_not_sent_again_once_another_group_fires_its_labels() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("n i=a", "0 0 20");
        stage.upload("b.yml", "", &[FIRST]);
        stage.rules(&[SECOND]);
        assert_eq!(stage.watch("High", 4).await, "Ff .r Ff Ff");
    });
}

#[test]
fn an_overdue_group_does_not_count_and_pages_again_when_it_is_back() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 20 20 20 20 0");
        stage.series("n i=a", "20");
        stage.rules(&[FIRST]);
        stage.upload("b.yml", "", &[SECOND]);
        stage.step().await;
        for _ in 0..8 {
            let at = stage.wait_for_next_minute().await;
            stage.ruler.tick(&stage.group(), Slot::Scheduled(at).into()).await.unwrap();
        }
        assert_eq!(stage.world.state().channels.values().collect::<Vec<_>>(), [&false]);
        assert_eq!(stage.listen(2).await, "+1-0 .");
    });
}

#[test]
fn an_end_takes_a_few_reads_however_many_groups_share_the_name() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.rules(&[FIRST]);
        (0..200).for_each(|n| stage.upload(&format!("{n}.yml"), "", &[SECOND]));
        stage.step().await;
        let mut reads = Vec::new();
        for _ in 0..2 {
            let at = stage.wait_for_next_minute().await;
            stage.world.state().store_calls.clear();
            stage.ruler.tick(&GroupId::of("rules/a.yml", "g"), Slot::Scheduled(at).into()).await.unwrap();
            reads.push(stage.world.state().store_calls.iter().filter(|call| call.0 != "commit").count());
        }
        // Its state, the generation, the catalog, and eight lists before the end and after each destination has it.
        assert_eq!(reads, [3 + 8 * 3, 2]);
    });
}

#[test]
fn an_end_is_not_left_to_a_rule_whose_page_is_refused() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("n i=a", "20 20 20 0");
        stage.rules(&[FIRST]);
        stage.upload("b.yml", "", &[&SECOND.replace("notify:", "annotations: {too_long: x}, notify:")]);
        assert_eq!(stage.listen(6).await, "+1-0 . . . +0-1 .");
    });
}

#[test]
fn a_deferred_end_does_not_keep_back_that_of_the_rule_which_it_was_left_to() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("n i=a", "0 20 0");
        stage.rules(&[FIRST, SECOND]);
        assert_eq!(stage.listen(4).await, "+1-0 +1-0 +0-1 .");
    });
}

#[test]
fn a_deferred_end_is_sent_if_the_rule_that_it_was_left_to_ends_without_that_channel() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 0");
        stage.series("n i=a", "0 20 20 20 0");
        stage.rules(&[FIRST]);
        stage.upload("b.yml", "", &[SECOND]);
        stage.step().await;
        stage.world.state().weather.channel = 1.0;
        stage.listen(3).await;
        stage.upload("b.yml", "", &["{alert: High, expr: n > 10}"]);
        stage.step().await;
        stage.world.state().weather.channel = 0.0;
        assert_eq!(stage.listen(3).await, "+0-1 . .");
    });
}
