//! Runs the real tick and reconciliation on virtual time, against servers that fail as a seed decides.
//!
//! `NIGHTBELL_SEEDS=1..500 cargo test --release -p nightbell-simulation -- --nocapture seeds` is a long run.

mod driver;
mod ledger;
mod metric_store;
mod model;
mod rule_set;
mod scenarios;
mod servers;
mod store;
mod verdict;
mod weather;
mod world;

use std::ops::Range;

use driver::Climate;

fn seeds(quick: Range<u64>) -> Range<u64> {
    let Ok(range) = std::env::var("NIGHTBELL_SEEDS") else { return quick };
    let (from, to) = range.split_once("..").expect("NIGHTBELL_SEEDS is FROM..TO");
    from.parse().unwrap()..to.parse().unwrap()
}

fn run_seeds(climate: Climate, seeds: Range<u64>) {
    let (mut ticks, mut transitions, mut violations) = (0, 0, Vec::new());
    for seed in seeds {
        let summary = driver::simulate(seed, climate);
        ticks += summary.ticks;
        transitions += summary.transitions;
        violations.extend(summary.violations.first().map(|violation| format!("seed {seed}: {violation}")));
    }
    println!("{climate:?}: {ticks} ticks, {transitions} transitions, {} seeds with a violation", violations.len());
    assert!(violations.is_empty(), "{}", violations[..violations.len().min(20)].join("\n"));
    assert!(transitions > 0, "nothing happened");
}

#[test]
fn stormy_seeds_keep_every_invariant() {
    run_seeds(Climate::Stormy, seeds(0..12));
}

#[test]
fn fair_seeds_equal_the_in_order_model() {
    run_seeds(Climate::Fair, seeds(0..4));
}

#[test]
fn a_seed_always_gives_the_same_run() {
    assert_eq!(driver::simulate(7, Climate::Stormy), driver::simulate(7, Climate::Stormy));
}
