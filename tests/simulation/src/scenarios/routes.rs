//! Routes, their hours, and the overlapping severities of a rule template.

use super::{Stage, play};

const HIGH: &str = "{alert: High, expr: m > 10}";

impl Stage {
    /// Takes steps. Each gives what channels heard, as `CHANNEL+VALUE` or `CHANNEL-VALUE` of one label, or `.`.
    pub(super) async fn overhear(&mut self, label: &str, steps: usize) -> String {
        let mut tokens = Vec::new();
        for _ in 0..steps {
            let seen = self.world.state().heard.len();
            self.step().await;
            let mut words = Vec::new();
            for heard in &self.world.state().heard[seen..] {
                let posts =
                    heard.firing.iter().map(|post| ('+', post)).chain(heard.resolved.iter().map(|post| ('-', post)));
                words.extend(
                    posts.map(|(sign, post)| format!("{}{sign}{}", heard.channel, post.labels.get(label).unwrap())),
                );
            }
            words.sort();
            tokens.push(if words.is_empty() { ".".into() } else { words.join(",") });
        }
        tokens.join(" ")
    }

    /// The rule of `a.yml` has the thresholds 10 and 20.
    fn use_template(&self, fields: &str) {
        let text = format!(
            "templates:\n  t: {{expr: m > $max, params: {{max: {{type: integer, threshold: true}}}}, {fields}}}\n\
             groups: [{{name: g, rules: [{{template: t, name: u, thresholds: {{warning: {{max: 10}}, critical: {{max: 20}}}}}}]}}]"
        );
        self.world.state().files.insert("rules/a.yml".into(), text);
    }
}

#[test]
fn the_first_route_wins_unless_it_continues() {
    let routes = "external_labels: {site: eu}\nroutes:\n\
        - {matchers: [i=a, site=eu], channels: [ops], repeat_after: 2m, continue: true}\n\
        - {matchers: ['i=~\"c|d\"'], channels: []}\n\
        - {channels: [chat]}";
    play(routes, async |stage| {
        ["a", "b", "c"].into_iter().for_each(|i| stage.series(&format!("m i={i}"), "20 20 20 0"));
        stage.rules(&[HIGH]);
        assert_eq!(stage.overhear("i", 4).await, "chat+a,chat+b,ops+a . ops+a chat-a,chat-b,ops-a");
    });
}

#[test]
fn a_rule_s_own_notify_wins_even_if_it_names_no_channel() {
    play("routes: [{channels: [chat]}]", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[
            "{alert: Own, expr: m, notify: {channels: [ops]}}",
            "{alert: Mute, expr: m, notify: {channels: []}}",
        ]);
        assert_eq!(stage.overhear("alertname", 1).await, "ops+Own");
    });
}

#[test]
fn a_deleted_rule_s_end_follows_its_page() {
    play("routes: [{channels: [chat]}]", async |stage| {
        stage.series("m i=a", "20");
        stage.rules(&[HIGH]);
        stage.step().await;
        stage.delete("a.yml");
        assert_eq!(stage.overhear("i", 5).await.replace(['.', ' '], ""), "chat-a");
    });
}

#[test]
fn outside_its_hours_a_route_keeps_pages_back_and_lets_ends_through() {
    // The run begins at midnight UTC on Thursday the first of January, which is Wednesday evening in New York.
    let evening = "{times: [{start_time: '19:01', end_time: '19:04'}], weekdays: [wednesday], days_of_month: [-1], \
        months: [december], years: [2025], location: America/New_York}";
    let settings = format!(
        "time_intervals: [{{name: evening, time_intervals: [{evening}]}}]\nroutes:\n\
        - {{channels: [chat], mute_time_intervals: [evening], continue: true}}\n\
        - {{channels: [ops], active_time_intervals: [evening]}}"
    );
    play(&settings, async |stage| {
        stage.series("m i=before", "20 20 0");
        stage.series("m i=brief", "0 20 0");
        stage.series("m i=lasting", "0 0 0 20");
        stage.rules(&[HIGH]);
        assert_eq!(
            stage.overhear("i", 6).await,
            "chat+before ops+before,ops+brief chat-before,ops-before,ops-brief ops+lasting chat+lasting ."
        );
        assert_eq!(stage.errors(0), "");
    });
}

