//! Opens the records that a release wrote. A fixture is never edited: a new format gets a new one beside it.

use nightbell_engine::codec::{self, Stored};
use nightbell_engine::{AlertState, Fate, GroupState, HistoryBatch, News, Origin, Phase};
use nightbell_ruler::{GroupId, HistoryCursor, HistoryReader, Reader, Slot};
use nightbell_series::Duration;
use nightbell_store::{Commit, Expect, Key, Record, Store, Version, Write};

use super::{Stage, minute, play};
use crate::world::START;

/// [`story`], killed just after the commit of minute 3, so that everything that a tick can owe is owed.
const FORMAT_1: &str = include_str!("../../fixtures/records-v1.txt");
const FORMAT_2: &str = include_str!("../../fixtures/records-v2.txt");
/// The same records, with a data source in the state of `twin.yml`, and the history in its version 3.
const FORMAT_3: &str = include_str!("../../fixtures/records-v3.txt");
/// Four firing rules at minute 2: `Twin` has a standby, `Held` has left its file, `Copied` stands by in its new one, and
/// `Moved` awaits its state there, since the reconciliation was killed.
const FORMAT_1_MID_MOVE: &str = include_str!("../../fixtures/records-v1-mid-move.txt");

const HIGH: &str = "{alert: High, expr: m > 10, for: 2m, keep_firing_for: 2m, object: [i], \
    annotations: {summary: 'é {{ $value }}'}, notify: {channels: [ops], repeat_after: 1h}}";
const RECORDED: &str = "{record: rec, expr: m}";
const BRIEF: &str = "{alert: Brief, expr: brief > 10}";
const SILENT: &str = "{alert: Silent, condition: $q > 1, on_no_data: no_data, missing_evaluations: 2, \
    queries: {q: {expr: silent, range: 2m, step: 1m, offset: 1m, reduce: mean}}}";

/// The series and files as of minute 3. Until then `a.yml` also had `{alert: Gone, expr: gone}`.
fn story(stage: &Stage) {
    stage.series("m i=firing", "20");
    stage.series("m i=owed", "0 20");
    stage.series("m i=pending", "0 0 20");
    stage.series("m i=kept", "20 20 20 _");
    stage.series("brief", "20 20 0");
    stage.series("gone", "1");
    stage.rules(&[HIGH, RECORDED, BRIEF, SILENT]);
    stage.upload("twin.yml", "", &[BRIEF]);
    stage.upload("unusable.yml", "", &["{alert: NoExpression}"]);
}

/// A line is a record's partition, name, version and body.
fn writes(fixture: &str) -> Vec<Write> {
    let write = |line: &str| {
        let [partition, name, version, body] = line.split(' ').collect::<Vec<_>>()[..] else { panic!("{line}") };
        let record = Record { version: Version(version.parse().unwrap()), body: hex::decode(body).unwrap().into() };
        let key = Key { partition: partition.into(), name: name.into() };
        Write { key, expect: Expect::Absent, record, expires: None }
    };
    fixture.lines().map(write).collect()
}

/// The journal has not seen what the destinations took before, and is told.
async fn load(stage: &Stage, fixture: &str) {
    assert_eq!(stage.world.commit(writes(fixture)).await, Ok(Commit::Written));
    let journal = &mut stage.world.state().journal;
    let alerts = journal.rule_states().flat_map(|rule| &rule.alerts);
    let told = alerts.flat_map(|alert| {
        alert.ledger.entries().map(|(to, _)| ((to.channel().map(str::to_owned), alert.labels.clone()), minute(9)))
    });
    journal.paged = told.collect();
    journal.violations.clear();
}

async fn open(stage: &mut Stage, fixture: &str) {
    load(stage, fixture).await;
    story(stage);
    stage.minute = 4;
}

async fn history(stage: &Stage) -> Vec<(i64, usize)> {
    let mut reader = HistoryReader::new(&stage.world, START, HistoryCursor::last_at(minute(3)));
    let mut batches = Vec::new();
    while let Some(batch) = reader.next().await.unwrap() {
        let transitions = batch.rules.iter().map(|rule| rule.transitions.len()).sum();
        batches.push(((batch.at - START).millis() / 60_000, transitions));
    }
    batches
}

#[test]
fn every_format_opens_whole() {
    [FORMAT_1, FORMAT_2, FORMAT_3].into_iter().for_each(opens_whole);
}

