//! Finds which stored rule each posted one is, from the fields that every client carries.

use std::collections::HashMap;

use nightbell_series::Duration;

use super::keep::rule_extensions;
use crate::yaml::Node;

/// A rule as a typed client sees it. The use of a template has no name, and a rule with `queries` no expression.
#[derive(Clone, Default, PartialEq, Eq, Hash)]
pub(super) struct Outline<'a> {
    pub(super) is_recording: bool,
    pub(super) name: &'a str,
    /// Without white space, since Terraform reformats it.
    pub(super) expr: String,
    labels: Vec<(&'a str, &'a str)>,
    annotations: Vec<(&'a str, &'a str)>,
    holds: [i64; 2],
}

impl<'a> Outline<'a> {
    pub(super) fn of(rule: &'a Node) -> Self {
        let text = |field| rule.get(field).and_then(Node::text).unwrap_or_default();
        let pairs = |field| {
            let entries = rule.get(field).and_then(Node::entries).unwrap_or_default().iter();
            let mut pairs: Vec<_> =
                entries.map(|(name, value)| (name.text().unwrap_or(""), value.text().unwrap_or(""))).collect();
            pairs.sort_unstable();
            pairs
        };
        let is_recording = !text("record").is_empty();
        Self {
            is_recording,
            name: text(if is_recording { "record" } else { "alert" }),
            expr: text("expr").split_whitespace().collect(),
            labels: pairs("labels"),
            annotations: pairs("annotations"),
            holds: ["for", "keep_firing_for"].map(|field| text(field).parse().map_or(0, Duration::millis)),
        }
    }

    /// Only those parts, so that rules which agree in them are equal.
    fn reduced_to(&self, parts: &[Part]) -> Self {
        let mut reduced = Self { is_recording: self.is_recording, ..Self::default() };
        for part in parts {
            match part {
                Part::Name => reduced.name = self.name,
                Part::Expr => reduced.expr.clone_from(&self.expr),
                Part::Labels => reduced.labels.clone_from(&self.labels),
                Part::Rest => (reduced.annotations, reduced.holds) = (self.annotations.clone(), self.holds),
            }
        }
        reduced
    }
}

enum Part {
    Name,
    Expr,
    Labels,
    Rest,
}

/// What two versions of a rule may have in common, surest first. The last two find a renamed rule.
const LIKENESSES: [&[Part]; 7] = [
    &[Part::Name, Part::Labels, Part::Expr, Part::Rest],
    &[Part::Name, Part::Labels, Part::Expr],
    &[Part::Name, Part::Labels],
    &[Part::Name, Part::Expr],
    &[Part::Name],
    &[Part::Expr, Part::Labels],
    &[Part::Expr],
];

/// For each posted rule, the index of the stored rule that it is. Where that would be a guess that matters, it has none.
pub(super) fn forerunners(stored: &[&Node], posted: &[&Node]) -> Vec<Option<usize>> {
    // Among namesakes, equal labels say no more than an equal expression does.
    let mut by_expression = LIKENESSES;
    by_expression.swap(2, 3);
    let [one, other] = [LIKENESSES, by_expression].map(|likenesses| paired(stored, posted, likenesses));
    let extensions = |index: Option<usize>| index.into_iter().flat_map(|index| rule_extensions(stored[index]));
    one.into_iter().zip(other).map(|(one, other)| one.filter(|_| extensions(one).eq(extensions(other)))).collect()
}

fn paired(stored: &[&Node], posted: &[&Node], likenesses: [&[Part]; 7]) -> Vec<Option<usize>> {
    let [old, new] = [stored, posted].map(|rules| Vec::from_iter(rules.iter().map(|rule| Outline::of(rule))));
    let (mut found, mut taken) = (vec![None; new.len()], vec![false; old.len()]);
    for parts in likenesses {
        // With no name, the use of a template would pass for any rule that has no expression.
        let takes_part = |rule: &Outline<'_>| !rule.name.is_empty() || matches!(parts[0], Part::Name);
        let mut alike: HashMap<Outline<'_>, (Vec<usize>, Vec<usize>)> = HashMap::new();
        for (index, rule) in old.iter().enumerate().filter(|(index, rule)| !taken[*index] && takes_part(rule)) {
            alike.entry(rule.reduced_to(parts)).or_default().0.push(index);
        }
        for (index, rule) in new.iter().enumerate().filter(|(index, rule)| found[*index].is_none() && takes_part(rule))
        {
            alike.entry(rule.reduced_to(parts)).or_default().1.push(index);
        }
        for (before, after) in alike.into_values() {
            let extensions = |index: &usize| rule_extensions(stored[*index]);
            let is_clear = match before.len().cmp(&after.len()) {
                std::cmp::Ordering::Equal => true,
                std::cmp::Ordering::Greater => before.iter().all(|index| extensions(index).eq(extensions(&before[0]))),
                std::cmp::Ordering::Less => before.iter().flat_map(extensions).next().is_none(),
            };
            for (before, after) in before.into_iter().zip(after).filter(|_| is_clear) {
                (found[after], taken[before]) = (Some(before), true);
            }
        }
    }
    found
}
