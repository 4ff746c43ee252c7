//! The value at which an alert ends.

use nightbell_engine::Reason;

use super::{Stage, minute, play};

/// The value and the reason of each resolved alert of the first rule.
fn ends(stage: &Stage) -> Vec<(f64, Option<Reason>)> {
    stage.rule(0).alerts.iter().filter(|alert| !alert.is_active()).map(|alert| (alert.value, alert.reason)).collect()
}

fn lookups(stage: &Stage) -> usize {
    stage.world.state().queries.iter().filter(|expr| *expr == "m").count()
}

#[test]
fn one_lookup_gives_the_recovered_value_or_that_the_series_has_gone() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 7");
        stage.series("m i=b", "30 30 _");
        stage.series("m i=c", "40");
        stage.rules(&["{alert: High, expr: m > 10, labels: {severity: page}, annotations: {at: '{{ $value }}'}}"]);
        stage.watch("High", 5).await;
        assert_eq!(ends(stage), [(7.0, Some(Reason::Recovered)), (30.0, Some(Reason::MissingSeries))]);
        assert_eq!((lookups(stage), stage.rule(0).alerts[0].annotations.get("at")), (1, Some("20")));
    });
}

#[test]
fn a_condition_needs_no_lookup() {
    play("", async |stage| {
        stage.series("m i=a", "20 7");
        stage.rules(&["{alert: High, condition: $a > 10, queries: {a: {expr: m}}}"]);
        stage.watch("High", 2).await;
        assert_eq!((ends(stage), lookups(stage)), (vec![(7.0, Some(Reason::Recovered))], 2));
    });
}

#[test]
fn a_held_alert_is_looked_up_only_when_it_ends() {
    play("", async |stage| {
        stage.series("m i=a", "20 7 6 5 4");
        stage.rules(&["{alert: High, expr: m > 10, keep_firing_for: 2m}"]);
        stage.watch("High", 5).await;
        assert_eq!((ends(stage), lookups(stage)), (vec![(5.0, Some(Reason::Recovered))], 1));
    });
}

#[test]
fn a_label_that_the_rule_rewrites_still_finds_its_own_series() {
    play("", async |stage| {
        stage.series("m i=a", "20 1");
        stage.series("m i=b", "30 2");
        stage.series("m i=c", "40 _");
        stage.rules(&["{alert: High, expr: m > 10, labels: {i: 'host-{{ $labels.i }}'}}"]);
        stage.watch("High", 2).await;
        assert_eq!(ends(stage), [(1.0, Some(Reason::Recovered)), (2.0, Some(Reason::Recovered)), (40.0, None)]);
    });
}

#[test]
fn an_alert_that_ends_while_its_condition_holds_has_not_recovered() {
    play("", async |stage| {
        stage.series("m i=a", "20 30");
        stage.rules(&["{alert: High, expr: m > 10, labels: {at: '{{ $value }}'}}"]);
        stage.watch("High", 2).await;
        assert_eq!(ends(stage), [(20.0, None)]);
    });
}

#[test]
fn a_lookup_that_hangs_delays_the_resolve_by_a_second() {
    play("", async |stage| {
        stage.series("m i=a", "20 7");
        stage.rules(&["{alert: High, expr: m > 10}"]);
        stage.step().await;
        stage.world.state().hung_query = Some("m");
        assert_eq!(stage.watch("High", 1).await, ".r");
        assert_eq!((ends(stage), stage.errors(0)), (vec![(20.0, None)], String::new()));
        assert!((1000..2000).contains(&(stage.world.clock.now() - minute(1)).millis()));
    });
}

#[test]
fn a_value_has_not_recovered_if_another_query_ended_the_alert() {
    play("", async |stage| {
        stage.series("m i=a", "20 50");
        stage.series("other i=a", "1 0");
        stage.rules(&["{alert: High, condition: $a > 10 && $b > 0, queries: {a: {expr: m}, b: {expr: other}}}"]);
        stage.watch("High", 2).await;
        assert_eq!(ends(stage), [(20.0, None)]);
    });
}
