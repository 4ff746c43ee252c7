//! Sends items in batches, and finds out which of them a server objects to.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::atomic::{AtomicUsize, Ordering};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use http::StatusCode;
use tokio::time::Instant;

use crate::endpoint::{Endpoint, Response};
use crate::{Arrival, Arrivals, Rebuff};

const IN_FLIGHT: usize = 4;
/// How often one batch, and all the batches of a delivery, may be halved. Each split costs two requests.
const SPLITS_PER_BATCH: usize = 64;
const SPLITS_PER_DELIVERY: usize = 256;
/// A size limit hits every batch alike, so halving for size is not counted until the pieces are this small.
const SMALL_PIECE: usize = 16;

/// Why a request was not taken.
pub(crate) struct Rejection {
    cause: Cause,
    reason: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Cause {
    /// Nothing that the items can help.
    Unavailable(Arrival),
    TooLarge,
    /// Some item is at fault. This is the fate of a piece that there is no time or allowance to halve.
    BadItem(Arrival),
    /// Some item is at fault and the server has kept the others, so halving would only send them again.
    BadItemAmongKept,
}

impl Rejection {
    /// The reason, if the request was not at fault.
    pub(crate) fn outage(self) -> Option<String> {
        matches!(self.cause, Cause::Unavailable(_)).then_some(self.reason)
    }

    /// The same, from a server that keeps the valid items of a request.
    pub(crate) fn having_kept_the_rest(self) -> Self {
        Self {
            cause: if matches!(self.cause, Cause::BadItem(_)) { Cause::BadItemAmongKept } else { self.cause },
            ..self
        }
    }
}

/// Reads the answer to a batch. `refusals` are the statuses that blame an item, each with the fate of an unsplit piece.
pub(crate) fn verdict(
    endpoint: &Endpoint,
    answer: Result<Response, Rebuff>,
    refusals: &[(StatusCode, Arrival)],
) -> Result<(), Rejection> {
    let response = answer.map_err(|r| Rejection { cause: Cause::Unavailable(r.arrival), reason: r.error })?;
    let cause = match refusals.iter().find(|(status, _)| *status == response.status) {
        // A sign-in or home page, behind a wrong URL.
        None if response.status.is_success() && response.body.trim_ascii_start().starts_with(b"<") => {
            let reason = format!("{} answered with a web page; check the URL", response.place);
            return Err(Rejection { cause: Cause::Unavailable(Arrival::Failed), reason });
        }
        None if response.status.is_success() => return Ok(()),
        None if response.status == StatusCode::PAYLOAD_TOO_LARGE => Cause::TooLarge,
        Some((_, fate)) if !response.asks_for_tls() && !endpoint.is_throttling(&response) => Cause::BadItem(*fate),
        _ => Cause::Unavailable(response.failure()),
    };
    Err(Rejection { cause, reason: response.complaint() })
}

/// Items on their way to one server.
pub(crate) trait Shipment: Sync {
    /// Where the batch that begins at `start` ends.
    fn batch_end(&self, start: usize) -> usize;

    /// Sends these items in one request.
    fn send(&self, items: Range<usize>) -> impl Future<Output = Result<(), Rejection>> + Send;
}

/// What has become of each item so far. It stays true if the delivery is dropped half-way.
pub(crate) struct Progress {
    pub(crate) fates: Vec<Arrival>,
    failure: Option<String>,
    refusal: Option<String>,
}

#[derive(Default)]
struct BatchOutcome {
    pieces: Vec<(Range<usize>, Arrival, Option<String>)>,
    server_is_down: bool,
}

impl Progress {
    pub(crate) fn new(items: usize) -> Self {
        Self { fates: vec![Arrival::Untried; items], failure: None, refusal: None }
    }

    /// Sends every batch, a few at a time, and starts no more once the server is down.
    pub(crate) async fn deliver(&mut self, shipment: &impl Shipment, endpoint: &Endpoint) {
        let allowance =
            Allowance { splits: AtomicUsize::new(SPLITS_PER_DELIVERY), until: Instant::now() + endpoint.timeout() };
        let mut in_flight = FuturesUnordered::new();
        let mut next = 0;
        loop {
            while in_flight.len() < IN_FLIGHT && next < self.fates.len() {
                let batch = next..shipment.batch_end(next);
                next = batch.end;
                self.fates[batch.clone()].fill(Arrival::Unanswered);
                in_flight.push(settle(shipment, batch, &allowance));
            }
            let Some(outcome) = in_flight.next().await else { return };
            if outcome.server_is_down {
                next = self.fates.len();
            }
            for (piece, fate, reason) in outcome.pieces {
                self.fates[piece].fill(fate);
                let first = if fate == Arrival::Refused { &mut self.refusal } else { &mut self.failure };
                *first = first.take().or(reason);
            }
        }
    }

    /// The first failure and the first refusal.
    pub(crate) fn reasons(&self) -> impl Iterator<Item = &str> {
        self.failure.iter().chain(&self.refusal).map(String::as_str)
    }
}

struct Allowance {
    splits: AtomicUsize,
    until: Instant,
}

impl Allowance {
    fn take(&self, left_in_batch: &mut usize) -> bool {
        let Some(left) = left_in_batch.checked_sub(1) else { return false };
        *left_in_batch = left;
        self.splits.fetch_update(Ordering::Relaxed, Ordering::Relaxed, |left| left.checked_sub(1)).is_ok()
    }
}

/// Sends one batch and halves what is rejected, largest pieces first, so that the allowance frees the most items.
async fn settle(shipment: &impl Shipment, batch: Range<usize>, allowance: &Allowance) -> BatchOutcome {
    let mut outcome = BatchOutcome::default();
    let (mut waiting, mut splits_left) = (VecDeque::from([batch]), SPLITS_PER_BATCH);
    while let Some(piece) = waiting.pop_front() {
        let Err(Rejection { cause, reason }) = shipment.send(piece.clone()).await else {
            outcome.pieces.push((piece, Arrival::Taken, None));
            continue;
        };
        let free = cause == Cause::TooLarge && piece.len() > SMALL_PIECE;
        let fate = match cause {
            Cause::Unavailable(fate) => {
                outcome.server_is_down = true;
                waiting.clear();
                fate
            }
            Cause::BadItemAmongKept => Arrival::Refused,
            _ if piece.len() == 1 => Arrival::Refused,
            _ if free || (Instant::now() < allowance.until && allowance.take(&mut splits_left)) => {
                let middle = piece.start + piece.len() / 2;
                let mut halves = [piece.start..middle, middle..piece.end];
                // So that the allowance does not run out on the same items at every tick.
                fastrand::shuffle(&mut halves);
                waiting.extend(halves);
                continue;
            }
            Cause::TooLarge => Arrival::Failed,
            Cause::BadItem(fate) => fate,
        };
        outcome.pieces.push((piece, fate, Some(reason)));
    }
    outcome
}

/// The fates, with the reasons if any item was not taken.
pub(crate) fn arrivals<'a>(each: Vec<Arrival>, reasons: impl Iterator<Item = &'a str>) -> Arrivals {
    let error = reasons.collect::<Vec<_>>().join("; ");
    let error = (!error.is_empty() && each.iter().any(|fate| *fate != Arrival::Taken)).then_some(error);
    Arrivals { each, error }
}
