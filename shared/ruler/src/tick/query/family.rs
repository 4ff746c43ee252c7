//! The written series that one selector finds, and how to tell whether a store shows them.

use std::collections::{BTreeMap, BTreeSet, HashMap, HashSet};

use nightbell_engine::OVERWRITTEN_LABELS;
use nightbell_remote::OutgoingSample;
use nightbell_series::{Labels, METRIC_NAME, STALE_MARKER, Sample, Timestamp};

/// How far back samples are looked for that show which values of a label the store keeps.
const MEMORY: &str = "10m";

/// Series of one metric and, for alerts, of one name and state. Their own labels lack what the selector has.
pub(super) struct Family {
    name: Labels,
    live: Vec<Labels>,
    ended: Vec<Labels>,
}

/// When a label that the store shows with another value is taken to have been rewritten.
#[derive(Clone, Copy)]
pub(super) enum Leniency<'a> {
    None,
    /// Only if it passes this test and no older sample has the value written, since the series may be a namesake's.
    Wary(&'a (dyn Fn(&str) -> bool + Sync)),
    Full,
}

impl Family {
    pub(super) fn all<'a>(samples: impl Iterator<Item = &'a OutgoingSample<'a>>) -> Vec<Self> {
        let mut all: BTreeMap<_, (Vec<Labels>, Vec<Labels>)> = BTreeMap::new();
        for OutgoingSample { labels, overrides, value } in samples {
            // A recorded series may have `alertname` as a label like any other.
            let own = if overrides.is_empty() { METRIC_NAME } else { "alertname" };
            let (live, ended) = all.entry((*overrides, own, labels.get(own).unwrap_or_default())).or_default();
            if value.to_bits() == STALE_MARKER.to_bits() { ended } else { live }.push((*labels).clone());
        }
        for ((overrides, ..), (live, ended)) in &mut all {
            merge_overridden(overrides, live, ended);
        }
        let families = all.into_iter().map(|((overrides, own, name), (live, ended))| Self {
            name: Labels::from_pairs(overrides.iter().copied().chain([(own, name)])),
            live,
            ended,
        });
        families.collect()
    }

    pub(super) fn live_series(&self) -> usize {
        self.live.len()
    }

    pub(super) fn selector(&self) -> String {
        self.name.selector()
    }

    fn selector_of(&self, labels: &Labels) -> String {
        labels.with(self.name.iter()).selector()
    }

    /// A query with a result only once the live samples show at their time and the last ended series has gone.
    pub(super) fn probe(&self, at: Timestamp) -> String {
        let mut probe = match self.live.split_last() {
            Some((last, others)) => {
                // What they have in common keeps a namesake's series out of the count.
                let common = last.filtered(|name, value| others.iter().all(|other| other.get(name) == Some(value)));
                let (all, last) = (fresh(&self.selector_of(&common), at), fresh(&self.selector_of(last), at));
                format!("(count{all} >= {} and on() count{last})", self.live.len())
            }
            None => "vector(1)".to_owned(),
        };
        if let Some(ended) = self.ended.last().map(|labels| self.selector_of(labels)) {
            probe += &format!(" unless on() count({ended} unless {})", fresh(&ended, at));
        }
        probe
    }

    /// A query for each series's newest time, or a negative number if it has ended. Empty until enough samples show.
    pub(super) fn listing(&self, at: Timestamp) -> String {
        let all = self.selector();
        let fewest = HashSet::<Labels>::from_iter(self.live.iter().map(|labels| merged(labels, |_| true))).len();
        // VictoriaMetrics's `timestamp` passes over stale markers.
        let times = format!("timestamp({all}) and {all} or -count_over_time({all}[{MEMORY}])");
        format!("({times}) and on() count{} >= {fewest}", fresh(&all, at))
    }

    /// Whether `shown` has the live series and lacks the ended ones, whatever labels the store has added.
    ///
    /// With `at`, its values are the times of their samples, and only those of that time count.
    pub(super) fn is_among(&self, shown: &[Sample], at: Option<Timestamp>, leniency: Leniency<'_>) -> bool {
        let (fresh, older): (Vec<_>, Vec<_>) =
            shown.iter().partition(|sample| at.is_none_or(|at| sample.value > just_before(at)));
        let names: BTreeSet<&str> =
            self.live.iter().chain(&self.ended).flat_map(Labels::iter).map(|(n, _)| n).collect();
        let is_rewritten = |name: &str| {
            let written: HashSet<_> = self.live.iter().map(|labels| labels.get(name)).collect();
            let found: HashSet<_> = fresh.iter().map(|sample| sample.labels.get(name)).collect();
            let seems_so = !written.is_subset(&found) && (found.len() == 1 || written.is_disjoint(&found));
            let was_kept =
                || older.iter().map(|one| one.labels.get(name)).any(|v| written.contains(&v) && !found.contains(&v));
            match leniency {
                Leniency::None => false,
                Leniency::Wary(store_may_set) => seems_so && store_may_set(name) && !was_kept(),
                Leniency::Full => seems_so,
            }
        };
        let telling: HashSet<&str> =
            names.into_iter().filter(|name| self.name.get(name).is_none() && !is_rewritten(name)).collect();
        let outline = |labels: &Labels| labels.filtered(|name, _| telling.contains(name));

        let distinct: HashSet<Labels> =
            self.live.iter().map(|one| merged(one, |name| !telling.contains(name))).collect();
        let mut unseen: HashMap<Labels, usize> = HashMap::new();
        distinct.iter().for_each(|labels| *unseen.entry(outline(labels)).or_default() += 1);
        for sample in fresh {
            unseen.entry(outline(&sample.labels)).and_modify(|count| *count = count.saturating_sub(1));
        }
        let lingering: HashSet<Labels> =
            older.iter().filter(|one| one.value >= 0.0).map(|one| outline(&one.labels)).collect();
        unseen.values().all(|count| *count == 0) && !self.ended.iter().any(|one| lingering.contains(&outline(one)))
    }
}

