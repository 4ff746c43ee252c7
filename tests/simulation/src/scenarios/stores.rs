//! Stores that warn, lag or add labels, several of them at once, and groups with a fixed time.

use nightbell_ruler::{GroupId, Slot};
use nightbell_series::{Duration, Labels, Timestamp};

use super::{Stage, minute, play};

const HIGH: &str = "{alert: High, expr: m > 10, for: 10m}";

/// `pairs` are `name=value` words.
fn leave_timer(stage: &Stage, pairs: &str, written: Timestamp, since: Timestamp) {
    let pairs = pairs.split(' ').map(|pair| pair.split_once('=').unwrap());
    let labels = Labels::from_pairs(pairs.chain([("__name__", "ALERTS_FOR_STATE"), ("alertname", "High")]));
    stage.world.state().metrics.append(labels, written, since.seconds()).unwrap();
}

/// The minute of each alert's `activeAt`, by its label `i`.
fn timers(stage: &Stage) -> Vec<(String, i64)> {
    let since = |at: Timestamp| (at - minute(0)).millis() / 60_000;
    let mut all =
        Vec::from_iter(stage.alerts().iter().map(|a| (a.labels.get("i").unwrap().into(), since(a.active_at))));
    all.sort();
    all
}

#[test]
fn an_answer_that_may_be_partial_raises_alerts_and_ends_none() {
    play("", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("m i=b", "0 20");
        stage.rules(&["{alert: High, expr: m > 10}", "{record: rec, expr: m > 10}"]);
        stage.step().await;
        stage.world.state().warns = true;
        stage.step().await;
        assert_eq!((timers(stage), stage.stored("rec")), (vec![("a".into(), 0), ("b".into(), 1)], 2));
        assert!(stage.errors(0).contains("annotations omitted"), "{}", stage.errors(0));
        stage.world.state().warns = false;
        stage.step().await;
        assert_eq!((timers(stage), stage.errors(0)), (vec![("b".into(), 1)], String::new()));
    });
}

#[test]
fn a_reader_in_another_group_asks_again_before_it_ends_an_alert() {
    play("wait_until_readable: 10s", async |stage| {
        stage.world.state().new_series_lag = Duration::from_secs(10);
        stage.series("m i=old", "1 1 _");
        stage.series("m i=new", "_ _ 1 _");
        stage.rules(&["{record: rec, expr: m}"]);
        stage.upload("b.yml", "", &["{alert: Some, condition: $any > 0, queries: {any: {expr: count(rec)}}}"]);
        stage.upload("c.yml", "", &["{alert: None, expr: absent(rec)}"]);
        assert_eq!(stage.watch("Some", 3).await, ". Ff Ff");
        assert_eq!(stage.alert("None"), None);
        assert_eq!(stage.watch("Some", 1).await, ".r");
    });
}

#[test]
fn adoption_passes_over_labels_that_a_store_adds_or_overwrites() {
    play("external_labels: {site: eu}", async |stage| {
        for series in ["i=added", "i=overwritten tenant_id=a", "i=foreign", "i=replicas", "i=new"] {
            stage.series(&format!("m {series}"), "20");
        }
        leave_timer(stage, "i=added tenant_id=one alertgroup=g", minute(-1), minute(-30));
        leave_timer(stage, "i=overwritten tenant_id=one", minute(-1), minute(-20));
        leave_timer(stage, "i=foreign site=us", minute(-1), minute(-30));
        leave_timer(stage, "i=replicas replica=a", minute(-1), minute(-9));
        leave_timer(stage, "i=replicas replica=b", minute(-1), minute(-8));
        stage.rules(&[HIGH]);
        stage.step().await;
        let expected = [("added", -30), ("foreign", 0), ("new", 0), ("overwritten", -20), ("replicas", -8)];
        assert_eq!(timers(stage), expected.map(|(i, since)| (i.to_owned(), since)));
    });
}

#[test]
fn a_rule_does_not_adopt_the_timer_of_its_namesake() {
    for (stored, namesake) in [("severity=page", "labels: {severity: page}"), ("instance=x", "")] {
        play("", async |stage| {
            stage.series("m i=a", "20");
            leave_timer(stage, &format!("i=a {stored}"), minute(-1), minute(-30));
            stage.rules(&[HIGH, &format!("{{alert: High, expr: m > 99, {namesake}}}")]);
            stage.step().await;
            assert_eq!(timers(stage), [("a".into(), 0)]);
        });
    }
}

#[test]
fn a_slow_group_adopts_from_its_last_evaluation_and_no_earlier() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.series("m i=ended", "20");
        leave_timer(stage, "i=a", minute(-55), minute(-115));
        leave_timer(stage, "i=ended", minute(-115), minute(-175));
        stage.upload("a.yml", "interval: 1h,", &[HIGH]);
        stage.step().await;
        assert_eq!(timers(stage), [("a".into(), -115), ("ended".into(), 0)]);
    });
}

