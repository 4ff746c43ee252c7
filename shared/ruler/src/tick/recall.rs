//! Reminds channels of what they were told before a silence and still fires after it.
//!
//! No tick can: one with nothing to tell does not read the silences.

use nightbell_engine::{AlertState, GroupState};
use nightbell_series::{Duration, Timestamp};

use super::commit;
use super::services::Services;
use crate::{Error, records, silences};

/// For this long after a silence has ended, every look reads the groups. A reminder is still given only once.
const RECENT: Duration = Duration::from_mins(65);

pub(super) async fn recall(services: &Services, now: Timestamp) -> Result<(), Error> {
    if services.remotes.channels.is_empty() {
        return Ok(());
    }
    let mut ended = silences::list(&*services.store, now).await?;
    ended.retain(|silence| silence.starts_at < silence.ends_at && (now - RECENT..=now).contains(&silence.ends_at));
    if ended.is_empty() {
        return Ok(());
    }
    let external = &services.config.external_labels;
    let remind = |state: &mut GroupState| {
        let alerts = state.rules.iter_mut().flat_map(|rule| &mut rule.alerts);
        let mut has_changed = false;
        for alert in alerts.filter(|alert| alert.state() == AlertState::Firing && !alert.ledger.channels.is_empty()) {
            let label = |name: &str| alert.labels.get(name).or(external.get(name));
            let began = ended.iter().filter(|silence| silence.matches(label)).map(|silence| silence.starts_at).max();
            has_changed |= began.is_some_and(|began| alert.ledger.remind_those_told_before(began, now));
        }
        has_changed
    };
    for (id, mut state) in records::read_states(&*services.store, None).await? {
        if remind(&mut state) {
            commit::read_and_update(services, &id, remind).await?;
        }
    }
    Ok(())
}
