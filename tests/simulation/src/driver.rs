//! Plays one seed: a scheduler that repeats and delays ticks, people who edit rules, and changing weather.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use nightbell_ruler::{Error, Grid, GroupId, Ruler, Slot, TickReport, tidy};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Key;
use tokio::task::{LocalSet, spawn_local};

use crate::checks::{Story, endings, model, progress, quiet, records};
use crate::edits::edit;
use crate::quiet::ROUTES;
use crate::rule_set::{Kind, Rule, RuleSet};
use crate::trace;
use crate::truth::Truth;
use crate::weather::{Lasting, Weather, chance, one_of, pause, process};
use crate::world::{START, World, on_virtual_time};

const LENGTH: Duration = Duration::from_mins(150);
/// Calm time at the end, for everything held to end and everything owed to arrive.
const AFTERMATH: Duration = Duration::from_mins(105);
const BEAT: Duration = Duration::from_secs(5);
/// Makes Alertmanager take two instances for one.
const RELABELLING: &str =
    "alert_relabel_configs: [{source_labels: [i], regex: '1', target_label: i, replacement: '2'}]\n";

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Climate {
    /// Ticks repeat, and nothing else goes wrong.
    Fair,
    Stormy,
}

#[derive(Debug, PartialEq)]
pub(crate) struct Summary {
    pub(crate) ticks: usize,
    pub(crate) transitions: usize,
    pub(crate) posts: usize,
    pub(crate) events: BTreeMap<String, usize>,
    pub(crate) violations: Vec<String>,
}

struct Driver {
    world: World,
    climate: Climate,
    /// Two warm functions.
    rulers: [Ruler; 2],
    schedules: RefCell<BTreeMap<GroupId, Grid>>,
    story: RefCell<Story>,
    ticks: Cell<usize>,
    /// When the latest sync began that applied every file.
    synced_at: Cell<Timestamp>,
}

pub(crate) fn simulate(seed: u64, climate: Climate) -> Summary {
    on_virtual_time(seed, LocalSet::new().run_until(async { Driver::new(climate).play().await }))
}

impl Driver {
    fn new(climate: Climate) -> Rc<Self> {
        let truth = Truth { seed: fastrand::u64(..), frozen_at: START + LENGTH };
        let (settings, rules) = match climate {
            Climate::Fair => (String::new(), RuleSet::plain()),
            Climate::Stormy => (
                one_of(&["", "", RELABELLING]).to_owned()
                    + one_of(&["", ROUTES])
                    + one_of(&["", "", "query_concurrency: 2"]),
                RuleSet::varied(),
            ),
        };
        let world = World::new(&settings, Box::new(move |expr, at| Ok(truth.answer(expr, at))));
        world.state().journal.quiet.has_routes = settings.contains(ROUTES);
        world.state().files = rules.texts();
        world.state().root = rules.root();
        let (absences, storms, flaky, wrong_clocks, damaged, edits, pauses) = Default::default();
        let mut story = Story { truth, rules, absences, edits, pauses, storms, flaky, wrong_clocks, damaged };
        story.storms.push((START, START));
        let (rulers, (schedules, ticks, synced_at)) = ([world.ruler(), world.ruler()], Default::default());
        Rc::new(Self { world, climate, rulers, schedules, story: story.into(), ticks, synced_at })
    }

    async fn play(self: Rc<Self>) -> Summary {
        // Recorded series are owed no gap only after a clean outage, which is rare amid other faults.
        if self.climate == Climate::Stormy && chance(0.1) {
            spawn_local(self.clone().change_weather(Weather::outage));
        } else if self.climate == Climate::Stormy {
            spawn_local(self.clone().change_weather(Weather::random));
            spawn_local(self.clone().edit_rules());
            spawn_local(self.clone().make_silences());
            spawn_local(self.clone().spoil_the_catalog());
            spawn_local(self.clone().break_something_for_good());
        }
        self.keep_time().await;
        let history = records::history(&self.world).await;
        let story = self.story.borrow();
        if self.climate == Climate::Fair {
            model::compare(&self.world, &story.truth, &story.rules);
        }
        let mut state = self.world.state();
        let mut faults = endings::false_ones(&state, &story);
        faults.extend(history.filter(|_| story.damaged.is_empty()));
        faults.extend(records::unheard_pages(&state, &story));
        faults.extend(quiet::breaches(&state, &story));
        faults.extend(records::unmarked_series(&state, &story));
        faults.extend(records::gaps(&mut state, &story));
        faults.append(&mut state.journal.violations);
        let (ticks, transitions, posts) = (self.ticks.get(), state.journal.changes.len(), state.posts.len());
        Summary { ticks, transitions, posts, events: state.journal.events.clone(), violations: faults }
    }

