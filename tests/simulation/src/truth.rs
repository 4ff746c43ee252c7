//! The data that generated rules see: a pure function of the time, so that late queries agree.

use nightbell_series::{Duration, Labels, Sample, Timestamp};

pub(crate) const INSTANCES: usize = 4;
/// This instance is over its threshold throughout, so only a change of rules may end its alert.
pub(crate) const CONSTANT: usize = 3;
const PERIODS: [i64; INSTANCES] = [20_000, 130_000, 900_000, i64::MAX];

#[derive(Clone, Copy)]
pub(crate) struct Truth {
    pub(crate) seed: u64,
    /// Nothing changes after this.
    pub(crate) frozen_at: Timestamp,
}

impl Truth {
    fn draw(&self, metric: usize, instance: usize, at: Timestamp) -> f64 {
        let epoch = (at.min(self.frozen_at).millis() / PERIODS[instance]).unsigned_abs();
        fastrand::Rng::with_seed(self.seed ^ (epoch << 16 | (metric * INSTANCES + instance) as u64)).f64()
    }

    pub(crate) fn holds(&self, metric: usize, instance: usize, at: Timestamp) -> bool {
        instance == CONSTANT || self.draw(metric, instance, at) < 0.6
    }

    /// What held, or did not, at every moment of the span. `None` if it changed.
    pub(crate) fn throughout(&self, metric: usize, instance: usize, from: Timestamp, to: Timestamp) -> Option<bool> {
        let (last, step) = (self.holds(metric, instance, to), Duration::from_millis(PERIODS[instance].min(60_000)));
        let mut times = std::iter::successors(Some(from), |at| Some(*at + step))
            .take_while(|at| *at < to.min(self.frozen_at + step));
        times.all(|at| self.holds(metric, instance, at) == last).then_some(last)
    }

    /// Answers `mN > THRESHOLD`; `mN`, some of whose low series are missing; and the lookups `ownerN` and `noteN`.
    pub(crate) fn answer(&self, expr: &str, at: Timestamp) -> Vec<Sample> {
        let Some(metric) = expr.strip_prefix('m').and_then(|rest| rest[..1].parse().ok()) else {
            return vec![Sample::new(Labels::from_pairs([("team", "db")]), 1.0)];
        };
        let sample = |instance: usize| {
            let value = if self.holds(metric, instance, at) { 100.0 } else { 0.0 };
            let exists = value > 0.0 || (!expr.contains('>') && self.draw(metric, instance, at) < 0.8);
            exists.then(|| Sample::new(Labels::from_pairs([("i", instance.to_string())]), value))
        };
        (0..INSTANCES).filter_map(sample).collect()
    }
}

/// Which instance an alert is about; `None` for one that stands for its rule.
pub(crate) fn instance_of(labels: &Labels) -> Option<usize> {
    labels.get("i")?.parse().ok()
}
