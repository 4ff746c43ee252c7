//! Any state comes back from its encoding whole, and a damaged encoding never comes back as another state.

use nightbell_engine::codec::{CodecError, Stored};
use nightbell_engine::{
    Alert, AlertState, Entry, Fate, Grid, GroupState, Ledger, Lookup, News, Origin, Owed, Phase, Progress, Reason,
    RuleId, RuleState, Sent, Series, StaleMarker,
};
use nightbell_series::{Duration, Labels, Timestamp};
use proptest::collection::vec;
use proptest::option;
use proptest::prelude::*;

fn time() -> impl Strategy<Value = Timestamp> {
    any::<i64>().prop_map(Timestamp::from_millis)
}

fn labels() -> impl Strategy<Value = Labels> {
    vec((".{0,4}", ".{0,70}"), 0..3).prop_map(Labels::from_pairs)
}

fn phase() -> impl Strategy<Value = Phase> {
    prop_oneof![
        Just(Phase::Pending),
        (time(), option::of(time()))
            .prop_map(|(fired_at, keep_firing_since)| Phase::Firing { fired_at, keep_firing_since }),
        (time(), time()).prop_map(|(fired_at, resolved_at)| Phase::Resolved { fired_at, resolved_at }),
    ]
}

prop_compose! {
    fn entry()(
        news in option::of(prop::sample::select(vec![News::Page, News::End, News::Repeat])), since in time(),
        run in any::<u64>(), told_at in option::of(time()), offered in option::of((time(), time())),
    ) -> Entry {
        let owed = news.map(|news| Box::new(Owed { news, since, run, refusals: run as u8, timeouts: 0, wait: nightbell_engine::Wait::No, not_before: told_at }));
        Entry { owed, told_at, believes_until: told_at, offered: offered.map(|(at, ends_at)| Sent { at, ends_at }), ..Entry::default() }
    }
}

prop_compose! {
    fn alert()(
        labels in labels(), annotations in labels(), bits in any::<u64>(), active_at in time(), phase in phase(),
        misses in any::<u32>(), alertmanager in option::of(entry()), channels in vec((".{0,4}", entry()), 0..2),
        doubted_since in option::of(time()),
    ) -> Alert {
        Alert {
            labels, annotations, active_at, phase, misses, doubted_since,
            value: f64::from_bits(bits),
            origin: Origin::Series,
            reason: (misses % 2 == 0).then_some(Reason::Held),
            lookup: doubted_since.map(|_| Lookup { series: bits, complete: true }),
            ledger: Ledger { alertmanager, channels, end: None },
        }
    }
}

prop_compose! {
    fn rule()(
        id in any::<u64>(), evaluated_at in option::of(time()), error in option::of(".{0,9}"), alerts in vec(alert(), 0..4),
        recorded in vec(labels(), 0..3), stale in vec((labels(), time()), 0..2),
    ) -> RuleState {
        let stale = stale.into_iter().map(|(labels, since)| StaleMarker { labels, series: Series::Firing, since }).collect();
        RuleState { evaluated_at, error, alerts, recorded, stale, ..RuleState::new(RuleId(id)) }
    }
}

prop_compose! {
    fn group()(name in ".{0,9}", anchor in time(), slot in option::of(time()), rules in vec(rule(), 0..3)) -> GroupState {
        GroupState { slot, rules, ..GroupState::new("rules.yml".into(), name, Grid { anchor, interval: Duration::MINUTE }) }
    }
}

/// NaN is not equal to itself, so states are compared as text.
fn text(state: &GroupState) -> String {
    format!("{state:?}")
}

proptest! {
    #[test]
    fn a_state_survives_its_encoding(state in group()) {
        prop_assert_eq!(text(&GroupState::decode(&state.encode().unwrap()).unwrap()), text(&state));
    }

    #[test]
    fn damage_is_noticed_or_changes_nothing(state in group(), place in any::<prop::sample::Index>(), flip in 1..=255_u8) {
        let mut body = state.encode().unwrap();
        let place = place.index(body.len());
        prop_assert!(GroupState::decode(&body[..place]).is_err());
        body[place] ^= flip;
        if let Ok(read) = GroupState::decode(&body) {
            prop_assert_eq!(text(&read), text(&state));
        }
    }
}

#[test]
fn a_newer_format_is_told_from_damage() {
    assert_eq!(GroupState::decode(b"NBG\x04anything"), Err(CodecError::Newer { found: 4, known: 3 }));
    assert!(matches!(GroupState::decode(b"NBH\x01"), Err(CodecError::Damaged(_))));
}

/// Postcard stores a variant as its place, so a new one goes last.
#[test]
fn stored_variants_keep_their_places() {
    fn in_order<T: serde::Serialize>(variants: &[T]) -> bool {
        variants.iter().zip(0..).all(|(variant, place)| postcard::to_stdvec(variant).unwrap()[0] == place)
    }
    use Reason::{Error, Held, LookupFailed, MissingSeries, NoData, Paused, Recovering, RuleDeleted};
    assert!(in_order(&[NoData, Error, MissingSeries, Held, RuleDeleted, Paused, Recovering, LookupFailed]));
    assert!(in_order(&[Origin::Series, Origin::Policy, Origin::NoData, Origin::Error]));
    assert!(in_order(&[News::Page, News::End, News::Repeat]));
    assert!(in_order(&[Series::Recorded, Series::Pending, Series::Firing, Series::ForState]));
    assert!(in_order(&[AlertState::Inactive, AlertState::Pending, AlertState::Firing]));
    assert!(in_order(&[Progress::Finished, Progress::Failed, Progress::Behind]));
    assert!(in_order(&[Fate::Held { until: Timestamp::default() }, Fate::Deleted, Fate::Replaced]));
}

/// No fixture has every one of these, and postcard stores only their places.
#[test]
fn stored_reasons_keep_their_numbers() {
    use nightbell_engine::{Reason, Wait};
    let waits = [Wait::No, Wait::Deferred, Wait::Silenced, Wait::Muted, Wait::Outranked];
    assert_eq!(postcard::to_stdvec(&waits).unwrap(), [0, 1, 2, 3, 4]);
    assert_eq!(postcard::to_stdvec(&[Reason::LookupFailed, Reason::Recovered]).unwrap(), [7, 8]);
}
