//! Waits until the querier shows the samples that a later rule reads.

use futures::future::try_join_all;
use nightbell_engine::Rule;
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

/// Why readers may not find a rule's samples.
pub(super) enum Unseen {
    Missing(String),
    /// The rules before it have used up the tick, so its readers are left to a later one.
    OutOfTime,
}

pub(super) async fn wait_until_readable(
    asker: &Asker<'_>,
    rule: &Rule,
    samples: &[OutgoingSample<'_>],
    at: Timestamp,
) -> Result<(), Unseen> {
    let (site, deadlines) = (&asker.tick.site, asker.tick.deadlines);
    let bound = match asker.services.config.wait_until_readable {
        DEFAULT_WAIT_UNTIL_READABLE if site.lags() => LAGGING_BOUND,
        bound => bound,
    };
    if bound.is_zero() || !site.manner().shows_written {
        return Ok(());
    }
    let (started, store_may_set) = (Instant::now(), |label: &str| rule.store_may_set(label));
    let give_up = deadlines.extras.min(started + bound.to_std());
    let had_fair_turn = give_up < deadlines.extras || started <= deadlines.fair_start;
    let wait = async |family: Family| {
        let mut pause = FIRST_PAUSE;
        loop {
            // A rule that used most of the tick still gets one look.
            let is_last = Instant::now() + pause > give_up;
            let leniency = if is_last && had_fair_turn { Leniency::Full } else { Leniency::Wary(&store_may_set) };
            let why = match is_readable(asker, (rule, &family), leniency, at).await {
                Ok(true) => return Ok(()),
                Ok(false) if !is_last => {
                    sleep(pause).await;
                    pause = LONGEST_PAUSE.min(pause * 2);
                    continue;
                }
                Ok(false) if !had_fair_turn => return Err(Unseen::OutOfTime),
                Ok(false) => format!(
                    "its samples were not readable in time for later rules; wait_until_readable is {bound}, and \
                     remote_write must lead to the store that its group queries"
                ),
                Err(error) => format!("cannot check that its samples are readable: {error}"),
            };
            return Err(Unseen::Missing(why));
        }
    };
    try_join_all(Family::all(samples.iter()).into_iter().map(wait)).await.map(drop)
}

/// The first query has a small answer, and mostly settles it. The second is for a store that rewrites labels, and for
/// a rule whose twin's series would be counted as its own.
async fn is_readable(
    asker: &Asker<'_>,
    (rule, family): (&Rule, &Family),
    leniency: Leniency<'_>,
    at: Timestamp,
) -> Result<bool, String> {
    let until = asker.tick.deadlines.samples;
    if (!rule.has_twin() || family.live_series() <= 1) && !asker.aside(&family.probe(at), at, until).await?.is_empty() {
        return Ok(true);
    }
    Ok(family.live_series() > 0
        && family.is_among(&asker.aside(&family.listing(at), at, until).await?, Some(at), leniency))
}

/// Whether the querier has the series of all these samples, whoever wrote them and whenever.
pub(super) async fn exist<'a>(
    asker: &Asker<'_>,
    samples: impl Iterator<Item = &'a OutgoingSample<'a>>,
    at: Timestamp,
) -> bool {
    for family in Family::all(samples)
        .into_iter()
        .filter(|family| family.live_series() > 0 && asker.tick.site.manner().shows_written)
    {
        let shown = asker.aside(&family.selector(), at, asker.tick.deadlines.samples).await;
        if !shown.is_ok_and(|shown| family.is_among(&shown, None, Leniency::None)) {
            return false;
        }
    }
    true
}
