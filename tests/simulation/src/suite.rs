//! Runs the real tick and reconciliation on virtual time, against servers that fail as a seed decides.
//!
//! `NIGHTBELL_SEEDS=1..500 cargo test --release -p nightbell-simulation -- --nocapture stormy` is a long run.

mod bucket;
mod checks;
mod destinations;
mod driver;
mod edits;
mod journal;
mod metric_store;
mod queriers;
mod quiet;
mod rule_set;
mod scenarios;
mod store;
mod tenant;
mod trace;
mod truth;
mod weather;
mod world;

use std::collections::BTreeMap;
use std::ops::Range;

use driver::Climate;

/// A stormy run in which one of these never happens has not tested it.
const EVENTS: [&str; 49] = [
    "alertmanager cut off",
    "alertmanager refused",
    "catalog damaged",
    "catalog lost",
    "catalog restored",
    "channel refused",
    "clock ahead",
    "clock behind",
    "clock set back",
    "copy made",
    "crash",
    "edit: break",
    "edit: copy",
    "edit: delete",
    "edit: field",
    "edit: interval",
    "edit: move",
    "edit: pause",
    "edit: release",
    "edit: rename",
    "edit: rollback",
    "end deferred",
    "end left to another rule",
    "for good: damaged group",
    "for good: dead channel",
    "for good: hung source",
    "for good: slow chain",
    "gap checked",
    "hold: clock",
    "hold: failed query",
    "hold: limit",
    "hold: lookup",
    "hold: missing input",
    "hold: recovery",
    "hold: removed rule",
    "news dropped",
    "page checked",
    "page muted",
    "page silenced",
    "routed page checked",
    "silence ended early",
    "rule behind",
    "slot filled",
    "slot finished later",
    "stand-in: Error",
    "stand-in: NoData",
    "stand-in: Policy",
    "store back empty",
    "tick cut off a query",
];

fn seeds(quick: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("NIGHTBELL_SEEDS") else { return quick };
    let (from, to) = range.split_once("..").expect("NIGHTBELL_SEEDS is FROM..TO");
    from.parse().unwrap()..to.parse().unwrap()
}

/// Returns how often each event happened.
fn run_seeds(climate: Climate, seeds: Range<u64>) -> BTreeMap<String, usize> {
    let (mut ticks, mut transitions, mut violations) = (0, 0, Vec::new());
    let mut events = BTreeMap::new();
    for seed in seeds {
        let summary = driver::simulate(seed, climate);
        ticks += summary.ticks;
        transitions += summary.transitions;
        summary.events.into_iter().for_each(|(event, count)| *events.entry(event).or_default() += count);
        violations.extend(summary.violations.first().map(|violation| format!("seed {seed}: {violation}")));
    }
    println!(
        "{events:#?}\n{climate:?}: {ticks} ticks, {transitions} transitions, {} seeds with a violation",
        violations.len()
    );
    assert!(violations.is_empty(), "{}", violations[..violations.len().min(40)].join("\n"));
    assert!(transitions > 0, "nothing happened");
    events
}

#[test]
fn stormy_seeds_keep_every_invariant() {
    let events = run_seeds(Climate::Stormy, seeds(0..40));
    assert_eq!(
        Vec::from_iter(EVENTS.into_iter().filter(|event| !events.contains_key(*event))),
        [""; 0],
        "never happened"
    );
}

#[test]
fn fair_seeds_equal_the_in_order_model() {
    run_seeds(Climate::Fair, seeds(0..4));
}

#[test]
fn a_seed_always_gives_the_same_run() {
    assert_eq!(driver::simulate(7, Climate::Stormy), driver::simulate(7, Climate::Stormy));
}