#[test]
fn a_tenant_takes_no_state_from_another_and_its_series_end_in_its_own_store() {
    play("", async |stage| {
        let in_tenant = |stage: &Stage| {
            let tenant = stage.world.tenant_store.lock().unwrap();
            tenant.select(&Labels::from_pairs([("__name__", "rec")]), stage.world.clock.now()).len()
        };
        stage.series("m i=a", "20");
        let rules = [HIGH, "{record: rec, expr: m}"];
        stage.rules(&rules);
        stage.watch("High", 3).await;
        stage.upload("b.yml", "datasource: tenant,", &rules);
        stage.step().await;
        assert_eq!((timers(stage), in_tenant(stage)), (vec![("a".into(), 0), ("a".into(), 3)], 1));
        stage.delete("b.yml");
        stage.watch("High", 4).await;
        assert_eq!((in_tenant(stage), stage.stored("rec")), (0, 1));
    });
}

#[test]
fn a_group_with_an_offset_is_evaluated_at_no_other_time() {
    play("", async |stage| {
        let evaluated = |stage: &Stage| stage.rule(0).evaluated_at.unwrap();
        stage.series("m i=a", "20");
        stage.upload("a.yml", "interval: 1h, eval_offset: 5m,", &["{alert: High, expr: m}"]);
        stage.world.sync().await.unwrap();
        stage.ruler.resume(&GroupId::of("rules/a.yml", "g"), minute(0)).await.unwrap();
        assert_eq!(evaluated(stage), minute(-55));
        stage.watch("High", 7).await;
        assert_eq!(evaluated(stage), minute(5));

        stage.upload("a.yml", "interval: 1h, eval_offset: 5m,", &["{alert: High, expr: m > 1}"]);
        stage.watch("High", 2).await;
        assert_eq!(evaluated(stage), minute(5));
        stage.upload("a.yml", "interval: 1h, eval_offset: -50m,", &["{alert: High, expr: m > 1}"]);
        stage.watch("High", 3).await;
        stage.ruler.tick(&stage.group(), Slot::Due.into()).await.unwrap();
        assert_eq!(evaluated(stage), minute(10));
    });
}

