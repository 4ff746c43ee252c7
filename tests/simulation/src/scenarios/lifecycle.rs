use nightbell_series::{Duration, Labels};

use super::{minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, for: 2m}";

#[test]
fn an_alert_goes_pending_fires_and_is_resent_for_under_fifteen_minutes_once_resolved() {
    play("", async |stage| {
        stage.series("m i=a", "20 0 20 20 20 20 0");
        stage.rules(&[HIGH]);
        assert_eq!(stage.watch("High", 6).await, "P . P P Ff Ff");
        let post = stage.world.state().posts.pop().unwrap();
        assert_eq!((post.starts_at, post.ends_at), (minute(4), minute(9)));
        assert_eq!((stage.stored("ALERTS"), stage.stored("ALERTS_FOR_STATE")), (1, 1));
        assert_eq!(stage.watch("High", 1).await, ".r");
        assert_eq!((stage.stored("ALERTS"), stage.stored("ALERTS_FOR_STATE")), (0, 0));
        assert_eq!(stage.watch("High", 15).await, ".r ".repeat(14) + ".");
        assert_eq!(stage.rule(0).alerts, []);
    });
}

#[test]
fn labels_lose_the_metric_name_and_what_renders_empty() {
    play("external_labels: {site: eu}", async |stage| {
        stage.series("m __name__=m i=a zone=x", "20");
        stage.rules(&[
            r#"{alert: High, expr: m, labels: {zone: "{{ $labels.no }}", alertname: x, of: "{{ $labels.__name__ }}"},
            annotations: {ok: "{{ $value }} {{ $externalLabels.site }}", bad: "{{ gt $value 1 }}"}}"#,
        ]);
        assert_eq!(stage.watch("High", 1).await, "Ff");
        let alert = stage.alert("High").unwrap();
        assert_eq!(alert.labels.to_string(), r#"{alertname="High", i="a", of="m"}"#);
        assert_eq!(alert.annotations.get("ok"), Some("20 eu"));
        assert!(alert.annotations.get("bad").unwrap().starts_with("<error expanding template: "));
    });
}

#[test]
fn a_querier_outage_holds_every_state_and_keeps_sending() {
    play("", async |stage| {
        stage.series("m i=a", "20 ! ! 20 ! ! ! ! ! ! 0");
        stage.rules(&[HIGH]);
        assert_eq!(stage.watch("High", 10).await, "P P P Ff Ff Ff Ff Ff Ff Ff");
        assert_eq!((stage.rule(0).error.as_deref(), stage.stored("ALERTS")), (Some("the querier is down"), 1));
        assert_eq!(stage.watch("High", 3).await, "Ff Ff .r");
    });
}

#[test]
fn crossing_a_limit_fails_that_rule_alone_and_keeps_its_state() {
    for (settings, fields, error) in
        [("", "limit: 1,", "exceeded limit of 1 with 2 alerts"), ("max_series: 1", "", "max_series is 1")]
    {
        play(settings, async |stage| {
            stage.series("m i=a", "20");
            stage.series("m i=b", "0 20 0");
            stage.series("n", "0 20");
            stage.upload(
                "a.yml",
                fields,
                &["{alert: High, expr: m > 10, on_error: ok}", "{alert: Other, expr: n > 10}"],
            );
            assert_eq!(stage.watch("High", 2).await, "Ff Ff");
            assert!(stage.rule(0).error.unwrap().contains(error));
            assert_eq!(stage.alerts().len(), 2);
        });
    }
}

#[test]
fn alerts_that_are_kept_firing_count_towards_the_limit() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("m i=b", "0 20");
        stage.upload("a.yml", "limit: 1,", &["{alert: High, expr: m > 10, keep_firing_for: 5m}"]);
        assert_eq!(stage.watch("High", 2).await, "Ff Ff");
        assert_eq!(stage.rule(0).error.as_deref(), Some("exceeded limit of 1 with 2 alerts"));
        // The kept alert goes on ending, which makes room.
        assert_eq!(stage.watch("High", 5).await, "Ff Ff Ff Ff Ffr");
        assert_eq!((stage.alert("High").unwrap().labels.get("i"), stage.rule(0).error), (Some("b"), None));
    });
}

