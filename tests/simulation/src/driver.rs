//! Plays one seed: a scheduler that repeats and delays ticks, people who edit rules, and changing weather.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::rc::Rc;

use nightbell_ruler::{Grid, GroupId, Ruler, Slot, tidy};
use nightbell_series::{Duration, Timestamp};
use tokio::task::{LocalSet, spawn_local};

use crate::rule_set::{RuleSet, Truth};
use crate::verdict::{self, Absence};
use crate::weather::{Weather, chance, pause, process};
use crate::world::{START, World, on_virtual_time};

const LENGTH: Duration = Duration::from_mins(90);
/// Calm time at the end, for everything owed to arrive.
const AFTERMATH: Duration = Duration::from_mins(25);
const BEAT: Duration = Duration::from_secs(5);
/// A lease, a minute to the next tick, and a sync that finishes what a crashed one began.
const RECOVERY: Duration = Duration::from_mins(5);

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
    pub(crate) violations: Vec<String>,
}

struct Driver {
    world: World,
    climate: Climate,
    /// Two warm functions.
    rulers: [Ruler; 2],
    schedules: RefCell<BTreeMap<GroupId, Grid>>,
    rules: RefCell<RuleSet>,
    absences: RefCell<Vec<Absence>>,
    ticks: RefCell<usize>,
    /// When the latest sync began that applied every file.
    synced_at: Cell<Timestamp>,
    /// When the weather last disturbed paging.
    disturbed_at: Cell<Timestamp>,
}

pub(crate) fn simulate(seed: u64, climate: Climate) -> Summary {
    on_virtual_time(
        seed,
        LocalSet::new().run_until(async {
            let truth = Truth { seed: fastrand::u64(..), frozen_at: START + LENGTH };
            let world = World::new("", Box::new(move |expr, at| Ok(truth.answer(expr, at))));
            let rules = RuleSet::random();
            world.state().files = rules.files();
            let (schedules, absences, ticks, synced_at) = Default::default();
            let rulers = [world.ruler(), world.ruler()];
            let driver = Rc::new(Driver {
                world: world.clone(),
                climate,
                rulers,
                schedules,
                rules: rules.into(),
                absences,
                ticks,
                synced_at,
                disturbed_at: START.into(),
            });
            if climate == Climate::Stormy {
                spawn_local(driver.clone().change_weather());
                spawn_local(driver.clone().edit_rules());
            }
            driver.keep_time().await;
            let rules = driver.rules.borrow().clone();
            verdict::judge(&world, &truth, &rules, &driver.absences.take()).await;
            if climate == Climate::Fair {
                crate::model::compare(&world, &truth, &rules);
            }
            let state = world.state();
            let violations = state.ledger.violations.clone();
            Summary {
                ticks: driver.ticks.take(),
                transitions: state.ledger.changes.len(),
                posts: state.posts.len(),
                violations,
            }
        }),
    )
}

impl Driver {
    fn now(&self) -> Timestamp {
        self.world.clock.now()
    }

    fn spawn(&self, work: impl Future<Output = ()> + 'static) {
        let (task, world) = (spawn_local(work), self.world.clone());
        spawn_local(async move {
            if task.await.is_err() {
                world.state().ledger.violate(world.clock.now(), "a panic".into());
            }
        });
    }

