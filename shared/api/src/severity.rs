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
        let word = labels.get("severity").unwrap_or_default().to_ascii_lowercase().replace(['-', '_', ' '], "");
        match word.as_str() {
            "p0" | "p1" | "sev0" | "sev1" => Self::Critical,
            "critical" | "crit" | "page" | "emergency" | "fatal" | "disaster" => Self::Critical,
            "major" | "error" | "err" | "high" | "p2" | "sev2" => Self::Major,
            "minor" | "low" | "notice" | "info" | "information" | "informational" | "debug" | "none" => Self::Minor,
            "p4" | "p5" | "sev4" | "sev5" => Self::Minor,
            _ => Self::Warning,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn numbered_priorities_rank_as_they_do_in_channels() {
        for (words, rank) in [
            ("P0,P1,sev1,SEV-1,Sev 1,page", Severity::Critical),
            ("P2,sev_2,err", Severity::Major),
            ("P3,sev3,warn,medium,ticket,p10", Severity::Warning),
            ("P4,p5,sev4,sev5,informational", Severity::Minor),
        ] {
            for word in words.split(',') {
                assert_eq!(Severity::of(&Labels::from_pairs([("severity", word)])), rank, "{word}");
            }
        }
    }
}
