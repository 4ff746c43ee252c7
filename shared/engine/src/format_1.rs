//! A group's state as format 1 stored it, and what that becomes. Postcard reads by position: never edit these types.

use nightbell_rules::Notify;
use nightbell_series::{Duration, Labels, Timestamp};
use serde::Deserialize;

use crate::{
    Destination, End, Entry, Fate, Grid, HistoryBatch, Ledger, News, Origin, Phase, Reason, RuleId, Sent, StaleMarker,
};

#[derive(Deserialize)]
pub(crate) struct GroupState {
    file: String,
    name: String,
    generation: u64,
    definition: Option<u64>,
    grid: Grid,
    query_offset: Duration,
    slot: Option<Timestamp>,
    lateness: Duration,
    took_micros: u64,
    rules: Vec<RuleState>,
    departed: Vec<Departed>,
    history: Vec<HistoryBatch>,
    _lease: Option<(u64, Timestamp)>,
}

#[derive(Deserialize)]
struct Departed {
    name: String,
    expr: String,
    object: Vec<String>,
    notify: Option<Notify>,
    fate: Fate,
    state: RuleState,
}

#[derive(Deserialize)]
struct RuleState {
    id: RuleId,
    role: Role,
    evaluated_at: Option<Timestamp>,
    established: bool,
    took_micros: u64,
    error: Option<String>,
    delivery_error: Option<String>,
    reason: Option<Reason>,
    muted: bool,
    starved: u32,
    alerts: Vec<Alert>,
    recorded: Vec<Labels>,
    stale: Vec<StaleMarker>,
    notices: Vec<Notice>,
}

#[derive(Deserialize, PartialEq)]
enum Role {
    Owner,
    Awaiting,
    Standby,
}

#[derive(Deserialize)]
struct Alert {
    labels: Labels,
    annotations: Labels,
    value: f64,
    active_at: Timestamp,
    phase: Phase,
    origin: Origin,
    reason: Option<Reason>,
    misses: u32,
    sent: Option<Sent>,
    debt: Debt,
    announced: Vec<Announcement>,
}

#[derive(Deserialize)]
enum Debt {
    None,
    First,
    Again,
}

/// A message about the alert was queued, which is not to say taken.
#[derive(Deserialize)]
struct Announcement {
    channel: String,
    at: Timestamp,
    refused: bool,
    _repeated: bool,
}

/// A message that its channel had not taken.
#[derive(Deserialize)]
struct Notice {
    _key: String,
    channel: String,
    at: Timestamp,
    firing: Vec<NoticeAlert>,
    resolved: Vec<NoticeAlert>,
    _more_firing: usize,
    _more_resolved: usize,
}

#[derive(Deserialize)]
struct NoticeAlert {
    labels: Labels,
    annotations: Labels,
    starts_at: Timestamp,
    ends_at: Timestamp,
}

impl From<GroupState> for crate::GroupState {
    fn from(old: GroupState) -> Self {
        // A rule that did not run yet needs a copy of another's state, which following the catalog gives it.
        let generation = if old.rules.iter().all(|rule| rule.role == Role::Owner) { old.generation } else { 0 };
        let departed = old.departed.into_iter().map(|Departed { name, expr, object, notify, fate, state }| {
            crate::Departed { name, expr, object, notify, likeness: Default::default(), fate, state: state.into() }
        });
        Self {
            generation,
            definition: old.definition,
            query_offset: old.query_offset,
            slot: old.slot,
            lateness: old.lateness,
            took_micros: old.took_micros,
            // Only a tick that followed the clock could be late.
            live: !old.lateness.is_zero(),
            rules: old.rules.into_iter().map(Into::into).collect(),
            departed: departed.collect(),
            history: old.history,
            ..Self::new(old.file, old.name, old.grid)
        }
    }
}

