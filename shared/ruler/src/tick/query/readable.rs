//! Waits until the querier shows the samples that a later rule reads.

use std::collections::BTreeSet;

use futures::future::try_join_all;
use nightbell_remote::OutgoingSample;
use nightbell_series::{Duration, Timestamp};
use tokio::time::{Instant, sleep};

use super::ask::Asker;
use super::family::{Family, Leniency};
use crate::config::DEFAULT_WAIT_UNTIL_READABLE;

const FIRST_PAUSE: std::time::Duration = std::time::Duration::from_millis(25);
const LONGEST_PAUSE: std::time::Duration = std::time::Duration::from_millis(500);
/// What the default bound becomes on a store that hides new series for about as long as that.
const LAGGING_BOUND: Duration = Duration::from_secs(30);

/// `distinctions` are the labels in which the rule's namesakes differ from it.
pub(super) async fn wait_until_readable(
    asker: &Asker<'_>,
    samples: &[OutgoingSample<'_>],
    distinctions: &BTreeSet<String>,
    at: Timestamp,
) -> Result<(), String> {
    let manner = asker.tick.site.manner();
    let bound = match asker.services.config.wait_until_readable {
        DEFAULT_WAIT_UNTIL_READABLE if !manner.new_series_lag.is_zero() => LAGGING_BOUND,
        bound => bound,
    };
    if bound.is_zero() || !manner.shows_written {
        return Ok(());
    }
    let give_up = asker.tick.deadlines.extras.min(Instant::now() + bound.to_std());
    let wait = async |family: Family| {
        let mut pause = FIRST_PAUSE;
        loop {
            // A rule that used most of the tick still gets one look.
            let is_last = Instant::now() + pause > give_up;
            let leniency = if is_last { Leniency::Full } else { Leniency::Wary(distinctions) };
            match is_readable(asker, &family, leniency, at).await {
                Ok(true) => return Ok(()),
                Ok(false) if is_last => {
                    return Err(format!(
                        "its samples were not readable in time for later rules; wait_until_readable is {bound}"
                    ));
                }
                Ok(false) => sleep(pause).await,
                Err(error) => return Err(format!("cannot check that its samples are readable: {error}")),
            }
            pause = LONGEST_PAUSE.min(pause * 2);
        }
    };
    try_join_all(Family::all(samples.iter()).into_iter().map(wait)).await.map(drop)
}

/// The first query has a small answer, and mostly settles it. The second is for a store that rewrites labels.
async fn is_readable(
    asker: &Asker<'_>,
    family: &Family,
    leniency: Leniency<'_>,
    at: Timestamp,
) -> Result<bool, String> {
    let until = asker.tick.deadlines.samples;
    if !asker.aside(&family.probe(at), at, until).await?.is_empty() {
        return Ok(true);
    }
    let Some(listing) = family.listing(at) else { return Ok(false) };
    Ok(family.is_among(&asker.aside(&listing, at, until).await?, Some(at), leniency))
}

/// Whether the querier has the series of all these samples, whoever wrote them and whenever.
pub(super) async fn exist<'a>(
    asker: &Asker<'_>,
    samples: impl Iterator<Item = &'a OutgoingSample<'a>>,
    at: Timestamp,
) -> bool {
    for family in Family::all(samples)
        .into_iter()
        .filter(|family| family.has_live_series() && asker.tick.site.manner().shows_written)
    {
        let shown = asker.aside(&family.selector(), at, asker.tick.deadlines.samples).await;
        if !shown.is_ok_and(|shown| family.is_among(&shown, None, Leniency::None)) {
            return false;
        }
    }
    true
}
