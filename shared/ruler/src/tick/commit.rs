//! The commit protocol: one conditional write before anything is sent, and one after if anything was owed or failed.

use nightbell_engine::{Acknowledgement, Lease, Outbox};
use nightbell_store::{Commit, Expect, Version};

use super::deliver::Delivery;
use super::evaluate::Evaluated;
use super::run::Run;
use crate::{Error, records};

const CONFLICTS: usize = 24;
/// How often a write with an unknown outcome is looked up and made again.
const WRITE_ATTEMPTS: usize = 3;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Round {
    Delivered,
    /// Another run has this slot or a newer one, or there is nothing to do.
    NotNeeded,
    RulesChanged,
}

impl Run<'_> {
    /// Commits the results, delivers them, and records how that went.
    pub(super) async fn round(&mut self, results: Vec<Evaluated>) -> Result<Round, Error> {
        let opens_slot = self.timing.evaluates && self.report.evaluated.is_none();
        for _ in 0..CONFLICTS {
            let state = &self.state.value;
            let leased = state.is_leased(self.token, self.ruler.clock.now());
            if (opens_slot && state.slot >= Some(self.timing.at)) || (leased && !self.timing.evaluates) {
                return Ok(Round::NotNeeded);
            }
            if state.definition != self.definition {
                return Ok(Round::RulesChanged);
            }
            let (previous_slot, version) = (state.slot, Version::fresh());
            let Some(outbox) = self.apply(&results, opens_slot, leased, version) else { return Ok(Round::NotNeeded) };
            if !self.write(version, opens_slot).await? {
                continue;
            }
            if opens_slot {
                let skipped = previous_slot.map_or(0, |slot| (self.timing.at - slot).millis() - 1);
                self.report.missed_slots = (skipped / self.state.value.grid.interval.millis().max(1)).unsigned_abs();
                self.report.evaluated = Some(self.timing.at);
            }
            self.count(&outbox, &results);
            let acknowledgement = Delivery::new(self, &outbox, &results, !leased).deliver().await;
            drop(results);
            let acknowledgement = acknowledgement.into_acknowledgement(&mut self.report);
            self.acknowledge(&acknowledgement).await?;
            return Ok(Round::Delivered);
        }
        Err(self.contended())
    }

    /// Turns the state in hand into the state to commit. `None` means that there is no need to.
    fn apply(&mut self, results: &[Evaluated], opens_slot: bool, leased: bool, version: Version) -> Option<Outbox> {
        let moment = self.moment(version);
        let state = &mut self.state.value;
        if opens_slot {
            (state.slot, state.lateness) = (Some(moment.at), self.report.lateness);
            if state.definition.is_some() {
                state.query_offset = self.group.query_offset;
            }
        }
        if self.timing.evaluates && state.slot == Some(moment.at) {
            state.took_micros = self.deadlines.start.elapsed().as_micros() as u64;
        }
        let forgot = state.forget_spent_rules();
        let outbox =
            state.step(self.group, results.iter().map(|done| (done.position, &done.outcome)), opens_slot, &moment);
        for done in results {
            let (Some(early), rule) = (&done.early, &mut state.rules[done.position]) else { continue };
            if self.rebased {
                rule.disown(&early.state, moment.at);
            } else if early.written {
                rule.stale.retain(|marker| marker.since > moment.at);
            }
        }
        let owes = state.owes();
        if !leased {
            state.lease = owes.then_some(Lease { run: self.token, until: self.deadlines.lease });
        }
        (opens_slot || owes || forgot || outbox.rules.iter().any(|rule| rule.evaluated)).then_some(outbox)
    }

    fn count(&mut self, outbox: &Outbox, results: &[Evaluated]) {
        self.report.transitions += outbox.transitions;
        self.report.undelivered += outbox.never_paged;
        for done in results.iter().filter(|done| outbox.rules[done.position].evaluated) {
            self.report.rules += 1;
            if let Some(error) = &self.state.value.rules[done.position].error {
                self.report.rules_failed += 1;
                self.report.note(format!("rule {}: {error}", self.group.rules[done.position].spec.name));
            }
        }
    }

    async fn acknowledge(&mut self, acknowledgement: &Acknowledgement) -> Result<(), Error> {
        for _ in 0..CONFLICTS {
            let state = &mut self.state.value;
            let holds_lease = state.lease.is_some_and(|lease| lease.run == self.token);
            if !holds_lease && acknowledgement.rules.is_empty() && acknowledgement.history.is_empty() {
                return Ok(());
            }
            state.acknowledge(acknowledgement, self.token);
            if self.write(Version::fresh(), false).await? {
                return Ok(());
            }
        }
        Err(self.contended())
    }

    /// Writes the state in hand. If another writer got there first, returns `false` with that writer's state in hand.
    async fn write(&mut self, version: Version, opens_slot: bool) -> Result<bool, Error> {
        let store = &*self.ruler.store;
        let write = records::state_write(&self.id, &self.state, version, self.ruler.clock.now())?;
        let mut attempt = 0;
        let winner = loop {
            attempt += 1;
            let failure = match store.commit(vec![write.clone()]).await {
                Ok(Commit::Written) => break None,
                Ok(Commit::Conflict) => self.contended(),
                Err(error) => error.into(),
            };
            // A write can succeed and still time out, or fail its condition when the SDK repeats it.
            match store.get(&write.key).await {
                Ok(Some(record)) if record.version == version => break None,
                Ok(Some(record)) if Expect::Version(record.version) != write.expect => break Some(record),
                Ok(Some(_)) if attempt < WRITE_ATTEMPTS => {}
                _ => return Err(failure),
            }
            tokio::time::sleep(std::time::Duration::from_millis(fastrand::u64(20..100))).await;
        };
        let Some(winner) = winner else {
            self.state.expect = Expect::Version(version);
            return Ok(true);
        };
        let winner = records::decode::<nightbell_engine::GroupState>(&write.key, &winner)?;
        self.rebased = true;
        // Our lease in the winner's state shows that it was built on this very write.
        let ours = winner.value.lease.is_some_and(|lease| lease.run == self.token);
        if opens_slot && ours && winner.value.slot == self.state.value.slot {
            self.state.expect = Expect::Version(version);
            return Ok(true);
        }
        self.state = winner;
        Ok(false)
    }

    fn contended(&self) -> Error {
        Error::Contended(format!("the state of group {:?} in {}", self.report.group, self.report.file))
    }
}
