//! Writes the series of committed alerts, and the stale markers that are owed.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::ops::Range;

use nightbell_engine::{GroupState, Reason, RuleState, StaleMarker};
use nightbell_remote::OutgoingSample;
use nightbell_series::{Histograms, Labels, Timestamp};
use tokio::time::timeout_at;

use crate::tick::apply::Applied;
use crate::tick::read::Tick;
use crate::tick::samples::{live_samples, markers, write_in_time};
use crate::tick::services::Services;
use crate::{Error, records};

#[derive(Default)]
pub(super) struct Written {
    pub(super) taken: usize,
    pub(super) lost: usize,
    /// A rule's position, the markers that need not be written again, and what went wrong.
    pub(super) rules: Vec<(usize, Vec<StaleMarker>, Option<String>)>,
}

/// The samples of one time.
#[derive(Default)]
struct Request<'a> {
    samples: Vec<OutgoingSample<'a>>,
    /// Each rule's position and samples, and whether its markers are among them.
    spans: Vec<(usize, Range<usize>, bool)>,
}

pub(super) async fn write(services: &Services, tick: &Tick, state: &GroupState, applied: &Applied) -> Written {
    let mut written = Written::default();
    let Some(receiver) = &tick.site.receiver else { return written };
    let spared = timeout_at(tick.deadlines.delivery, written_elsewhere(services, tick, state)).await;
    let spared = spared.ok().and_then(Result::ok);
    for (at, Request { samples, spans }) in requests(tick, state, applied, spared.as_ref()) {
        let receipt = write_in_time(
            &**receiver,
            at - state.query_offset,
            (&samples, &Histograms::new()),
            tick.deadlines.delivery,
        )
        .await;
        let lost = receipt.failed.len() + receipt.refused.len();
        (written.taken, written.lost) = (written.taken + samples.len() - lost, written.lost + lost);
        for (position, span, has_markers) in spans {
            let (failed, refused) = receipt.within(&span);
            let stale = state
                .rule_state(position)
                .stale
                .iter()
                .filter(|marker| has_markers && failed == 0 && marker.since <= at);
            let (markers, error) =
                (Vec::from_iter(stale.cloned()), receipt.error.clone().filter(|_| failed + refused > 0));
            if !markers.is_empty() || error.is_some() {
                written.rules.push((position, markers, error));
            }
        }
    }
    written
}

fn has_stopped(rule: &RuleState) -> bool {
    !rule.stale.is_empty() && matches!(rule.reason, Some(Reason::Paused | Reason::RuleDeleted))
}

/// The label sets that a paused or deleted rule has ended, and that a rule of its name in another group still writes.
async fn written_elsewhere(services: &Services, tick: &Tick, state: &GroupState) -> Result<HashSet<Labels>, Error> {
    let stopped: Vec<_> = state.rule_states().enumerate().filter(|(_, rule)| has_stopped(rule)).collect();
    if stopped.is_empty() {
        return Ok(HashSet::new());
    }
    let names = stopped.iter().map(|(position, _)| state.describe(&tick.rules.group, *position).0);
    let mut groups =
        services.directory.current(&*services.store).await?.map(|known| known.sharing(names)).unwrap_or_default();
    groups.remove(&tick.id);
    let others = records::read_states(&*services.store, Some(&groups)).await?;
    let is_ticked = |other: &&GroupState| !other.grid.is_overdue(other.slot, other.grid.anchor, tick.timing.at);
    let writes_here = |other: &&GroupState| {
        services.remotes.share_receiver(other.datasource.as_deref(), tick.site.datasource.as_deref())
    };
    let live = others
        .values()
        .filter(is_ticked)
        .filter(writes_here)
        .flat_map(|other| &other.rules)
        .flat_map(RuleState::live_series);
    let live: HashSet<&Labels> = live.map(|(labels, _)| labels).collect();
    let ended = stopped.iter().flat_map(|(_, rule)| &rule.stale).map(|marker| &marker.labels);
    Ok(ended.filter(|labels| live.contains(labels)).cloned().collect())
}

/// A rule's samples have the time of its evaluation. Markers that are too new for that have the tick's. Those of a
/// recording rule that is behind keep their own, or the store would refuse the samples that it has yet to write.
///
/// While `spared` is not known, the markers of a rule that has stopped stay owed.
fn requests<'a>(
    tick: &'a Tick,
    state: &'a GroupState,
    applied: &Applied,
    spared: Option<&HashSet<Labels>>,
) -> BTreeMap<Timestamp, Request<'a>> {
    let name = |position| state.describe(&tick.rules.group, position).0;
    let mut namesakes: HashMap<&str, usize> = HashMap::new();
    (0..applied.outbox.rules.len()).for_each(|position| *namesakes.entry(name(position)).or_default() += 1);
    let (mut requests, mut seen) = (BTreeMap::<_, Request<'_>>::new(), HashSet::new());
    for (position, (rule, outbox)) in state.rule_states().zip(&applied.outbox.rules).enumerate() {
        let evaluated = rule.evaluated_at.filter(|_| outbox.evaluated && !applied.written.contains(&position));
        let newest = rule.stale.iter().map(|marker| marker.since).filter(|since| *since <= applied.moment.at).max();
        let has_slots_to_write = rule.recorded_until.is_some_and(|until| Some(until) < state.slot);
        let marked = newest
            .filter(|_| applied.does_chores && !rule.muted && (spared.is_some() || !has_stopped(rule)))
            .map(|newest| match has_slots_to_write {
                true => newest,
                false => evaluated.filter(|at| newest <= *at).unwrap_or(applied.moment.at),
            });
        for at in evaluated.into_iter().chain(marked.filter(|_| marked != evaluated)) {
            let Request { samples, spans } = requests.entry(at).or_default();
            let live = (evaluated == Some(at)).then(|| live_samples(rule, &[])).into_iter().flatten();
            let ended = (marked == Some(at)).then(|| markers(rule, at)).into_iter().flatten();
            let all = live.chain(ended.filter(|marker| !spared.is_some_and(|spared| spared.contains(marker.labels))));
            // Two values for one series would make the store refuse the request. The earlier rule wins, as in Prometheus.
            let (start, may_repeat) = (samples.len(), namesakes[name(position)] > 1);
            samples.extend(all.filter(|sample| !may_repeat || seen.insert((at, sample.labels, sample.overrides))));
            spans.push((position, start..samples.len(), marked == Some(at)));
        }
    }
    requests
}
