//! The first stage: a group's state and rules, and the slot to evaluate.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, PoisonError};

use nightbell_engine::codec::CodecError;
use nightbell_engine::{Fate, Group, GroupState};
use nightbell_series::Timestamp;
use tokio::time::timeout_at;

use super::activity::Activity;
use super::clocks::{self, Verdict};
use super::commit;
use super::services::Services;
use super::site::Site;
use super::slot::{Deadlines, Slot, Timing};
use crate::reconcile::settle::settle_one;
use crate::records::{self, Loaded};
use crate::{Error, GroupId};

/// One version of a group's rules, parsed.
#[derive(Default)]
pub(super) struct Compiled {
    /// Results apply only to a state that still names it.
    pub(super) definition: Option<u64>,
    pub(super) group: Group,
    /// One for each rule.
    pub(super) activity: Vec<Activity>,
}

#[derive(Default)]
pub(super) struct RuleCache(Mutex<HashMap<GroupId, Arc<Compiled>>>);

/// What stays the same throughout one attempt at a tick.
pub(super) struct Tick {
    pub(super) id: GroupId,
    pub(super) rules: Arc<Compiled>,
    pub(super) site: Site,
    pub(super) timing: Timing,
    pub(super) deadlines: Deadlines,
    /// Why nothing can be evaluated.
    pub(super) standstill: Option<String>,
}

/// `None` if there is no such group.
pub(super) async fn read(
    services: &Services,
    cache: &RuleCache,
    id: GroupId,
    (slot, watched_since): (Slot, Option<Timestamp>),
    deadlines: Deadlines,
) -> Result<Option<(Tick, Loaded<GroupState>)>, Error> {
    let mut missing = None;
    let (mut state, rules) = loop {
        let Some(state) = open(services, &id, missing.is_some()).await? else {
            cache.0.lock().unwrap_or_else(PoisonError::into_inner).remove(&id);
            return Ok(None);
        };
        match (cache.rules(services, &id, &state.value).await?, state.value.definition) {
            (Some(rules), _) => break (state, rules),
            (None, Some(named)) if missing == Some(named) => {
                return Err(records::missing(&records::definition_key(&id, named)));
            }
            // The rules have just changed.
            (None, named) => missing = named,
        }
    };
    let (site, mut standstill) = (Site::of(&services.remotes, &rules.group, &state.value), None);
    let newest = state.value.rule_states().map(|rule| rule.evaluated_at).fold(state.value.slot, Option::max);
    if let Some(newest) =
        newest.filter(|newest| !matches!(slot, Slot::Exactly(_)) && *newest - services.clock.now() > clocks::AHEAD)
    {
        let querier = site.querier().unwrap_or(&*services.remotes.querier);
        let probe = timeout_at(deadlines.brief(), querier.instant("vector(1)", services.clock.now())).await;
        let probe =
            probe.map_or(Err("it did not answer".to_owned()), |answer| answer.map(drop).map_err(|error| error.0));
        let now = services.clock.now();
        match clocks::judge(querier, probe, newest, now) {
            Verdict::Wait => {}
            Verdict::Hold(why) => standstill = Some(why),
            Verdict::Rewind => {
                tracing::warn!(
                    group = state.value.name,
                    "it was last evaluated at {newest}, by a clock that was ahead; going on from the present"
                );
                let slot = state.value.slot;
                // A rival that has changed the state meanwhile has done this too.
                let rewind = |state: &mut GroupState| {
                    // A run with the wrong clock may still be sending, though for no longer than any tick.
                    state.leases.iter_mut().for_each(|lease| lease.until = lease.until.min(now + deadlines.left()));
                    (state.slot == slot).then(|| state.rewind(state.grid.latest(now))).is_some()
                };
                commit::update(services, &id, &mut state, rewind).await?;
            }
        }
    }
    site.align(&services.remotes, &rules.group, &mut state.value);
    let timing = Timing::new((slot, watched_since), rules.group.is_pinned, &state.value, services.clock.now());
    Ok(Some((Tick { id, rules, site, timing, deadlines, standstill }, state)))
}

/// Reads a group's state, first finishing any change of rules that is overdue.
async fn open(services: &Services, id: &GroupId, lacks_rules: bool) -> Result<Option<Loaded<GroupState>>, Error> {
    let (store, now) = (&*services.store, services.clock.now());
    let mut state = records::read_state(store, id).await?;
    let must_follow = state.as_ref().is_none_or(|state| state.value.generation == 0);
    let mut departed = state.iter().flat_map(|state| &state.value.departed);
    if must_follow || lacks_rules || departed.any(|rule| matches!(rule.fate, Fate::Held { until } if until <= now)) {
        match settle_one(store, id, now).await {
            Ok(()) => state = records::read_state(store, id).await?,
            Err(error) if must_follow => return Err(error),
            // The group's other rules still run, and held alerts stay held.
            Err(error) => tracing::warn!(group = %id, %error, "cannot finish a change of rules yet"),
        }
    }
    Ok(state.filter(|state| !state.value.is_finished()))
}

impl RuleCache {
    /// `None` if the definition that the state names is not stored.
    async fn rules(
        &self,
        services: &Services,
        id: &GroupId,
        state: &GroupState,
    ) -> Result<Option<Arc<Compiled>>, Error> {
        let Some(definition) = state.definition else { return Ok(Some(Arc::default())) };
        let cached = self.0.lock().unwrap_or_else(PoisonError::into_inner).get(id).cloned();
        if let Some(rules) = cached.filter(|rules| rules.definition == state.definition) {
            return Ok(Some(rules));
        }
        let Some(spec) = records::read_definition(&*services.store, id, definition).await? else { return Ok(None) };
        let damaged = |why| records::unusable(&records::definition_key(id, definition), CodecError::Damaged(why));
        let group = Group::compile(spec).map_err(|error| damaged(error.to_string()))?;
        if group.rules.len() != state.rules.len() {
            return Err(damaged("its rules do not line up with the group's state".into()));
        }
        let activity = group.rules.iter().map(|_| Activity::default()).collect();
        let rules = Arc::new(Compiled { definition: state.definition, group, activity });
        self.0.lock().unwrap_or_else(PoisonError::into_inner).insert(*id, rules.clone());
        Ok(Some(rules))
    }
}
