//! What people do to rule files, and when that leaves a rule in no file.

use std::collections::BTreeSet;

use nightbell_ruler::MOVE_GRACE;
use nightbell_series::Timestamp;

use crate::rule_set::{FILES, RULES, RuleSet, interval, seconds};
use crate::weather::chance;

/// One edit: its kind, and the one or two uploads that make it.
pub(crate) fn edit(set: &RuleSet) -> (&'static str, Vec<RuleSet>) {
    let (mut next, number, file) = (set.clone(), fastrand::usize(..RULES), fastrand::usize(..FILES));
    let rule = &mut next.rules[number];
    let kind = match fastrand::u8(..16) {
        0 | 1 => {
            match fastrand::u8(..3) {
                0 => rule.threshold += 1,
                1 => rule.hold = seconds(&[0, 30, 120, 600]),
                _ if rule.channels.contains(&"chat") => rule.channels.retain(|channel| *channel != "chat"),
                _ => rule.channels.push("chat"),
            }
            "field"
        }
        2 => {
            next.files[file].interval = interval();
            "interval"
        }
        3 => {
            next.files[file].renames += 1;
            "rename"
        }
        4 => return ("break", vec![RuleSet { broken: Some(file), ..set.clone() }, next]),
        5 if !rule.files.is_empty() => {
            rule.files.pop_first();
            "delete"
        }
        6 | 7 => {
            rule.files.insert(file);
            "copy"
        }
        8 | 9 => {
            rule.paused_in = rule.files.first().filter(|_| rule.paused_in.is_empty()).into_iter().copied().collect();
            "pause"
        }
        10 if next.release > 0 && chance(0.5) => {
            next.release -= 1;
            "rollback"
        }
        10 => {
            next.release += 1;
            "release"
        }
        _ => {
            let mut halfway = set.clone();
            match chance(0.5) {
                true => _ = halfway.rules[number].files.insert(file),
                false => {
                    halfway.rules[number].files.clear();
                    rule.threshold += u32::from(chance(0.3));
                }
            }
            rule.files = BTreeSet::from([file]);
            return ("move", vec![halfway, next]);
        }
    };
    (kind, vec![next])
}

/// A time during which sync could have found a rule in no file.
struct Absence {
    rule: usize,
    began: Timestamp,
    ended: Option<Timestamp>,
    /// When a sync that began after its end had finished.
    return_seen: Option<Timestamp>,
}

#[derive(Default)]
pub(crate) struct Absences(Vec<Absence>);

impl Absences {
    pub(crate) fn note_upload(&mut self, before: &RuleSet, after: &RuleSet, now: Timestamp) {
        let renames = before.texts().keys().ne(after.texts().keys());
        for (rule, (old, new)) in before.rules.iter().zip(&after.rules).enumerate() {
            // Files are read one by one, so a sync that straddles any move can miss the rule in both.
            if renames || old.files.difference(&new.files).next().is_some() {
                self.0.push(Absence { rule, began: now, ended: None, return_seen: None });
            }
            if !new.files.is_empty() {
                self.0.iter_mut().filter(|absence| absence.rule == rule).for_each(|a| _ = a.ended.get_or_insert(now));
            }
        }
    }

    /// A sync has seen a rule for certain only if the rule stayed in place while it ran.
    pub(crate) fn note_sync(&mut self, began: Timestamp, now: Timestamp) {
        let unsteady = self.0.iter().filter(|absence| absence.ended.is_none_or(|ended| ended >= began));
        let unsteady: Vec<usize> = unsteady.map(|absence| absence.rule).collect();
        for absence in self.0.iter_mut().filter(|absence| !unsteady.contains(&absence.rule)) {
            absence.return_seen.get_or_insert(now);
        }
    }

    /// Whether by `time` the rule could have been found in no file twice, a grace apart.
    pub(crate) fn outlasted_grace(&self, rule: usize, time: Timestamp) -> bool {
        let absences = || self.0.iter().filter(|absence| absence.rule == rule && absence.began <= time);
        absences().any(|first| {
            let expiry = first.began + MOVE_GRACE;
            let absent_then = absences().any(|absence| absence.ended.is_none_or(|ended| expiry <= ended));
            expiry <= time && first.return_seen.is_none_or(|seen| expiry <= seen) && absent_then
        })
    }
}
