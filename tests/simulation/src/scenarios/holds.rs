use nightbell_engine::Reason;

use super::{minute, play};

const HIGH: &str = "{alert: High, expr: m > 10}";
const OWNED: &str = r#"{alert: High, expr: m > 10, for: 1m, notify: {channels: [ops]},
    labels: {team: '{{ query (printf "owner%s" $labels.i) | first | label "team" }}'}, annotations: {note: '{{ query "note" }}'}}"#;

#[test]
fn a_store_that_comes_back_empty_ends_nothing_and_fires_nothing_for_the_grace() {
    for (settings, expected) in [("", "P P P P Ff"), ("recovery_grace: 0s", "P P . . P")] {
        play(settings, async |stage| {
            stage.series("m i=a", "20 ! _ _ 20");
            stage.rules(&["{alert: High, expr: m > 10, for: 2m}"]);
            assert_eq!(stage.watch("High", 5).await, expected);
        });
    }
}

#[test]
fn a_long_time_without_an_evaluation_starts_the_grace_too() {
    for (next, expected) in [(2, ".r .r .r"), (3, "Ff Ff .r")] {
        play("", async |stage| {
            stage.series("m i=a", "20 _");
            stage.rules(&[HIGH]);
            stage.step().await;
            stage.minute = next;
            assert_eq!(stage.watch("High", 3).await, expected);
        });
    }
}

#[test]
fn failure_upon_failure_prolongs_the_grace_to_fifteen_minutes() {
    play("", async |stage| {
        stage.series("m i=a", &format!("20{}", " ! _".repeat(20)));
        stage.rules(&[HIGH]);
        assert_eq!(stage.watch("High", 19).await, "Ff ".repeat(18) + ".r");
    });
}

#[test]
fn a_reader_is_held_for_as_long_as_its_input_s_store_recovers() {
    play("", async |stage| {
        stage.series("m i=a", "20 ! _ _ 20 _");
        stage.rules(&["{record: rec, expr: m}", "{alert: High, expr: rec}"]);
        assert_eq!(stage.watch("High", 6).await, "Ff Ff Ff Ff Ff .r");
    });
}

#[test]
fn a_reader_that_is_held_says_which_input_is_missing() {
    play("", async |stage| {
        stage.series("m i=a", "20 !");
        stage.rules(&["{record: rec, expr: m}", "{alert: High, expr: rec}"]);
        stage.watch("High", 7).await;
        assert_eq!(stage.alert("High").unwrap().reason, Some(Reason::Held));
        assert_eq!(stage.errors(1), "its alerts are held: the samples of rec, which it reads, may be missing");
    });
}

#[test]
fn over_the_limit_nothing_is_raised_and_what_has_ended_ends() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("m i=b", "0 20");
        stage.series("m i=c", "0 20 20 0");
        stage.upload("a.yml", "limit: 1,", &[HIGH]);
        assert_eq!(stage.watch("High", 4).await, "Ff .r .r Ffr");
    });
}

#[test]
fn a_failed_lookup_keeps_that_series_s_labels_and_holds_no_other() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "20 20 20 0");
        stage.series("ownera team=db", "1 1 ! ! 1");
        stage.series("ownerb team=db", "1");
        stage.series("note", "!");
        stage.rules(&[OWNED]);
        assert_eq!(stage.listen(4).await, ". +2-0 . +0-1");
        let alert = stage.alert("High").unwrap();
        assert_eq!((alert.labels.get("team"), alert.reason), (Some("db"), Some(Reason::LookupFailed)));
        assert_eq!(stage.errors(0), "a query in a label failed: the querier is down");
        assert_eq!((stage.listen(1).await, stage.errors(0)), (".".into(), String::new()));
    });
}

#[test]
fn a_new_series_whose_lookup_fails_pages_without_that_label_and_keeps_its_timer() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("ownera team=db", "! ! 1");
        stage.rules(&[OWNED]);
        assert_eq!(stage.listen(3).await, ". +1-0 +1-1");
        let heard = stage.world.state().heard.clone();
        assert_eq!(heard[0].firing[0].labels.to_string(), r#"{alertname="High", i="a"}"#);
        assert_eq!(
            (&heard[1].reasons[..], stage.alert("High").unwrap().active_at),
            (&["lookup_failed".to_owned()][..], minute(0))
        );
    });
}

#[test]
fn of_two_rules_that_record_one_series_the_earlier_wins_however_slow() {
    for slow in ["first", "second"] {
        play("", async |stage| {
            stage.series("first i=a", "20 _");
            stage.series("second i=a", "15 15 _");
            stage.slow(slow, 5);
            stage.rules(&["{record: rec, expr: first}", "{record: rec, expr: second}", "{alert: High, expr: rec}"]);
            stage.step().await;
            assert_eq!(
                (stage.alert("High").unwrap().value, stage.errors(0), stage.errors(2)),
                (20.0, String::new(), String::new())
            );
            assert!(stage.errors(1).contains("an earlier rule of the group also records"));
            assert_eq!(stage.watch("High", 2).await, "Ff .r");
        });
    }
}
