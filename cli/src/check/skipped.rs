//! Says which files were skipped and why: each one in JSON, and a line for each reason in text.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_rules::OtherFile;
use serde::Serialize;

use crate::output::counted;
use crate::rule_files::{Skip, SkippedFile};
use crate::table::harmless;

const FILES_NAMED: usize = 3;

#[derive(Serialize)]
pub(super) struct Skipped<'a> {
    file: &'a str,
    reason: &'static str,
    message: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    kinds: Option<&'a BTreeSet<String>>,
}

impl<'a> Skipped<'a> {
    pub(super) fn new(SkippedFile { name, why }: &'a SkippedFile) -> Self {
        let (reason, message) = match why {
            Skip::Other(other) => (other.name(), format!("holding {other}")),
            Skip::Excluded(pattern) => ("excluded", format!("excluded by `{pattern}`")),
        };
        let kinds = if let Skip::Other(OtherFile::Manifests(kinds)) = why { Some(kinds) } else { None };
        Self { file: name, reason, message, kinds }
    }
}

pub(super) fn text(skipped: &[Skipped<'_>]) -> String {
    let mut reasons: BTreeMap<&str, Vec<&Skipped<'_>>> = BTreeMap::new();
    skipped.iter().for_each(|file| reasons.entry(&file.message).or_default().push(file));
    let mut lines = Vec::new();
    for (message, files) in reasons {
        let named = Vec::from_iter(files.iter().take(FILES_NAMED).map(|skipped| skipped.file)).join(", ");
        let more = match files.len().saturating_sub(FILES_NAMED) {
            0 => String::new(),
            more => format!(" and {more} more"),
        };
        lines.push(format!("skipped {} {message}: {named}{more}", counted(files.len(), "file")));
        let kinds: BTreeSet<&str> = files.iter().flat_map(|file| file.kinds).flatten().map(String::as_str).collect();
        if !kinds.is_empty() {
            lines.push(format!("  = kinds: {}", Vec::from_iter(kinds).join(", ")));
        }
    }
    lines.extend((!lines.is_empty()).then(String::new));
    lines.iter().map(|line| harmless(line) + "\n").collect()
}