/// Alerts that were made from `ALERTS` can differ only in an `alertstate` of their own, and then write one series.
fn merge_overridden(overrides: &[(&str, &str)], live: &mut Vec<Labels>, ended: &mut Vec<Labels>) {
    let is_own = |name: &str| overrides.iter().all(|(overridden, _)| *overridden != name);
    if live.iter().chain(&*ended).flat_map(Labels::iter).all(|(name, _)| is_own(name)) {
        return;
    }
    let distinct =
        |all: &[Labels]| BTreeSet::from_iter(all.iter().map(|labels| labels.filtered(|name, _| is_own(name))));
    let (alive, over) = (distinct(live), distinct(ended));
    *ended = over.difference(&alive).cloned().collect();
    *live = alive.into_iter().collect();
}

/// Series that differ only in their tenant become one in a store that sets it.
fn merged(labels: &Labels, is_rewritten: impl Fn(&str) -> bool) -> Labels {
    labels.filtered(|name, _| !(OVERWRITTEN_LABELS.contains(&name) && is_rewritten(name)))
}

fn just_before(at: Timestamp) -> f64 {
    at.seconds() - 0.0005
}

fn fresh(selector: &str, at: Timestamp) -> String {
    format!("(timestamp({selector}) > {:.4})", just_before(at))
}

#[cfg(test)]
mod tests {
    use super::*;

    const AT: Timestamp = Timestamp::from_secs(60);

    fn labels(text: &str) -> Labels {
        Labels::from_pairs(text.split(' ').filter_map(|pair| pair.split_once('=')))
    }

    /// A series that begins with `-` has ended or, in the store, has only an older sample.
    fn shows(written: &[&str], stored: &[&str], leniency: Leniency<'_>) -> bool {
        let pick =
            |ended| written.iter().filter(move |one| one.starts_with('-') == ended).map(|one| labels(one)).collect();
        let family = Family { name: labels("__name__=rec"), live: pick(false), ended: pick(true) };
        let sample = |one: &&str| Sample::new(labels(one), if one.starts_with('-') { 0.0 } else { 60.0 });
        family.is_among(&Vec::from_iter(stored.iter().map(sample)), Some(AT), leniency)
    }

    #[test]
    fn labels_that_the_store_adds_drops_or_overwrites_are_passed_over() {
        let wary = Leniency::Wary(&|_| true);
        assert!(shows(&["i=1", "i=2"], &["i=1 t=x", "i=2 t=x"], wary));
        assert!(shows(&["i=1 t=a", "i=2 t=x"], &["i=1 t=x", "i=2 t=x"], wary));
        assert!(shows(&["i=1 replica=a"], &["i=1"], wary));
        assert!(shows(&["i=1 tenant_id=a", "i=1 tenant_id=b"], &["i=1 tenant_id=x"], wary));
    }

    #[test]
    fn every_live_series_must_be_new_and_every_ended_one_gone() {
        assert!(!shows(&["i=1 t=a", "i=2 t=a"], &["i=1 t=x"], Leniency::Full));
        assert!(!shows(&["i=1 t=a", "i=2 t=a"], &["i=1 t=x", "- i=2 t=x"], Leniency::Full));
        assert!(!shows(&["i=1 t=a", "- i=2 t=a"], &["i=1 t=x", "- i=2 t=x"], Leniency::Full));
        assert!(shows(&["i=1 t=a", "- i=2 t=a"], &["i=1 t=x", "- i=3 t=x"], Leniency::Full));
    }

    #[test]
    fn a_namesake_is_not_taken_for_the_rule() {
        assert!(!shows(&["i=1 s=page"], &["i=1 s=warn"], Leniency::Wary(&|name| name != "s")));
        assert!(!shows(&["i=1 s=page"], &["i=1 s=warn", "- i=1 s=page"], Leniency::Wary(&|_| true)));
    }
}