    fn now(&self) -> Timestamp {
        self.world.clock.now()
    }

    fn spawn(&self, work: impl Future<Output = ()> + 'static) {
        let (task, world) = (spawn_local(work), self.world.clone());
        spawn_local(async move {
            if task.await.is_err() {
                world.state().journal.violate(world.clock.now(), "a panic".into());
            }
        });
    }

    async fn keep_time(self: &Rc<Self>) {
        let mut beat = START;
        while beat < START + LENGTH + AFTERMATH {
            tokio::time::sleep((beat - self.now()).to_std()).await;
            let weather = self.world.state().weather;
            if beat == beat.floor(Duration::MINUTE * 2) {
                self.sync(0);
            } else if beat == beat.floor(Duration::MINUTE) {
                progress::check(&self.world, &self.story.borrow());
            }
            for (id, grid) in self.schedules.borrow().iter().filter(|_| !weather.no_ticks) {
                let slot = grid.after(beat - Duration::from_millis(1));
                if slot < beat + BEAT {
                    self.tick(*id, slot);
                } else if beat == beat.floor(Duration::MINUTE) && grid.interval > Duration::MINUTE {
                    self.tick(*id, beat);
                }
            }
            beat = beat + BEAT;
        }
        tokio::time::sleep(Duration::MINUTE.to_std()).await;
    }

    fn tick(self: &Rc<Self>, id: GroupId, scheduled: Timestamp) {
        for copy in 0..one_of(&[1, 1, 1, 2, 3]) {
            let driver = self.clone();
            let rough = self.world.state().weather.disturbs_paging();
            let delay = if (rough && chance(0.3)) || (copy > 0 && chance(0.3)) { 150_000 } else { 60 };
            // In fair weather a very late copy would jump to the newest slot, ahead of that slot's own tick.
            let delay = if self.climate == Climate::Fair { delay.min(14_000) } else { delay };
            self.spawn(async move {
                tokio::time::sleep((scheduled - driver.now()).to_std()).await;
                pause(delay).await;
                driver.ticks.set(driver.ticks.get() + 1);
                let error = Duration::from_secs(driver.world.state().weather.clock_error);
                let wrong = (!error.is_zero()).then(|| driver.world.ruler_ahead_by(error));
                wrong.iter().for_each(|_| driver.world.state().journal.clock_wrong_at = Some(driver.now()));
                let ruler = wrong.as_ref().unwrap_or(&driver.rulers[fastrand::usize(..2)]);
                match process(ruler.tick(&id, Slot::Scheduled(scheduled + error).into())).await {
                    Some(report) => report.iter().for_each(|report| driver.count(report)),
                    None => driver.world.count("crash"),
                }
            });
        }
    }

    fn count(&self, report: &TickReport) {
        let happenings = [("news dropped", report.dropped > 0), ("slot filled", report.slots_filled > 0)];
        happenings.into_iter().filter(|(_, happened)| *happened).for_each(|(event, _)| self.world.count(event));
    }

    fn sync(self: &Rc<Self>, within_millis: u64) {
        let driver = self.clone();
        self.spawn(async move {
            pause(within_millis).await;
            let (started, root) = (driver.now(), driver.world.state().root.clone());
            let Some(Ok(reconciled)) = process(driver.world.sync()).await else { return };
            if root != driver.world.state().root {
                return;
            }
            if reconciled.failures.iter().all(|failure| matches!(failure, Error::Record { .. }))
                && reconciled.rejected.is_empty()
            {
                trace::event(driver.now(), || format!("synced as of {started}"));
                driver.synced_at.set(started.max(driver.synced_at.get()));
                driver.story.borrow_mut().absences.note_sync(started, driver.now());
            }
            *driver.schedules.borrow_mut() = reconciled.groups.iter().map(|group| (group.id, group.grid)).collect();
            for group in reconciled.groups.iter().filter(|group| group.changed) {
                let now = driver.now();
                driver.tick(group.id, now);
                // Sync enqueues the slots that come too soon for a new schedule.
                if group.grid.after(now) < now.floor(BEAT) + BEAT {
                    driver.tick(group.id, group.grid.after(now));
                }
            }
            if chance(0.4) {
                process(driver.rulers[0].recall_silenced(driver.now())).await;
            }
            if chance(0.1) {
                process(tidy(&driver.world)).await;
            }
        });
    }

