use nightbell_engine::Reason::{self, Error, Held, MissingSeries, NoData, Recovering};

use super::play;

fn rule(options: &str) -> String {
    format!("{{alert: High, queries: {{v: {{expr: m}}}}, condition: $v > 10, {options}}}")
}

#[test]
fn every_policy_for_no_data_and_errors() {
    let cases = [
        ("", "20 _ _ 20", "High", "Ff .r .r Ff"),
        ("missing_evaluations: 2", "20 _ 20 _ _", "High", "Ff Ff Ff Ff .r"),
        ("missing_evaluations: 2", "20 0", "High", "Ff .r"),
        ("on_no_data: keep_last", "20 _ _ 0 _", "High", "Ff Ff Ff .r .r"),
        ("on_no_data: no_data", "20 _ 20", "High", "Ff .r Ff"),
        ("on_no_data: no_data, for: 1m", "0 _ _ ! 0", "DatasourceNoData", ". P Ff Ff .r"),
        ("on_no_data: alerting, for: 1m", "0 _ _ 0", "High", ". P Ff .r"),
        ("on_no_data: alerting, for: 1m", "20 _ _ 20", "High", "P Ff Ff Ff"),
        ("on_error: keep_last", "20 ! 0", "High", "Ff Ff .r"),
        ("on_error: keep_last", "20 ! _ _ _", "High", "Ff Ff Ff Ff .r"),
        ("on_error: ok", "20 ! 20", "High", "Ff .r Ff"),
        ("on_error: alerting", "0 ! 0", "High", ". Ff .r"),
        ("on_error: error", "20 ! 0", "High", "Ff Ff .r"),
        ("on_error: error, on_no_data: keep_last, for: 1m", "0 ! ! _", "DatasourceError", ". P Ff .r"),
        ("keep_firing_while: $v > 5", "7 20 7 4 7", "High", ". Ff Ff .r .r"),
        ("keep_firing_while: $v > 5, for: 2m", "20 7 20", "High", "P . P"),
        ("keep_firing_while: $v > 5, keep_firing_for: 1m", "20 7 4 4", "High", "Ff Ff Ff .r"),
    ];
    for (options, data, name, expected) in cases {
        play("", async |stage| {
            stage.series("m i=a", data);
            stage.rules(&[&rule(options)]);
            assert_eq!(stage.watch(name, data.split(' ').count()).await, expected, "{options} on {data}");
        });
    }
}

#[test]
fn each_state_has_its_reason() {
    play("", async |stage| {
        stage.series("m i=a", "20 7 _ ! _");
        stage.series("m i=b", "0 0 0 0 _");
        stage.rules(&[&rule("keep_firing_while: $v > 5, missing_evaluations: 9")]);
        stage.step().await;
        assert_eq!(stage.alert("High").unwrap().reason, None);
        for reason in [Held, MissingSeries, Error, Recovering, Recovering, NoData].map(Some) {
            stage.step().await;
            assert_eq!(stage.alert("High").unwrap().reason, reason);
        }
        stage.delete("a.yml");
        stage.step().await;
        assert_eq!(stage.alert("High").unwrap().reason, Some(Reason::RuleDeleted));
    });
}

#[test]
fn a_plain_rule_has_a_recovery_threshold() {
    play("", async |stage| {
        stage.series("m i=a", "78 85 78 70");
        stage.rules(&["{alert: Hot, expr: m > 80, keep_firing_while: m > 75}"]);
        assert_eq!(stage.watch("Hot", 4).await, ". Ff Ff .r");
    });
}

#[test]
fn series_join_where_one_label_set_contains_the_other() {
    play("", async |stage| {
        stage.series("zone z=1", "2");
        stage.series("app a=x", "3");
        stage.series("both __name__=both a=x z=1", "5");
        stage.series("both a=x z=2", "5");
        stage.rules(&[r#"{alert: Sum, condition: $z + $a + $b > 9, annotations: {t: "{{ $value }} {{ $values.b }} {{ $values.none }}"},
            queries: {z: {expr: zone}, a: {expr: app}, b: {expr: both}, none: {expr: nothing}}}"#]);
        stage.step().await;
        let shown: Vec<_> =
            stage.alerts().iter().map(|alert| format!("{} {}", alert.labels, alert.annotations)).collect();
        assert_eq!(shown, [r#"{a="x", alertname="Sum", z="1"} {t="2 5 NaN"}"#]);
    });
}

#[test]
fn ranges_end_on_the_evaluation_time_and_offsets_look_back() {
    play("", async |stage| {
        stage.series("m i=a", "1 2 4 8 16");
        stage.rules(&[
            r#"{alert: A, condition: $sum > 0 && $old > 0, annotations: {t: "{{ $values.sum }} {{ $values.old }}"},
            queries: {sum: {expr: m, range: 150s, step: 1m, reduce: sum}, old: {expr: m, offset: 3m}}}"#,
        ]);
        stage.watch("A", 5).await;
        assert_eq!(stage.alert("A").unwrap().annotations.get("t"), Some("28 2"));
    });
}

#[test]
fn pausing_ends_alerts_and_series_and_asks_nothing() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        let rules = ["{alert: High, expr: m > 10}", "{record: rec, expr: m}"];
        stage.rules(&rules);
        stage.step().await;
        stage.upload("a.yml", "paused: true,", &rules);
        stage.world.state().queries.clear();
        assert_eq!(stage.watch("High", 1).await, ".r");
        assert_eq!((stage.rule(0).reason, stage.stored("rec")), (Some(Reason::Paused), 0));
        assert!(stage.world.state().queries.is_empty());
        stage.rules(&rules);
        assert_eq!(stage.watch("High", 1).await, "Ff");
    });
}
