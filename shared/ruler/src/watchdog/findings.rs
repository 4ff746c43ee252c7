//! What is wrong with the ruler at one moment.

use nightbell_series::Timestamp;
use serde::{Deserialize, Serialize};

use crate::{GroupView, Snapshot};

/// The kinds of trouble. Each is one alert.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Kind {
    RulesFailing,
    GroupsOverdue,
    FilesRejected,
    DestinationsUnreachable,
}

/// One thing that is wrong.
pub(super) struct Finding {
    pub(super) kind: Kind,
    /// The rule file that it was found in, or nothing.
    pub(super) file: String,
    /// What it is about. Findings in several files can have one subject.
    pub(super) subject: String,
    pub(super) why: String,
}

impl Kind {
    pub(super) fn label(self) -> &'static str {
        match self {
            Self::RulesFailing => "rules_failing",
            Self::GroupsOverdue => "groups_overdue",
            Self::FilesRejected => "files_rejected",
            Self::DestinationsUnreachable => "destinations_unreachable",
        }
    }

    pub(super) fn summary(self, count: usize) -> String {
        let (verb, noun, state) = match self {
            Self::RulesFailing => ("cannot evaluate", "rule", ""),
            Self::GroupsOverdue => ("has", "group", " overdue"),
            Self::FilesRejected => ("cannot use", "file", ""),
            Self::DestinationsUnreachable => ("cannot deliver to", "destination", ""),
        };
        format!("Nightbell {verb} {count} {noun}{}{state}", if count == 1 { "" } else { "s" })
    }
}

/// `overdue` has files and names, and `unread` the errors of sources that could not be read.
pub(super) fn find(snapshot: &Snapshot, overdue: Vec<(String, String)>, unread: &[String]) -> Vec<Finding> {
    let finding = |kind, file: &str, subject, why| Finding { kind, file: file.to_owned(), subject, why };
    let mut all: Vec<Finding> = snapshot.groups.iter().flat_map(in_group).collect();
    all.extend(snapshot.broken.iter().map(|group| {
        finding(
            Kind::RulesFailing,
            &group.file,
            format!("group {} in {}", group.name, group.file),
            group.error.to_string(),
        )
    }));
    all.extend(overdue.iter().map(|(file, name)| {
        let is_it = |view: &&GroupView| view.state.file == *file && view.state.name == *name;
        let last = snapshot.groups.iter().find(is_it).and_then(|view| view.state.slot);
        let why = last.map_or("never evaluated".into(), |slot: Timestamp| format!("last evaluated at {slot}"));
        finding(Kind::GroupsOverdue, file, format!("{name} in {file}"), why)
    }));
    all.extend(snapshot.rejected.iter().map(|rejection| {
        let why = rejection.problems.first().cloned().unwrap_or_default();
        finding(Kind::FilesRejected, &rejection.file, rejection.file.clone(), why)
    }));
    let is_listed = |why: &&String| snapshot.rejected.iter().any(|rejection| rejection.problems.contains(why));
    let unread = unread.iter().find(|why| !is_listed(why));
    all.extend(unread.map(|why| finding(Kind::FilesRejected, "", "the ruler's files".into(), why.clone())));
    all
}

fn in_group(GroupView { spec, state, .. }: &GroupView) -> Vec<Finding> {
    let mut all = Vec::new();
    let mut note = |kind, subject, why: &String| {
        all.push(Finding { kind, file: state.file.clone(), subject, why: why.clone() });
    };
    for (rule, own) in spec.iter().flat_map(|spec| &spec.rules).zip(&state.rules) {
        if let Some(why) = &own.error {
            note(Kind::RulesFailing, format!("{} of {} in {}", rule.name, state.name, state.file), why);
        }
        own.delivery_error.iter().for_each(|why| note(Kind::DestinationsUnreachable, "remote_write".into(), why));
    }
    for setback in state.rule_states().flat_map(|rule| &rule.setbacks) {
        let subject = setback.channel.as_ref().map_or("Alertmanager".into(), |name| format!("channel {name}"));
        note(Kind::DestinationsUnreachable, subject, &setback.error);
    }
    all
}