    async fn keep_time(self: &Rc<Self>) {
        let mut beat = START;
        while beat < START + LENGTH + AFTERMATH {
            tokio::time::sleep((beat - self.now()).to_std()).await;
            let weather = self.world.state().weather;
            if !weather.disturbs_paging() && beat - self.disturbed_at.get() > RECOVERY {
                verdict::none_has_expired(&self.world);
            }
            if beat == beat.floor(Duration::MINUTE * 2) {
                self.sync(0);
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
        for copy in 0..[1, 1, 1, 2, 3][fastrand::usize(..5)] {
            let driver = self.clone();
            let rough = self.world.state().weather.disturbs_paging();
            let delay = if (rough && chance(0.3)) || (copy > 0 && chance(0.3)) { 150_000 } else { 60 };
            // In fair weather a very late copy would jump to the newest slot, ahead of that slot's own tick.
            let delay = if self.climate == Climate::Fair { delay.min(14_000) } else { delay };
            self.spawn(async move {
                tokio::time::sleep((scheduled - driver.now()).to_std()).await;
                pause(delay).await;
                *driver.ticks.borrow_mut() += 1;
                process(driver.rulers[fastrand::usize(..2)].tick(&id, Slot::Scheduled(scheduled).into())).await;
            });
        }
    }

    fn sync(self: &Rc<Self>, within_millis: u64) {
        let driver = self.clone();
        self.spawn(async move {
            pause(within_millis).await;
            let started = driver.now();
            let Some(Ok(reconciled)) = process(driver.world.sync()).await else { return };
            if reconciled.failures.is_empty() && reconciled.rejected.is_empty() {
                driver.synced_at.set(started.max(driver.synced_at.get()));
                driver.note_returns(started);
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
            if chance(0.1) {
                process(tidy(&driver.world)).await;
            }
        });
    }

    async fn change_weather(self: Rc<Self>) {
        while self.now() < START + LENGTH {
            self.world.state().weather = Weather::random();
            let longest = if chance(0.15) { Duration::MINUTE * 25 } else { Duration::MINUTE * 6 };
            // An hour without ticks restarts pending timers, by design.
            pause(longest.min(START + LENGTH - self.now()).millis().unsigned_abs() + 1).await;
            if std::mem::take(&mut self.world.state().weather).disturbs_paging() {
                self.disturbed_at.set(self.now());
            }
            pause(if chance(0.3) { 600_000 } else { 0 }).await;
        }
    }

    async fn edit_rules(self: Rc<Self>) {
        while self.now() < START + LENGTH {
            let uploads = self.rules.borrow().edit();
            // A rule that is edited and moved at once, its addition first, rightly runs in both groups for a while.
            let changes_expressions = uploads.iter().any(|upload| upload.changes_expressions(&self.rules.borrow()));
            self.wait_for_sync(changes_expressions).await;
            // So does one that sync finds in two groups for over two minutes.
            let copies = uploads.iter().flat_map(|upload| &upload.rules).any(|rule| rule.files.len() > 1);
            for upload in uploads {
                pause(60_000).await;
                self.note_absences(&upload);
                self.world.state().files = upload.files();
                self.rules.replace(upload);
                // An event can be lost, or come twice.
                (0..[0, 1, 1, 1, 2, 3][fastrand::usize(..6)])
                    .for_each(|_| self.sync(if chance(0.2) { 40_000 } else { 100 }));
            }
            self.wait_for_sync(changes_expressions || copies).await;
            pause(if chance(0.5) { 400_000 } else { 0 }).await;
        }
    }

    async fn wait_for_sync(&self, needed: bool) {
        let since = self.now();
        while needed && self.synced_at.get() <= since {
            tokio::time::sleep(BEAT.to_std()).await;
        }
    }

    /// A sync has seen a rule for certain only if the rule stayed in place while it ran.
    fn note_returns(&self, sync_began: Timestamp) {
        let mut absences = self.absences.borrow_mut();
        let unsteady = absences.iter().filter(|absence| absence.ended.is_none_or(|ended| ended >= sync_began));
        let unsteady: Vec<usize> = unsteady.map(|absence| absence.rule).collect();
        for absence in absences.iter_mut().filter(|absence| !unsteady.contains(&absence.rule)) {
            absence.return_seen.get_or_insert(self.now());
        }
    }

    fn note_absences(&self, upload: &RuleSet) {
        let mut absences = self.absences.borrow_mut();
        for (rule, (before, after)) in self.rules.borrow().rules.iter().zip(&upload.rules).enumerate() {
            // Files are read one by one, so a sync that straddles any move can miss the rule in both.
            if before.files.difference(&after.files).next().is_some()
                || self.rules.borrow().files().keys().ne(upload.files().keys())
            {
                absences.push(Absence { rule, began: self.now(), ended: None, return_seen: None });
            }
            if !after.files.is_empty() {
                absences
                    .iter_mut()
                    .filter(|absence| absence.rule == rule)
                    .for_each(|a| _ = a.ended.get_or_insert(self.now()));
            }
        }
    }
}
