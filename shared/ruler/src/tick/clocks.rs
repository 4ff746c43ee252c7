//! Checks this machine's clock against a querier's, whose answers carry the date.

use nightbell_remote::Querier;
use nightbell_series::{Duration, Timestamp};

/// Clocks that differ by more disagree. A query that far in a store's future would miss series that are there.
pub(super) const TOLERANCE: Duration = Duration::from_secs(90);
/// A stored slot this far ahead is no mere difference between two machines.
pub(super) const AHEAD: Duration = Duration::from_secs(10);
/// An older reading is not trusted, since a suspended machine counts no time.
const FRESHNESS: std::time::Duration = std::time::Duration::from_secs(600);
/// A date is given in whole seconds, and takes time to arrive.
const GRAIN: Duration = Duration::from_secs(3);

/// What the querier's clock shows now, if that is known.
pub(super) fn time_at(querier: &dyn Querier) -> Option<Timestamp> {
    let (time, read) = querier.clock().filter(|(_, read)| read.elapsed() < FRESHNESS)?;
    Some(time + Duration::from_millis(read.elapsed().as_millis() as i64))
}

/// Why `slot` cannot be evaluated on this querier, if it is in the querier's future.
pub(super) fn objection(querier: &dyn Querier, slot: Timestamp) -> Option<String> {
    let lead = time_at(querier).map(|theirs| slot - theirs).filter(|lead| *lead > TOLERANCE)?;
    Some(disagreement(lead, "ahead of"))
}

fn disagreement(by: Duration, how: &str) -> String {
    let minutes = Duration::from_mins((by.millis() + 30_000) / 60_000);
    format!("this machine's clock is {minutes} {how} the querier's, so every alert is held until they agree")
}

/// What to do about a state whose newest evaluation is in the future.
pub(super) enum Verdict {
    /// A clock was ahead and has been put right.
    Rewind,
    /// This machine is a little behind. The next slot will come.
    Wait,
    Hold(String),
}

/// `probe` is how a query that was just made went.
pub(super) fn judge(querier: &dyn Querier, probe: Result<(), String>, newest: Timestamp, now: Timestamp) -> Verdict {
    match (time_at(querier), probe) {
        (Some(theirs), _) if theirs - now > TOLERANCE => Verdict::Hold(disagreement(theirs - now, "behind")),
        (Some(theirs), _) if newest - theirs <= GRAIN => Verdict::Wait,
        (Some(_), _) | (None, Ok(())) => Verdict::Rewind,
        (None, Err(error)) => Verdict::Hold(format!(
            "the last evaluation, at {newest}, is in the future, and the querier cannot say whose clock is right: {error}"
        )),
    }
}
