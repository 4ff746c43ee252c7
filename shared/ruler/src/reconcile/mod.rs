//! Makes the store match the rule files.
//!
//! 1. [`scan`] reads the files that differ from the catalog.
//! 2. [`plan`] decides, without I/O, what the catalog becomes. One conditional write commits that.
//! 3. [`settle`] brings each group's state into line, and gives each new rule a copy of its forerunner's.
//!
//! If the catalog is lost, damaged or old, [`rebuild`] first makes it again from the groups' states.
//!
//! Any step can be repeated, raced or abandoned: the next run finishes the job.

mod comeback;
mod plan;
mod rebuild;
mod scan;
pub(crate) mod settle;
mod strays;
mod succession;

use std::collections::BTreeSet;
use std::sync::Arc;

use futures::{StreamExt, TryStreamExt, stream};
use nightbell_engine::Grid;
use nightbell_rules::LoadOptions;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Commit, Expect, Store, Write};

use crate::catalog::{Catalog, Definition};
use crate::records::{self, Found};
use crate::source::covers;
use crate::{Clock, Config, Error, GroupId, Rejection, RuleSource};

/// How long a removed rule's alerts are held, in case it is the first half of a move.
pub const MOVE_GRACE: Duration = Duration::from_mins(2);
const ROUNDS: usize = 8;
/// Store and source calls in flight.
const CONCURRENCY: usize = 32;

/// How to reconcile.
#[derive(Clone, Debug)]
pub struct ReconcileOptions {
    /// How files are validated.
    pub load: LoadOptions,
    /// How long a removed rule's alerts are held. Zero suits a caller that sees all of a change at once.
    pub grace: Duration,
    /// Whether new whole-minute groups get an offset within the minute, which a scheduler in whole minutes cannot use.
    pub spread: bool,
}

impl ReconcileOptions {
    /// The options for a scheduler in whole minutes that sees changes one file at a time.
    pub fn new(config: &Config) -> Self {
        Self { load: config.load_options(), grace: MOVE_GRACE, spread: false }
    }
}

/// What the sources now run.
#[derive(Clone, Debug, Default)]
pub struct Reconciled {
    /// Every group of the sources that needs ticks, in order of file.
    pub groups: Vec<ScheduledGroup>,
    /// Every file of the sources whose present content is refused.
    pub rejected: Vec<Rejection>,
    /// Sources that could not be read and groups that could not be updated. All else was done; run again for these.
    pub failures: Vec<Error>,
    /// When the first hold on a removed rule is over, or a file outside the sources may count as abandoned.
    /// Alerts end only at a run after that.
    pub hold_ends: Option<Timestamp>,
}

/// A group that needs ticks.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ScheduledGroup {
    /// Which group.
    pub id: GroupId,
    /// Its slots.
    pub grid: Grid,
    /// This run changed it, so it should get a tick now.
    pub changed: bool,
    /// When it last changed.
    pub changed_at: Timestamp,
    /// It is deleted or holds a deleted rule, so it needs a tick every minute.
    pub draining: bool,
}

/// Makes the store match `sources`. The files of a source that fails are left alone, and so are files outside the
/// sources, unless they are gone and nobody ticks them.
pub async fn reconcile(
    store: &dyn Store,
    sources: &[Arc<dyn RuleSource>],
    options: &ReconcileOptions,
    now: Timestamp,
) -> Result<Reconciled, Error> {
    let in_scope = |file: &str| sources.iter().any(|source| covers(source.root(), file));
    let (clock, mut changed) = (Clock::starting_at(now), BTreeSet::new());
    // A catalog that some group's state is ahead of. If nobody has replaced it since, it is an old one.
    let mut outrun = None;
    for round in 1..=ROUNDS {
        // The catalog is read before the files, so an older listing can never overwrite a newer one.
        let Found { catalog, generation, mut conditions } = records::find_catalog(store).await?;
        let (mut catalog, mended) = match catalog.filter(|_| outrun != Some(conditions.catalog)) {
            Some(catalog) if conditions.generation != Expect::Absent => (catalog, false),
            Some(catalog) => (rebuild::complete(store, catalog).await?, true),
            None => (rebuild::from_states(store, generation, now).await?, true),
        };
        let reclaimed = comeback::reclaim(store, &mut catalog, &in_scope, clock.now()).await?;
        let scan = scan::scan(sources, &catalog, &options.load, clock.now()).await;
        let strays = strays::find(store, sources, &catalog, &in_scope, clock.now()).await?;
        // A slow run must not shorten the hold on what it finds removed.
        let now = clock.now();
        let mut failures = scan.failures.clone();
        let plan = plan::plan(&mut catalog, scan, &strays, &in_scope, options, now)?;
        if plan.changed || mended || reclaimed {
            write_all(store, plan.definitions).await?;
            if records::write_catalog(store, &mut catalog, &mut conditions).await? == Commit::Conflict {
                continue;
            }
        }
        let unsettled = catalog.groups.iter().filter(|(_, entry)| entry.unsettled);
        changed.extend(unsettled.map(|(id, _)| *id));
        let Some(settled) = settle::settle_all(store, &catalog, now).await else {
            outrun = Some(conditions.catalog);
            continue;
        };
        failures.extend(settled.failures.iter().cloned());
        changed.extend(&settled.released);
        if settled.record_in(&mut catalog)
            && records::write_catalog(store, &mut catalog, &mut conditions).await? == Commit::Conflict
        {
            continue;
        }
        // A run that changed something looks again: a rival that saw newer files may have found nothing to do.
        if !plan.changed || round == ROUNDS {
            let mut reconciled = summarise(&catalog, &in_scope, &changed, failures);
            reconciled.hold_ends = reconciled.hold_ends.into_iter().chain(strays.look_again).min();
            return Ok(reconciled);
        }
    }
    Err(Error::Contended("the catalog".into()))
}

