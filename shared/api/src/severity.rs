//! Places an alert's `severity` label on one scale.

use nightbell_series::Labels;
use serde::Serialize;

/// From best to worst. No alert is `Ok`; an object with no firing alert is.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Severity {
    Ok,
    Minor,
    Warning,
    Major,
    Critical,
}

impl Severity {
    pub(crate) const ALL: [Self; 5] = [Self::Ok, Self::Minor, Self::Warning, Self::Major, Self::Critical];

    /// An unknown or missing word is a warning: it neither hides among the minor nor outranks a known outage.
    pub(crate) fn of(labels: &Labels) -> Self {
        match labels.get("severity").unwrap_or_default().to_ascii_lowercase().as_str() {
            "critical" | "crit" | "page" | "emergency" | "fatal" | "disaster" => Self::Critical,
            "major" | "error" | "high" => Self::Major,
            "minor" | "low" | "notice" | "info" | "information" | "debug" | "none" => Self::Minor,
            _ => Self::Warning,
        }
    }
}
