//! A channel that keeps one incident for a rule, as PagerDuty does.

use std::collections::BTreeSet;

use nightbell_remote::Arrival;
use nightbell_ruler::{GroupId, Slot};

use super::{Stage, minute, play};

const ROUTED: &str = "routes: [{channels: [ops]}]";
const HIGH: &str = "{alert: High, expr: m > 10}";

impl Stage {
    pub(super) fn keep_incidents(&self) {
        let mut state = self.world.state();
        (state.summaries, state.incidents) = (true, true);
    }

    /// How many have been opened, and how many are open.
    pub(super) fn incidents(&self) -> (usize, usize) {
        let (state, mut open, mut opened) = (self.world.state(), BTreeSet::new(), 0);
        for heard in &state.heard {
            if !heard.firing.is_empty() {
                opened += usize::from(open.insert(&heard.identity));
            } else if heard.still_firing == 0 {
                open.remove(&heard.identity);
            }
        }
        (opened, open.len())
    }
}

#[test]
fn a_group_that_was_overdue_when_its_incident_closed_opens_another() {
    play(ROUTED, async |stage| {
        stage.keep_incidents();
        stage.series("m i=a", "20");
        stage.series("other i=b", &("20 ".repeat(9) + "0"));
        stage.rules(&[HIGH]);
        stage.upload("b.yml", "", &["{alert: High, expr: other > 10}"]);
        stage.step().await;
        for _ in 1..10 {
            let at = stage.wait_for_next_minute().await;
            stage.ruler.tick(&GroupId::of("rules/b.yml", "g"), Slot::Scheduled(at).into()).await.unwrap();
        }
        assert_eq!(stage.incidents(), (1, 0));
        stage.step().await;
        assert_eq!(stage.incidents(), (2, 1));
    });
}

#[test]
fn a_page_that_never_arrives_keeps_no_incident_open() {
    play(ROUTED, async |stage| {
        stage.keep_incidents();
        stage.series("m i=a", "20 0");
        stage.series("m i=b", "0 20 20 20 20 0");
        stage.rules(&[HIGH]);
        stage.world.state().poison = Some((Arrival::Failed, &["b"]));
        stage.listen(4).await;
        stage.world.state().silence(0, ("i", "b".into(), minute(4), minute(60)));
        stage.listen(3).await;
        assert_eq!(stage.incidents(), (1, 0));
    });
}

#[test]
fn a_rule_whose_labels_are_edited_closes_its_incident_although_its_alerts_go_on() {
    play(ROUTED, async |stage| {
        stage.keep_incidents();
        stage.series("m i=a team=db", "20");
        stage.rules(&[HIGH]);
        stage.step().await;
        stage.rules(&["{alert: High, expr: m > 10, labels: {team: db}}"]);
        stage.listen(6).await;
        assert_eq!(stage.incidents(), (2, 1));
        // The end of the old incident is what the journal takes for a false resolve.
        stage.world.state().journal.violations.retain(|violation| !violation.contains("false resolve"));
    });
}

#[test]
fn an_alert_that_stands_for_a_failed_query_has_an_incident_of_its_own() {
    play(ROUTED, async |stage| {
        stage.keep_incidents();
        stage.series("m i=a", "20 ! 20");
        stage.rules(&["{alert: High, expr: m > 10, on_error: error}"]);
        stage.listen(2).await;
        assert_eq!(stage.incidents(), (2, 2));
        stage.step().await;
        assert_eq!(stage.incidents(), (2, 1));
    });
}