impl From<RuleState> for crate::RuleState {
    fn from(old: RuleState) -> Self {
        let is_queued =
            |told: &Announcement| old.notices.iter().any(|n| (&n.channel, n.at) == (&told.channel, told.at));
        let mut new = Self {
            evaluated_at: old.evaluated_at,
            established: old.established,
            took_micros: old.took_micros,
            outdated: old.error.is_some(),
            interrupted: old.error.is_some(),
            error: old.error,
            delivery_error: old.delivery_error,
            reason: old.reason,
            muted: old.muted,
            starved: old.starved,
            alerts: old.alerts.into_iter().map(|alert| convert(alert, is_queued)).collect(),
            recorded_until: old.evaluated_at.filter(|_| !old.recorded.is_empty()),
            recorded: old.recorded,
            stale: old.stale,
            ..Self::new(old.id)
        };
        for notice in old.notices {
            let to = Destination::Channel(&notice.channel);
            for (listed, news) in (notice.firing.into_iter().map(|alert| (alert, News::Page)))
                .chain(notice.resolved.into_iter().map(|alert| (alert, News::End)))
            {
                let ledger = new.ledger_for(listed, news, notice.at);
                let fires = ledger.end.is_none();
                match ledger.entry_mut(to) {
                    // A page that is owed is followed by the end anyway, and an alert that fires again needs none.
                    Some(entry) if news == News::End || entry.news() == Some(News::Page) => {}
                    Some(entry) => entry.owe(news, notice.at),
                    None if news == News::End && fires => {}
                    None => ledger.channels.push((notice.channel.clone(), Entry::owing(news, notice.at))),
                }
            }
        }
        new
    }
}

impl crate::RuleState {
    /// The ledger of an alert that a message lists. The state may have forgotten the alert, or have it pending anew.
    fn ledger_for(&mut self, listed: NoticeAlert, news: News, at: Timestamp) -> &mut Ledger {
        let (fired_at, resolved_at) = (listed.starts_at, if news == News::End { listed.ends_at } else { at });
        let place = self.alerts.binary_search_by(|alert| alert.labels.cmp(&listed.labels)).unwrap_or_else(|place| {
            let (misses, doubted_since, lookup, ledger, reason) = Default::default();
            let (labels, annotations, phase) =
                (listed.labels, listed.annotations, Phase::Resolved { fired_at, resolved_at });
            let (value, active_at, origin) = (f64::NAN, fired_at, Origin::Series);
            let alert = crate::Alert {
                labels,
                annotations,
                value,
                active_at,
                phase,
                origin,
                reason,
                misses,
                doubted_since,
                lookup,
                ledger,
            };
            self.alerts.insert(place, alert);
            place
        });
        let alert = &mut self.alerts[place];
        let is_later = alert.ledger.end.as_ref().is_none_or(|end| end.resolved_at < resolved_at);
        if is_later && !matches!(alert.phase, Phase::Firing { .. }) {
            alert.ledger.end = Some(Box::new(End { fired_at, resolved_at, reason: None, left_to_another: false }));
        }
        &mut alert.ledger
    }
}

fn convert(old: Alert, is_queued: impl Fn(&Announcement) -> bool) -> crate::Alert {
    let Alert { labels, annotations, value, active_at, phase, origin, reason, misses, sent, debt, announced } = old;
    let end = match phase {
        Phase::Resolved { fired_at, resolved_at } => {
            Some(End { fired_at, resolved_at, reason, left_to_another: false })
        }
        Phase::Pending | Phase::Firing { .. } => None,
    };
    let entry = |news: Option<News>, at: Timestamp, ends_at: Timestamp| Entry {
        told_at: (news != Some(News::Page)).then_some(at),
        believes_until: Some(ends_at),
        ..news.map(|news| Entry::owing(news, at)).unwrap_or_default()
    };
    let alertmanager = sent.map(|Sent { at, ends_at }| match (debt, end) {
        (Debt::None, _) => entry(None, at, ends_at),
        // How long Alertmanager believes in the alert was not kept, so the end gets a routine resend's time from now.
        (_, Some(_)) => entry(Some(News::End), at, at + crate::lifecycle::RESOLVED_RETENTION),
        (Debt::First, None) => entry(Some(News::Page), at, ends_at),
        (Debt::Again, None) => entry(Some(News::Repeat), at, ends_at),
    });
    let channels = announced.into_iter().map(|told| {
        let news = if told.refused || is_queued(&told) { Some(News::Page) } else { end.map(|_| News::End) };
        (told.channel, entry(news, told.at, told.at))
    });
    let ledger = Ledger { alertmanager, channels: channels.collect(), end: end.map(Box::new) };
    let (doubted_since, lookup) = (None, None);
    crate::Alert { labels, annotations, value, active_at, phase, origin, reason, misses, doubted_since, lookup, ledger }
}