#[test]
fn duplicate_label_sets_send_and_write_nothing() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "0 20 20 0");
        stage.rules(&["{alert: High, expr: m > 10, labels: {i: same}}"]);
        assert_eq!(stage.watch("High", 4).await, "Ff F F Ff");
        assert_eq!(stage.reports.iter().map(|report| report.samples_written).collect::<Vec<_>>(), [2, 0, 0, 2]);
    });
}

#[test]
fn an_hour_without_ticks_restarts_pending_timers_only() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH, "{alert: Now, expr: m > 10}"]);
        stage.step().await;
        stage.minute = 62;
        assert_eq!(stage.watch("High", 3).await, "P P Ff");
        assert_eq!(stage.alert("Now").unwrap().active_at, minute(0));
    });
}

#[test]
fn a_longer_for_or_interval_keeps_the_alert_firing_in_alertmanager() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        assert_eq!(stage.watch("High", 3).await, "P P Ff");
        stage.upload("a.yml", "interval: 1d,", &["{alert: High, expr: m > 10, for: 1w}"]);
        assert_eq!(stage.watch("High", 3).await, "Ff F F");
        assert_eq!(stage.world.state().posts.pop().unwrap().ends_at, minute(3) + Duration::from_mins(4 * 24 * 60));
    });
}

#[test]
fn a_new_rule_adopts_the_timers_that_prometheus_wrote() {
    play("external_labels: {site: eu}", async |stage| {
        stage.series("m i=a", "20");
        let stored =
            Labels::from_pairs([("__name__", "ALERTS_FOR_STATE"), ("alertname", "High"), ("i", "a"), ("site", "eu")]);
        stage.world.state().metrics.append(stored, minute(-1), minute(-30).seconds()).unwrap();
        stage.rules(&[HIGH]);
        assert_eq!(stage.watch("High", 1).await, "Ff");
        let alert = stage.alert("High").unwrap();
        assert_eq!((alert.active_at, alert.fired_at()), (minute(-30), Some(minute(-28))));
    });
}

#[test]
fn a_rule_sees_earlier_rules_at_once_and_later_rules_a_cycle_late() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 _");
        stage.rules(&["{alert: Before, expr: rec}", "{record: rec, expr: m}", "{alert: After, expr: rec}"]);
        let mut seen = Vec::new();
        for _ in 0..4 {
            stage.step().await;
            seen.push((stage.alert("Before").is_some(), stage.alert("After").is_some()));
        }
        assert_eq!(seen, [(false, true), (true, true), (true, false), (false, false)]);
    });
}

#[test]
fn a_failing_recording_rule_resolves_nothing_that_reads_it() {
    play("", async |stage| {
        stage.series("m i=a", "20 ! ! ! ! ! ! ! _");
        stage.rules(&["{record: rec, expr: m}", "{record: rec2, expr: rec}", "{alert: High, expr: rec2}"]);
        assert_eq!(stage.watch("High", 11).await, "Ff Ff Ff Ff Ff Ff Ff Ff Ff Ff .r");
    });
}

#[test]
fn a_native_histogram_with_no_buckets_given_is_not_recorded_as_zero() {
    play("", async |stage| {
        stage.series("m i=a", "h");
        stage.rules(&["{record: rec, expr: m}"]);
        stage.step().await;
        assert!(stage.rule(0).error.unwrap().contains("native histograms"));
    });
}

#[test]
fn one_rule_does_not_resolve_what_its_namesake_still_fires() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("n i=a", "20");
        stage.rules(&["{alert: High, expr: m > 10}", "{alert: High, expr: n > 10}"]);
        assert_eq!(stage.watch("High", 3).await, "Fff Ff Ff");
        assert_eq!(stage.stored("ALERTS"), 1);
    });
}

#[test]
fn equal_template_queries_make_one_request_and_a_failed_one_in_a_label_resolves_nothing() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=b", "20");
        stage.series("owner team=db", "1 !");
        stage.rules(&[r#"{alert: High, expr: m, labels: {team: '{{ query "owner" | first | label "team" }}'}}"#]);
        stage.step().await;
        assert_eq!(stage.world.state().queries.iter().filter(|expr| *expr == "owner").count(), 1);
        stage.step().await;
        assert_eq!(stage.alerts().iter().filter(|alert| alert.labels.get("team") == Some("db")).count(), 2);
    });
}
