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
    object: Object,
}

/// Which labels say what an alert is about.
#[derive(Clone)]
enum Object {
    Only(Vec<String>),
    AllBut(BTreeSet<String>),
}

/// An alert that stands for a failed query outranks only its like.
type Subject<'a> = (usize, bool, Labels, &'a str);

#[derive(Default)]
pub(crate) struct Outranked<'a> {
    rungs: BTreeMap<usize, Rung>,
    highest: HashMap<Subject<'a>, usize>,
}

impl<'a> Outranked<'a> {
    pub(crate) fn among(group: &Group, state: &'a GroupState) -> Self {
        let mut all = Self { rungs: rungs(group), highest: HashMap::new() };
        for (&position, rung) in all.rungs.iter().filter(|(position, _)| !state.rules[**position].muted) {
            for alert in state.rules[position].alerts.iter().filter(|alert| alert.state() == AlertState::Firing) {
                // A page that the channel refuses must not keep out one that it may take.
                let heard = alert.ledger.channels.iter().filter(|(_, entry)| {
                    entry.told_at.is_some() || entry.owed.as_ref().is_none_or(|owed| owed.refusals == 0)
                });
                for (channel, _) in heard {
                    let highest = all.highest.entry(rung.subject(alert, channel)).or_default();
                    *highest = rung.rank.max(*highest);
                }
            }
        }
        all
    }

    /// Whether the alert of the rule at `position` is outranked at that channel.
    pub(crate) fn contains(&self, position: usize, alert: &Alert, channel: &'a str) -> bool {
        let rung = self.rungs.get(&position).filter(|_| alert.state() == AlertState::Firing);
        rung.is_some_and(|rung| self.highest.get(&rung.subject(alert, channel)).is_some_and(|top| rung.rank < *top))
    }
}

impl Rung {
    fn subject<'a>(&self, alert: &Alert, channel: &'a str) -> Subject<'a> {
        let object = alert.labels.filtered(|name, _| match &self.object {
            Object::Only(names) => names.iter().any(|own| own == name),
            Object::AllBut(names) => !names.contains(name),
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
        let object = match first.alerting.as_ref().map(|alerting| &alerting.object).filter(|names| !names.is_empty()) {
            Some(names) => Object::Only(names.clone()),
            None => {
                // A label can show the threshold. `source` differs too, but says which series it is.
                let own = rules.iter().flat_map(|(.., spec)| spec.labels.iter());
                let differing = own.filter(|&(name, text)| name != "source" && first.labels.get(name) != Some(text));
                Object::AllBut(differing.map(|(name, _)| name).chain(NAMING).map(str::to_owned).collect())
            }
        };
        rungs
            .extend(rules.iter().map(|&(position, rank, _)| (position, Rung { ladder, rank, object: object.clone() })));
    }
    rungs
}
