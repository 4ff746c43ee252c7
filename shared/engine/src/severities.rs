//! Of the overlapping severities of one use of a rule template, a channel hears the highest that fires for an object.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use nightbell_rules::RuleSpec;
use nightbell_series::Labels;

use crate::{Alert, AlertState, Group, GroupState, Origin};

/// The labels that name the rule, and so differ between severities.
const NAMING: [&str; 3] = ["alertname", "rulename", "severity"];

/// One of a use's rules.
struct Rung {
    /// The position of the use's first rule.
    ladder: usize,
    rank: usize,
    /// The labels that say what an alert is about.
    object: Vec<String>,
    /// For an alert that lacks one of those, the labels that do not.
    incidental: BTreeSet<String>,
}

/// An alert that stands for a failed query outranks only its like.
type Subject<'a> = (usize, bool, Labels, &'a str);

pub(crate) struct Outranked<'a> {
    state: &'a GroupState,
    rungs: BTreeMap<usize, Rung>,
    highest: HashMap<Subject<'a>, usize>,
}

impl<'a> Outranked<'a> {
    pub(crate) fn among(group: &Group, state: &'a GroupState) -> Self {
        let mut all = Self { state, rungs: rungs(group), highest: HashMap::new() };
        for (&position, rung) in all.rungs.iter().filter(|(position, _)| !state.rules[**position].muted) {
            for alert in state.rules[position].alerts.iter().filter(|alert| alert.state() == AlertState::Firing) {
                // A page that the channel refuses must not keep out one that it may take.
                let heard = alert.ledger.channels.iter().filter(|(_, entry)| {
                    !entry.unwanted
                        && (entry.told_at.is_some() || entry.owed.as_ref().is_none_or(|owed| owed.refusals == 0))
                });
                for (channel, _) in heard {
                    let highest = all.highest.entry(rung.subject(alert, channel)).or_default();
                    *highest = rung.rank.max(*highest);
                }
            }
        }
        all
    }

    /// Whether the rule at `position` has said as much of the present as the others of its use. One that is slower, or is
    /// being moved, has not, and what was outranked stays so.
    pub(crate) fn is_judged(&self, position: usize) -> bool {
        let Some(own) = self.state.rules.get(position) else { return false };
        let ladder = self.rungs.get(&position).map(|rung| rung.ladder);
        let mut others = self.rungs.iter().filter(|(_, rung)| Some(rung.ladder) == ladder);
        others.all(|(other, _)| self.state.rules[*other].evaluated_at <= own.evaluated_at)
    }

    /// Whether the alert of the rule at `position` is outranked at that channel.
    pub(crate) fn contains(&self, position: usize, alert: &Alert, channel: &'a str) -> bool {
        let rung = self.rungs.get(&position).filter(|_| alert.state() == AlertState::Firing);
        rung.is_some_and(|rung| self.highest.get(&rung.subject(alert, channel)).is_some_and(|top| rung.rank < *top))
    }
}

impl Rung {
    fn subject<'a>(&self, alert: &Alert, channel: &'a str) -> Subject<'a> {
        let has_object = !self.object.is_empty() && self.object.iter().all(|name| alert.labels.get(name).is_some());
        let object = alert.labels.filtered(|name, _| match has_object {
            true => self.object.iter().any(|own| own == name),
            false => !self.incidental.contains(name),
        });
        (self.ladder, alert.origin == Origin::Series, object, channel)
    }
}

fn rungs(group: &Group) -> BTreeMap<usize, Rung> {
    let mut uses: BTreeMap<&str, Vec<(usize, usize, &RuleSpec)>> = BTreeMap::new();
    for (position, rule) in group.rules.iter().enumerate() {
        if let Some((name, rank)) = rule.spec.severity_in_template() {
            uses.entry(name).or_default().push((position, rank, &rule.spec));
        }
    }
    let mut rungs = BTreeMap::new();
    for rules in uses.into_values().filter(|rules| rules.len() > 1) {
        let (ladder, _, first) = rules[0];
        let object = first.alerting.as_ref().map(|alerting| alerting.object.clone()).unwrap_or_default();
        // A label can show the threshold. `source` differs too, but says which series it is.
        let own = rules.iter().flat_map(|(.., spec)| spec.labels.iter());
        let differing = own.filter(|&(name, text)| name != "source" && first.labels.get(name) != Some(text));
        let incidental: BTreeSet<_> = differing.map(|(name, _)| name).chain(NAMING).map(str::to_owned).collect();
        for &(position, rank, _) in &rules {
            rungs.insert(position, Rung { ladder, rank, object: object.clone(), incidental: incidental.clone() });
        }
    }
    rungs
}
