//! Posts to Alertmanager, most urgent first, since time may run out.

use std::sync::Arc;

use nightbell_remote::{Alertmanagers, Arrivals};
use tokio::time::Instant;

use super::errand::{Course, Errand, Verdict};
use super::namesakes::{PendingSight, comes_soon, known, screen};
use crate::tick::services::Services;

/// How many of a rule's alerts go in one turn.
const TURN: usize = 16;
const OUT_OF_TIME: &str = "Alertmanager did not take every alert before the tick ran out of time";

pub(super) async fn post<'a>(
    services: &Services,
    errands: &[Errand<'a>],
    sight: &PendingSight<'_>,
    until: Instant,
) -> Vec<Verdict<'a>> {
    let mut verdicts = Vec::with_capacity(errands.len());
    let Some(alertmanagers) = services.remotes.alertmanagers.as_deref() else { return verdicts };
    let (mut errands, mut ends) = (errands.to_vec(), Vec::new());
    if errands.iter().any(Errand::is_end) && !comes_soon(sight).await {
        (ends, errands) = errands.into_iter().partition(Errand::is_end);
    }
    for mut errands in [errands, ends] {
        screen(sight, &mut errands, &mut verdicts).await;
        send(alertmanagers, errands, until, &mut verdicts).await;
    }
    for Verdict { errand, course, .. } in
        verdicts.iter_mut().filter(|_| !services.config.alert_relabel_configs.is_empty())
    {
        if known(&services.config, errand.to, errand.entry, &errand.alert.labels).is_none() {
            *course = Course::Unwanted;
        }
    }
    verdicts
}

async fn send<'a>(
    alertmanagers: &dyn Alertmanagers,
    mut errands: Vec<Errand<'a>>,
    until: Instant,
    verdicts: &mut Vec<Verdict<'a>>,
) {
    if errands.is_empty() {
        return;
    }
    put_in_order(&mut errands);
    let outgoing: Vec<_> = errands.iter().map(Errand::outgoing).collect();
    let Arrivals { each, error } = alertmanagers.deliver(&outgoing, until).await;
    let error: Arc<str> = error.as_deref().unwrap_or(OUT_OF_TIME).into();
    verdicts.extend(errands.into_iter().zip(each).map(|(errand, arrival)| errand.ended(arrival, &error)));
}

/// Pages, then ends, then repeats, with the rules taking turns, smallest first. Every rule has one before any has two.
fn put_in_order(errands: &mut [Errand<'_>]) {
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
