//! Every alert that a snapshot holds, with the rule that it belongs to.

use std::collections::HashSet;

use nightbell_engine::{Alert, GroupState, RuleId, Setback};
use nightbell_ruler::{GroupView, Snapshot};
use nightbell_rules::Notify;

use crate::listing::by_file_and_name;

#[derive(Clone, Copy)]
pub(crate) struct Holder<'a> {
    pub(crate) group: &'a GroupState,
    pub(crate) id: RuleId,
    pub(crate) name: &'a str,
    pub(crate) object: &'a [String],
    pub(crate) notify: Option<&'a Notify>,
    pub(crate) setbacks: &'a [Setback],
    /// The rule has left its group, and its alerts wait to be resolved or handed over.
    pub(crate) departed: bool,
}

/// In the order of their rules, resolved ones included.
pub(crate) fn held_alerts(snapshot: &Snapshot) -> impl Iterator<Item = (Holder<'_>, &Alert)> {
    let all = || by_file_and_name(snapshot).into_iter().flat_map(holders);
    // While a rule moves, its old group and its new one both hold its alerts.
    let left = all().filter(|(holder, _)| holder.departed).flat_map(|(_, alerts)| alerts);
    let mut orphans: HashSet<_> = left.map(|alert| &alert.labels).collect();
    if !orphans.is_empty() {
        for alert in all().filter(|(holder, _)| !holder.departed).flat_map(|(_, alerts)| alerts) {
            orphans.remove(&alert.labels);
        }
    }
    all()
        .flat_map(|(holder, alerts)| alerts.iter().map(move |alert| (holder, alert)))
        .filter(move |(holder, alert)| !holder.departed || orphans.contains(&alert.labels))
}

fn holders(view: &GroupView) -> impl Iterator<Item = (Holder<'_>, &[Alert])> {
    let group = &view.state;
    let present = view.spec.iter().flat_map(|spec| &spec.rules).zip(&group.rules).filter_map(move |(rule, state)| {
        let alerting = rule.alerting.as_ref()?;
        let (object, notify) = (&alerting.object, alerting.notify.as_ref());
        Some((
            Holder {
                group,
                id: state.id,
                name: &rule.name,
                object,
                notify,
                setbacks: &state.setbacks,
                departed: false,
            },
            &*state.alerts,
        ))
    });
    present.chain(group.departed.iter().map(move |rule| {
        let (object, notify) = (&rule.object, rule.notify.as_ref());
        (
            Holder {
                group,
                id: rule.state.id,
                name: &rule.name,
                object,
                notify,
                setbacks: &rule.state.setbacks,
                departed: true,
            },
            &*rule.state.alerts,
        )
    }))
}