    async fn change_weather(self: Rc<Self>, next: fn() -> Weather) {
        while self.now() < START + LENGTH {
            let (weather, began) = (next(), self.now());
            // An hour without ticks restarts pending timers, by design.
            let longest = if chance(0.15) { Duration::MINUTE * 25 } else { Duration::MINUTE * 6 };
            let length = Duration::from_millis(fastrand::i64(1..=longest.min(START + LENGTH - began).millis().max(1)));
            self.begin(weather, (began, began + length));
            tokio::time::sleep(length.to_std()).await;
            self.world.state().weather = Weather::default();
            pause(one_of(&[0, 0, 0, 600_000, 2_400_000])).await;
        }
    }

    fn begin(&self, weather: Weather, span: (Timestamp, Timestamp)) {
        let (mut story, mut state) = (self.story.borrow_mut(), self.world.state());
        trace::event(span.0, || format!("until {}: {weather:?}", span.1));
        state.weather = weather;
        story.storms.push(span);
        let is_fitful = |rate: f64| 0.0 < rate && rate < 1.0;
        if is_fitful(weather.querier) || is_fitful(weather.receiver) || weather.slow_query + weather.stall > 0.0 {
            story.flaky.push(span);
        }
        if weather.restart {
            state.holes.push((span.0, span.1 + Duration::from_secs(fastrand::i64(0..60))));
            state.journal.count("store back empty");
        }
        if weather.clock_error != 0 {
            story.wrong_clocks.push(span);
            state.journal.count(if weather.clock_error > 0 { "clock ahead" } else { "clock behind" });
        }
    }

    async fn edit_rules(self: Rc<Self>) {
        while self.now() < START + LENGTH {
            let (kind, uploads) = edit(&self.story.borrow().rules);
            self.world.count(&format!("edit: {kind}"));
            // Which of two namesakes is which cannot be told once a sync has missed an edit of either.
            self.wait_for_sync().await;
            for upload in uploads {
                pause(60_000).await;
                self.upload(upload);
                // An event can be lost, or come twice.
                (0..one_of(&[0, 1, 1, 1, 2, 3])).for_each(|_| self.sync(if chance(0.2) { 40_000 } else { 100 }));
            }
            pause(one_of(&[0, 0, 400_000, 1_500_000])).await;
        }
    }

    fn upload(&self, upload: RuleSet) {
        let (now, mut story, mut state) = (self.now(), self.story.borrow_mut(), self.world.state());
        let before = std::mem::replace(&mut story.rules, upload.clone());
        trace::event(now, || format!("upload {:#?}", upload.texts()).replace("\\n", "\n"));
        story.absences.note_upload(&before, &upload, now);
        // The rules of a folder that is run again stand still until a sync has seen that.
        let is_known = |file: &str| file.starts_with(&format!("{}/", upload.root()));
        let comes_back =
            before.release != upload.release && state.journal.groups.values().any(|group| is_known(&group.file));
        for (number, (old, new)) in before.rules.iter().zip(&upload.rules).enumerate() {
            state.journal.left.extend(old.files.iter().map(|&file| (before.file_name(file), number)));
            for &file in new.files.iter().filter(|_| !comes_back) {
                state.journal.left.remove(&(upload.file_name(file), number));
            }
            let is_moved = |file: &usize| before.files[*file] != upload.files[*file] || before.broken != upload.broken;
            if old != new || new.files.iter().any(is_moved) || before.release != upload.release {
                story.edits.push((number, now));
                let is_paused = |rule: &Rule| !rule.files.is_disjoint(&rule.paused_in);
                story.pauses.extend((is_paused(old) || is_paused(new)).then_some((number, now)));
            }
        }
        // Half of the old releases are kept, and nobody ticks them.
        let keeps = before.release != upload.release && chance(0.5);
        state.files.retain(|name, _| keeps || !name.starts_with(&format!("{}/", before.root())));
        state.files.retain(|name, _| !name.starts_with(&format!("{}/", upload.root())));
        state.files.extend(upload.texts());
        state.root = upload.root();
        if state.lasting == Lasting::DamagedGroup {
            story.damaged.extend(
                upload.rules.iter().filter(|rule| rule.files.contains(&0)).map(|rule| format!("A{}", rule.name)),
            );
        }
    }

