//! Posts to Alertmanager, most urgent first, since time may run out.

use std::sync::Arc;

use nightbell_remote::{Arrival, Arrivals};
use tokio::time::Instant;

use super::errand::{Course, Errand, Verdicts};
use super::namesakes::{PendingSight, comes_soon, known, screen};
use crate::tick::services::Services;

/// How many of a rule's alerts go in one turn.
const TURN: usize = 16;
const OUT_OF_TIME: &str = "Alertmanager did not take every alert before the tick ran out of time";

/// Sends errands that are [in order](put_in_order).
pub(super) async fn post<'a>(
    services: &Services,
    errands: &[Errand<'a>],
    sight: &PendingSight<'_>,
    until: Instant,
) -> Verdicts<'a> {
    let mut verdicts = Verdicts::default();
    if !errands.iter().any(Errand::is_end) {
        send(services, errands, until, &mut verdicts).await;
        return verdicts;
    }
    let turns: [Vec<_>; 2] = match comes_soon(sight).await {
        true => [errands.to_vec(), Vec::new()],
        false => errands.iter().partition(|errand| !errand.is_end()).into(),
    };
    for mut errands in turns {
        screen(sight, &mut errands, &mut verdicts.each).await;
        send(services, &errands, until, &mut verdicts).await;
    }
    verdicts
}

async fn send<'a>(services: &Services, errands: &[Errand<'a>], until: Instant, verdicts: &mut Verdicts<'a>) {
    let Some(alertmanagers) = services.remotes.alertmanagers.as_deref().filter(|_| !errands.is_empty()) else { return };
    let outgoing: Vec<_> = errands.iter().map(Errand::outgoing).collect();
    let Arrivals { each, error } = alertmanagers.deliver(&outgoing, until).await;
    let error: Arc<str> = error.as_deref().unwrap_or(OUT_OF_TIME).into();
    let relabels = !services.config.alert_relabel_configs.is_empty();
    for (errand, arrival) in errands.iter().zip(each) {
        if relabels && known(&services.config, errand.to, errand.entry, &errand.alert.labels).is_none() {
            verdicts.each.push(errand.unsent(Course::Unwanted));
        } else if arrival == Arrival::Taken && errand.is_routine() && !errand.is_end() && !errand.entry.unwanted {
            verdicts.resent += 1;
        } else {
            verdicts.each.push(errand.ended(arrival, &error));
        }
    }
}

/// Pages, then ends, then repeats, with the rules taking turns, smallest first. Every rule has one before any has two.
pub(super) fn put_in_order(errands: &mut [Errand<'_>]) {
    // Of repeats, the alert that Alertmanager would expire first goes first.
    errands.sort_by_key(|errand| (errand.rule, errand.news, errand.is_end(), errand.entry.told_at));
    if errands.first().map(|errand| errand.rule) == errands.last().map(|errand| errand.rule) {
        return;
    }
    let mut keyed = Vec::with_capacity(errands.len());
    for of_rule in errands.chunk_by(|a, b| a.rule == b.rule) {
        let places = of_rule.chunk_by(|a, b| a.news == b.news).flat_map(|of_kind| of_kind.iter().enumerate());
        let key = |own, place, errand: &Errand<'_>| (own >= TURN, errand.news, place / TURN, of_rule.len());
        keyed.extend(places.enumerate().map(|(own, (place, errand))| (key(own, place, errand), *errand)));
    }
    keyed.sort_by_key(|(key, _)| *key);
    errands.iter_mut().zip(keyed).for_each(|(errand, (_, next))| *errand = next);
}