#[test]
fn a_rule_waits_only_for_what_its_text_names() {
    play("querier: {flavor: victoriametrics}\nquery_offset: 0s", async |stage| {
        stage.series("m i=a", "20");
        stage.slow("slow", 30);
        let looks_up =
            |name, expr| format!(r#"{{alert: {name}, expr: m, annotations: {{a: '{{{{ query `{expr}` | len }}}}'}}}}"#);
        let rules = [looks_up("Apart", "m"), looks_up("Reads", "rec"), "{alert: Foreign, expr: m default 0}".into()];
        stage.rules(&["{record: rec, expr: slow}", &rules[0], &rules[1], &rules[2]]);
        stage.step().await;
        let queries = &stage.world.state().queries;
        assert_eq!(
            queries.iter().rev().filter(|expr| !expr.starts_with('{')).take(2).collect::<Vec<_>>(),
            ["rec", "m"]
        );
        assert_eq!(queries.iter().position(|expr| expr == "m default 0").map(|place| place < 4), Some(true));
    });
}

#[test]
fn vmalert_templates_know_since_when_an_alert_is_active() {
    play("querier: {flavor: victoriametrics}", async |stage| {
        stage.series("m i=a", "20");
        let text = "{{ $expr }} {{ $for }} {{ $interval }} {{ $activeAt.Unix }} {{ .IsPartial }}";
        stage.rules(&[&format!("{{alert: High, expr: m, for: 1.5m, annotations: {{a: '{text}'}}}}")]);
        stage.watch("High", 3).await;
        let expected = format!("m 1m30s 1m0s {} false", minute(0).seconds());
        assert_eq!(stage.alert("High").unwrap().annotations.get("a"), Some(&*expected));
    });
}

#[test]
fn a_longer_query_offset_does_not_end_an_alert_that_began_within_it() {
    play("", async |stage| {
        stage.series("m i=a", "0 20");
        stage.rules(&["{alert: High, expr: m > 10}"]);
        assert_eq!(stage.watch("High", 2).await, ". Ff");
        stage.upload("a.yml", "query_offset: 3m,", &["{alert: High, expr: m > 10}"]);
        assert_eq!(stage.watch("High", 4).await, "Ff Ff Ff Ff");
    });
}

#[test]
fn tenants_keep_their_own_state_when_their_files_move_and_change_at_once() {
    play("", async |stage| {
        stage.series("m i=a", "20");
        stage.upload("a.yml", "", &[HIGH]);
        stage.watch("High", 3).await;
        stage.upload("b.yml", "datasource: tenant,", &[HIGH]);
        stage.step().await;
        ["a.yml", "b.yml"].into_iter().for_each(|file| stage.delete(file));
        let tuned = HIGH.replace("> 10", "> 11");
        stage.upload("c.yml", "datasource: tenant,", &[&tuned]);
        stage.watch("High", 4).await;
        assert_eq!(timers(stage), [("a".into(), 3)]);
    });
}

#[test]
fn a_label_is_looked_up_at_the_query_s_time_where_the_store_lags_and_kept_while_in_doubt() {
    play("", async |stage| {
        stage.world.state().new_series_lag = Duration::from_secs(10);
        stage.series("m i=a", "20");
        stage.series("owner team=db", "1 _");
        let rule = "{alert: High, expr: m, labels: {team: '{{ range query `owner` }}{{ .Labels.team }}{{ end }}'}}";
        stage.upload("a.yml", "query_offset: 1m,", &[rule]);
        assert_eq!(stage.watch("High", 2).await, "Ff Ff");
        stage.world.state().warns = true;
        assert_eq!(stage.watch("High", 2).await, "Ff Ff");
        assert_eq!(stage.alert("High").unwrap().labels.get("team"), Some("db"));
    });
}

#[test]
fn a_chain_that_a_lagging_store_stretches_beyond_a_tick_still_ends_its_alert() {
    play("wait_until_readable: 10s", async |stage| {
        stage.world.state().new_series_lag = Duration::from_secs(10);
        for pod in 0..6 {
            stage.series(&format!("m i={pod}"), &format!("{}{} _", "_ ".repeat(pod), if pod < 3 { 20 } else { 1 }));
        }
        let link =
            |n| format!("{{record: rec{n}, expr: {}}}", if n == 1 { "m".into() } else { format!("rec{}", n - 1) });
        let mut rules = Vec::from_iter((1..=4).map(link));
        rules.push("{alert: High, condition: $a > 10, queries: {a: {expr: rec4}}}".into());
        stage.rules(&Vec::from_iter(rules.iter().map(String::as_str)));
        stage.watch("High", 3).await;
        assert!(stage.alert("High").is_some());
        stage.watch("High", 3).await;
        assert_eq!(stage.alert("High"), None, "{}", stage.errors(4));
    });
}

#[test]
fn a_tick_finishes_several_links_of_a_chain_that_has_fallen_behind() {
    play("wait_until_readable: 10s", async |stage| {
        stage.world.state().new_series_lag = Duration::from_secs(10);
        (0..6).for_each(|pod| stage.series(&format!("m i={pod}"), &format!("{}20 _", "_ ".repeat(pod))));
        let link =
            |n| format!("{{record: rec{n}, expr: {}}}", if n == 1 { "m".into() } else { format!("rec{}", n - 1) });
        let mut rules = Vec::from_iter((1..=6).map(link));
        rules.push("{alert: High, condition: $a > 10, queries: {a: {expr: rec6}}}".into());
        stage.rules(&Vec::from_iter(rules.iter().map(String::as_str)));
        stage.watch("High", 2).await;
        assert!(stage.alert("High").is_some());
    });
}

#[test]
fn a_tick_ends_the_series_that_an_overlapping_one_has_written_and_not_yet_committed() {
    play("", async |stage| {
        stage.series("m i=old", "1 _");
        stage.series("m i=new", "_ 1");
        stage.slow("slow", 30);
        let rules = ["{record: rec, expr: m}", "{record: rec2, expr: rec}", "{record: late, expr: slow}"];
        stage.upload("a.yml", "interval: 15s,", &rules);
        stage.world.sync().await.unwrap();
        let (ruler, group) = (&stage.ruler, stage.group());
        let tick = async |seconds: i64| {
            let at = minute(0) + Duration::from_secs(seconds);
            tokio::time::sleep((at - stage.world.clock.now()).to_std()).await;
            ruler.tick(&group, Slot::Exactly(at).into()).await.unwrap()
        };
        futures::join!(tick(45), tick(60));
        let world = stage.world.state();
        let copied = &world.metrics.series[&Labels::from_pairs([("__name__", "rec2"), ("i", "old")])];
        assert_eq!(copied.iter().filter(|(_, value)| *value == 1.0).count(), 1);
    });
}

#[test]
fn a_further_tick_waits_for_what_the_last_had_no_time_to_see() {
    play("wait_until_readable: 10s", async |stage| {
        stage.world.state().new_series_lag = Duration::from_secs(10);
        stage.series("m i=a", "20");
        let link =
            |n| format!("{{record: rec{n}, expr: {}}}", if n == 1 { "m".into() } else { format!("rec{}", n - 1) });
        let mut rules = Vec::from_iter((1..=4).map(link));
        rules.push("{alert: High, condition: $a > 10, queries: {a: {expr: rec4}}}".into());
        stage.rules(&Vec::from_iter(rules.iter().map(String::as_str)));
        stage.step().await;
        assert!(stage.reports[0].behind);
        stage.ruler.tick(&stage.group(), Slot::Due.into()).await.unwrap();
        assert!(stage.alert("High").is_some());
    });
}