fn opens_whole(fixture: &str) {
    play("", async |stage| {
        open(stage, fixture).await;
        let snapshot = Reader::new(std::sync::Arc::new(stage.world.clone()), None).snapshot(|_, _| true).await.unwrap();
        assert!(snapshot.broken.is_empty());
        assert_eq!(snapshot.rejected[0].file, "rules/unusable.yml");
        assert_eq!(snapshot.groups[1].state.rules.len(), 1);
        assert_eq!(snapshot.groups[1].state.datasource.as_deref(), (fixture == FORMAT_3).then_some("archive"));

        let (spec, state) = (snapshot.groups[0].spec.as_ref().unwrap(), &snapshot.groups[0].state);
        let high = spec.rules[0].alerting.as_ref().unwrap();
        assert_eq!(
            (high.hold, high.notify.as_ref().unwrap().repeat_after),
            (Duration::MINUTE * 2, Duration::MINUTE * 60)
        );
        assert_eq!(spec.rules[3].alerting.as_ref().unwrap().queries[0].range.unwrap().length, Duration::MINUTE * 2);

        assert_eq!((state.slot, state.history.len()), (Some(minute(3)), 1));
        let firing =
            |at, kept: Option<i64>| Phase::Firing { fired_at: minute(at), keep_firing_since: kept.map(minute) };
        let alerts = state.rules[0].alerts.iter().map(|a| (a.labels.get("i").unwrap(), a.active_at, a.phase));
        let expected = [
            ("kept", minute(0), firing(2, Some(3))),
            ("owed", minute(1), firing(3, None)),
            ("firing", minute(0), firing(2, None)),
            ("pending", minute(2), Phase::Pending),
        ];
        assert_eq!(alerts.collect::<Vec<_>>(), expected);
        let owed = &state.rules[0].alerts[1];
        assert_eq!((owed.annotations.get("summary"), owed.value), (Some("é 20"), 20.0));
        let news = |position: usize| {
            Vec::from_iter(state.rules[0].alerts[position].ledger.entries().map(|(_, entry)| entry.news()))
        };
        assert_eq!((news(1), news(2)), (vec![Some(News::Page); 2], vec![None; 2]));
        // Only format 1 was committed before its recorded samples were written.
        let unmarked = Vec::from_iter(state.rules[1].stale.iter().filter_map(|marker| marker.labels.get("i")));
        assert_eq!(
            (state.rules[1].recorded.len(), unmarked),
            (3, Vec::from_iter((fixture == FORMAT_1).then_some("kept")))
        );
        assert_eq!(state.rules[2].alerts[0].phase, Phase::Resolved { fired_at: minute(0), resolved_at: minute(2) });
        assert_eq!(state.rules[3].alerts[0].origin, Origin::NoData);
        assert_eq!(state.departed[0].name, "Gone");
        assert!(matches!(state.departed[0].fate, Fate::Held { .. }));
        // In format 1 the twin stood by, and made no history.
        let with_twin = [(2, 1), (2, 4), (1, 1), (0, 5), (0, 1)];
        assert_eq!(history(stage).await, if fixture == FORMAT_1 { &with_twin[1..4] } else { &with_twin });
    });
}

#[test]
fn every_format_carries_on_where_it_was_killed() {
    [FORMAT_1, FORMAT_2, FORMAT_3].into_iter().for_each(carries_on);
}

fn carries_on(fixture: &str) {
    play("", async |stage| {
        open(stage, fixture).await;
        assert_eq!(stage.watch("Gone", 3).await, "Ff Ff .r");
        let firing = stage.alerts().into_iter().filter(|alert| alert.state() == AlertState::Firing);
        let since = firing.filter_map(|alert| Some((alert.labels.get("i")?.to_owned(), alert.fired_at()?)));
        let expected = [("owed", 3), ("firing", 2), ("pending", 4)].map(|(i, at)| (i.to_owned(), minute(at)));
        assert_eq!(since.collect::<Vec<_>>(), expected);
        assert_eq!(history(stage).await[0], (3, 1));

        let world = stage.world.state();
        let heard = world.heard.iter().flat_map(|message| {
            message.firing.iter().map(|post| (post, "fires")).chain(message.resolved.iter().map(|post| (post, "ends")))
        });
        let heard: Vec<_> = heard.map(|(post, news)| (post.labels.get("i").unwrap(), news)).collect();
        assert_eq!(heard, [("owed", "fires"), ("pending", "fires"), ("kept", "ends")]);
    });
}

#[test]
fn format_1_carries_on_from_the_middle_of_every_kind_of_move() {
    let rule = |name| format!("{{alert: {name}, expr: m > 10, for: 1m, notify: {{channels: [ops]}}}}");
    for ticks_come_first in [false, true] {
        play("", async |stage| {
            load(stage, FORMAT_1_MID_MOVE).await;
            stage.series("m i=a", "20 20 20 20 20 20 20 20 20 0");
            stage.upload("b.yml", "", &[&rule("Twin")]);
            stage.upload("c.yml", "limit: 9,", &[&rule("Copied")]);
            stage.upload("d.yml", "", &[&rule("Moved")]);
            stage.upload("e.yml", "", &[&rule("Held")]);
            stage.minute = 3;
            if ticks_come_first {
                let at = stage.wait_for_next_minute().await;
                for file in ["d", "c", "b", "a"] {
                    stage
                        .ruler
                        .tick(&GroupId::of(&format!("rules/{file}.yml"), "g"), Slot::Scheduled(at).into())
                        .await
                        .unwrap();
                }
            }
            while stage.minute < 9 {
                assert_eq!(stage.listen(1).await, ".");
            }
            assert_eq!(
                Vec::from_iter(stage.alerts().iter().map(|alert| (alert.active_at, alert.fired_at()))),
                [(minute(0), Some(minute(1))); 4]
            );
            assert_eq!(stage.listen(2).await, "+0-1+0-1+0-1+0-1 .");
        });
    }
}

/// Postcard would also open many a changed type, and misread it.
#[test]
fn the_stored_types_are_still_those_of_their_format() {
    fn check<T: Stored>(partition: &str) {
        let bodies: Vec<_> = writes(FORMAT_3).into_iter().filter(|w| w.key.partition.starts_with(partition)).collect();
        assert!(!bodies.is_empty());
        for Write { record: Record { body, .. }, .. } in bodies {
            let again = T::decode(&body).unwrap().encode().unwrap();
            assert_eq!(codec::open(T::FORMAT, &again), codec::open(T::FORMAT, &body));
        }
    }
    check::<GroupState>("state/");
    check::<HistoryBatch>("history/");
}
