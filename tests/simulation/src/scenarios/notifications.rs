use super::{Stage, play};

const HIGH: &str = "{alert: High, expr: m > 10, notify: {channels: [ops], repeat_after: 3m}}";

/// For each step, its messages as `+FIRING-RESOLVED`, or `.` for none.
async fn listen(stage: &mut Stage, steps: usize) -> String {
    let mut tokens = Vec::new();
    for _ in 0..steps {
        stage.step().await;
        let heard = std::mem::take(&mut stage.world.state().heard);
        let token: String =
            heard.iter().map(|message| format!("+{}-{}", message.firing.len(), message.resolved.len())).collect();
        tokens.push(if token.is_empty() { ".".into() } else { token });
    }
    tokens.join(" ")
}

#[test]
fn a_series_notifies_is_suppressed_repeats_and_resolves_once() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 0");
        stage.series("m i=b", "0 20");
        stage.rules(&[HIGH]);
        assert_eq!(listen(stage, 6).await, "+1-0 +1-0 . +1-0 +1-1 .");
    });
}

#[test]
fn what_happened_during_an_outage_arrives_afterwards_in_order() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 20 20 20 0");
        stage.rules(&[HIGH]);
        stage.world.state().weather.channel = 1.0;
        listen(stage, 7).await;
        assert!(stage.rule(0).delivery_error.unwrap().contains("channel ops"));
        stage.world.state().weather.channel = 0.0;
        assert_eq!(listen(stage, 2).await, "+1-0+0-1 .");
    });
}

#[test]
fn a_refused_firing_is_not_repeated_at_once_and_gets_no_resolve() {
    play("", async |stage| {
        stage.series("m i=a", "20 20 0");
        stage.world.state().refused = Some("a");
        stage.rules(&[HIGH]);
        assert_eq!(listen(stage, 4).await, ". . . .");
        assert!(!stage.rule(0).owes());
    });
}

#[test]
fn a_storm_is_one_message_with_a_count_and_few_history_writes() {
    play("", async |stage| {
        (0..10_000).for_each(|instance| stage.series(&format!("m i={instance}"), "20"));
        stage.rules(&[HIGH]);
        stage.step().await;
        let state = stage.world.state();
        assert_eq!(state.heard.iter().map(|m| (m.firing.len(), m.left_out)).collect::<Vec<_>>(), [(200, 9800)]);
        assert_eq!(state.records.keys().filter(|key| key.partition.starts_with("history/")).count(), 2);
    });
}