    async fn wait_for_sync(&self) {
        let since = self.now();
        while self.synced_at.get() <= since && self.now() < START + LENGTH {
            tokio::time::sleep(BEAT.to_std()).await;
        }
    }

    async fn make_silences(self: Rc<Self>) {
        for number in 0..one_of(&[0, 2, 6]) {
            pause(1_200_000).await;
            let (name, value) = one_of(&[("i", "0"), ("i", "1"), ("i", "2"), ("alertname", "A0"), ("alertname", "A3")]);
            let (from, length) = (self.now(), one_of(&[2, 10, 40]));
            let until = (from + Duration::MINUTE * length).min(START + LENGTH).max(from);
            self.world.state().silence(number, (name, value.into(), from, until));
            pause(600_000).await;
            if chance(0.3) && self.now() < until {
                self.world.state().silence(number, (name, value.into(), from, self.now()));
                self.world.count("silence ended early");
            }
        }
    }

    async fn spoil_the_catalog(self: Rc<Self>) {
        let key = Key { partition: "catalog".into(), name: "catalog".into() };
        while chance(0.4) {
            pause(1_200_000).await;
            let Some(mut backup) = self.world.state().records.get(&key).cloned() else { continue };
            pause(1_200_000).await;
            if self.now() > START + LENGTH {
                return;
            }
            let (fault, mut state) = (one_of(&["lost", "damaged", "restored"]), self.world.state());
            if fault == "damaged" {
                backup.body = "junk".into();
            }
            state.records.remove(&key);
            state.records.extend((fault != "lost").then(|| (key.clone(), backup)));
            trace::event(self.now(), || format!("catalog {fault}"));
            state.journal.count(&format!("catalog {fault}"));
            self.story.borrow_mut().storms.push((self.now(), self.now()));
        }
    }

    async fn break_something_for_good(self: Rc<Self>) {
        use Lasting::{DamagedGroup, DeadChannel, HungSource, Nothing, SlowChain};
        let faults = [
            (HungSource, "hung source"),
            (DeadChannel, "dead channel"),
            (DamagedGroup, "damaged group"),
            (SlowChain, "slow chain"),
        ];
        let (fault, name) = if chance(0.4) { one_of(&faults) } else { return };
        pause(LENGTH.millis().unsigned_abs()).await;
        let (mut story, mut state) = (self.story.borrow_mut(), self.world.state());
        match fault {
            DamagedGroup => {
                let id = GroupId::of(&story.rules.file_name(0), "g").to_string();
                let Some(record) = state.records.iter_mut().find(|(key, _)| key.name == id).map(|(_, record)| record)
                else {
                    return;
                };
                (record.version.0, record.body) = (0, "junk".into());
                let lost = state
                    .journal
                    .groups
                    .remove(&id)
                    .into_iter()
                    .flat_map(|group| Vec::from_iter(group.rule_states().map(|rule| rule.id)));
                let stored: Vec<String> = lost.map(|id| state.journal.rules[&id].spec.name.clone()).collect();
                let present = story
                    .rules
                    .rules
                    .iter()
                    .filter(|rule| rule.files.contains(&0))
                    .map(|rule| format!("A{}", rule.name));
                story.damaged = present.chain(stored).chain([id]).collect();
            }
            // With only two places for queries, these would starve every other rule too.
            SlowChain if self.world.config.query_concurrency == 2 => return,
            SlowChain => {
                for number in
                    (0..story.rules.rules.len()).filter(|&number| story.rules.rules[number].kind == Kind::Chained)
                {
                    state.slow.extend([(format!("m{number} >"), 25), (format!("rec{number}"), 15)]);
                }
            }
            HungSource | DeadChannel | Nothing => {}
        }
        trace::event(self.now(), || format!("for good: {name}"));
        state.lasting = fault;
        state.journal.count(&format!("for good: {name}"));
        story.storms.push((self.now(), self.now()));
    }
}
