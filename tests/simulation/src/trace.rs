//! Tells the story of one seed. `NIGHTBELL_TRACE=A5` prints what is done to the world, and what becomes of `A5`.

use std::fmt::Write;
use std::sync::LazyLock;

use nightbell_engine::{GroupState, RuleState};
use nightbell_series::Timestamp;

use crate::journal::Journal;

static SUBJECT: LazyLock<Option<String>> = LazyLock::new(|| std::env::var("NIGHTBELL_TRACE").ok());

pub(crate) fn event(now: Timestamp, what: impl FnOnce() -> String) {
    if SUBJECT.is_some() {
        println!("{}", format!("{now} {}", what()).replace("2026-01-01T", ""));
    }
}

/// An event that is told only if it names the subject.
pub(crate) fn mention(now: Timestamp, what: impl FnOnce() -> String) {
    if let Some(line) = SUBJECT.as_ref().and_then(|subject| Some(what()).filter(|line| line.contains(subject))) {
        event(now, || line);
    }
}

pub(crate) fn commit(journal: &Journal, group: &GroupState, now: Timestamp) {
    let departed = group.departed.iter().map(|departed| (&departed.state, Some(departed.fate)));
    for (rule, fate) in group.rules.iter().map(|rule| (rule, None)).chain(departed) {
        let name = || journal.rules.get(&rule.id).map(|known| (&known.spec.name, known.number()));
        mention(now, || format!("{} {:?} {:?} {fate:?} {}", group.file, name(), rule.id, describe(rule)));
    }
}

fn describe(rule: &RuleState) -> String {
    let RuleState { evaluated_at, progress, error, recovering_until, .. } = rule;
    let mut text = format!("at {evaluated_at:?} {progress:?} {error:?} recovering {recovering_until:?}");
    for alert in &rule.alerts {
        let owed = alert.ledger.entries().filter_map(|(to, entry)| Some((to.channel(), entry.news()?)));
        let instance = alert.labels.get("i").unwrap_or("-");
        write!(text, " | {instance} {:?} {:?} {:?}", alert.state(), alert.reason, Vec::from_iter(owed)).unwrap();
    }
    text.replace("Some", "").replace(" None", "").replace(" []", "")
}