async fn write_all(store: &dyn Store, writes: Vec<Write>) -> Result<(), Error> {
    let commits = stream::iter(writes).map(|write| store.commit(vec![write])).buffer_unordered(CONCURRENCY);
    let commits: Vec<Commit> = commits.boxed().try_collect().await?;
    if commits.contains(&Commit::Conflict) { Err(Error::Contended("a group's rules".into())) } else { Ok(()) }
}

fn summarise(
    catalog: &Catalog,
    in_scope: &dyn Fn(&str) -> bool,
    changed: &BTreeSet<GroupId>,
    failures: Vec<Error>,
) -> Reconciled {
    let holding: BTreeSet<GroupId> = catalog.removed.iter().map(|removed| removed.group).collect();
    let groups = catalog.in_order().into_iter().filter(|(_, entry)| entry.is_within(in_scope));
    let groups = groups.map(|(id, entry)| ScheduledGroup {
        id: *id,
        grid: entry.grid,
        changed: changed.contains(id),
        changed_at: entry.changed_at,
        draining: entry.definition.is_none() || holding.contains(id),
    });
    let rejected = catalog.files.values().filter_map(|file| file.rejection.clone()).filter(|r| in_scope(&r.file));
    let held = catalog.removed.iter().filter(|removed| removed.is_orphan(&catalog.groups, in_scope));
    let hold_ends = held.filter_map(|removed| removed.until).min();
    Reconciled { groups: groups.collect(), rejected: rejected.collect(), failures, hold_ends }
}

/// Removes stored rule definitions that an abandoned or outrun reconciliation left behind. It reads them all.
pub async fn tidy(store: &dyn Store) -> Result<(), Error> {
    // An old catalog does not know the definitions that are in use.
    let Found { catalog: Some(catalog), conditions, .. } = records::find_catalog(store).await? else { return Ok(()) };
    let mut names: Vec<String> = records::list_all(store, records::definition_partition).await?.into_keys().collect();
    names.sort();
    for (group, id) in names.iter().filter_map(|name| records::parse_definition_name(name)) {
        let entry = catalog.groups.get(&group);
        if entry.is_none() && names_it(store, &group, id).await? == Some(true) {
            // The catalog and its generation have both been restored. The next reconciliation makes them again.
            return records::outdate_catalog(store, catalog.generation, conditions).await;
        }
        let may_be_used = entry.is_some_and(|e| e.unsettled || e.definition.is_some_and(|d| d.id == id));
        // One made for a later generation may be about to be committed.
        if !may_be_used
            && Definition::generation(id) <= catalog.generation
            && names_it(store, &group, id).await? == Some(false)
        {
            store.delete(&records::definition_key(&group, id)).await?;
        }
    }
    Ok(())
}

/// Whether a group's state runs this definition. `None` if the state cannot be used.
async fn names_it(store: &dyn Store, group: &GroupId, definition: u64) -> Result<Option<bool>, Error> {
    match records::read_state(store, group).await {
        Err(Error::Record { .. }) => Ok(None),
        state => Ok(Some(state?.is_some_and(|state| state.value.definition == Some(definition)))),
    }
}