#[test]
fn a_channel_hears_the_highest_severity_and_when_that_changes() {
    for fields in ["object: [i]", "labels: {limit: $params.max}"] {
        play("routes: [{channels: [ops]}]", async |stage| {
            stage.series("m i=a", "15 25 25 15 0 25 0 25 15");
            stage.use_template(fields);
            assert_eq!(
                stage.overhear("severity", 9).await,
                "ops+warning ops+critical . ops+warning,ops-critical ops-warning ops+critical ops-critical ops+critical \
                 ops+warning,ops-critical"
            );
        });
    }
}

#[test]
fn a_severity_is_kept_only_from_the_channel_and_object_that_hear_a_higher_one() {
    let routes = "routes: [{matchers: [severity=critical], channels: [ops]}, {channels: [ops, chat]}]";
    play(routes, async |stage| {
        stage.series("m i=a", "25");
        stage.series("m i=b", "15");
        stage.use_template("object: [i]");
        assert_eq!(stage.overhear("severity", 1).await, "chat+warning,chat+warning,ops+critical,ops+warning");
        assert_eq!(stage.world.state().posts.len(), 3);
    });
}

#[test]
fn a_message_counts_what_still_fires_in_every_copy_of_its_rule() {
    play("routes: [{channels: [ops]}]", async |stage| {
        stage.series("m i=a", "20 0");
        stage.series("m i=b", "20 20 0");
        stage.series("other i=c", "20 20 20 0");
        stage.rules(&[HIGH, "{alert: High, expr: other, labels: {team: db}}"]);
        stage.upload("b.yml", "", &["{alert: High, expr: other > 10}"]);
        stage.step().await;
        stage.world.state().heard.clear();
        assert_eq!(stage.overhear("i", 3).await, "ops-a ops-b ops-c");
        let heard = &stage.world.state().heard;
        assert_eq!(Vec::from_iter(heard.iter().map(|one| one.still_firing)), [2, 1, 0]);
        assert!(heard.iter().all(|one| one.identity == heard[0].identity));
    });
}

#[test]
fn series_that_lack_the_object_s_label_are_not_one_object() {
    play("routes: [{channels: [ops]}]", async |stage| {
        stage.series("m i=a", "25");
        stage.series("m i=b", "15");
        stage.use_template("object: [pod]");
        assert_eq!(stage.overhear("i", 1).await, "ops+a,ops+b");
    });
}

#[test]
fn a_warning_is_heard_once_the_critical_alert_is_routed_elsewhere() {
    play("routes: [{channels: [ops]}]", async |stage| {
        stage.series("m i=a", "25");
        stage.use_template("object: [i]");
        assert_eq!(stage.overhear("severity", 1).await, "ops+critical");
        let mut world = stage.world.clone();
        let routes = "routes: [{matchers: [severity=critical], channels: []}, {channels: [ops]}]";
        world.config = crate::world::World::new(routes, Box::new(|_, _| Ok(Vec::new()))).config;
        stage.ruler = world.ruler();
        assert_eq!(stage.overhear("severity", 2).await, "ops+warning .");
    });
}

#[test]
fn a_warning_is_not_paged_because_it_is_slow_to_end_or_is_being_moved() {
    play("routes: [{channels: [ops]}]", async |stage| {
        stage.series("m i=a", "25 0 25");
        stage.use_template("object: [i]");
        stage.step().await;
        stage.slow("m > 10", 5);
        assert_eq!(stage.overhear("severity", 2).await, "ops-critical ops+critical");
        let text = stage.world.state().files.remove("rules/a.yml").unwrap();
        assert_eq!(stage.overhear("severity", 1).await, ".");
        stage.world.state().files.insert("rules/b.yml".into(), text);
        assert_eq!(stage.overhear("severity", 2).await, ". .");
    });
}

#[test]
fn a_page_that_a_dead_channel_never_took_goes_to_the_one_in_its_place() {
    play("", async |stage| {
        let to = |channel| format!("{{alert: High, expr: m > 10, notify: {{channels: [{channel}]}}}}");
        stage.series("m i=a", "20 0");
        stage.rules(&[&to("ops")]);
        stage.world.state().weather.channel = 1.0;
        stage.listen(3).await;
        stage.rules(&[&to("chat")]);
        stage.world.state().weather.channel = 0.0;
        assert_eq!(stage.overhear("i", 2).await, "chat+a,chat-a .");
    });
}
