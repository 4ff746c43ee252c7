//! Which alerts are wanted.

use std::path::Path;

use clap::Args;
use nightbell_ruler::Matcher;

use super::alert::Alert;

/// They have no variables, since one that was left set would hide alerts unseen.
#[derive(Args)]
pub(crate) struct FilterArgs {
    /// Such as job=api or 'host=~db-.*'; all must match. A plain first word is an alert's name
    #[arg(value_name = "MATCHER")]
    pub(super) matchers: Vec<String>,
    /// List only pending alerts
    #[arg(long, help_heading = "Filters")]
    pub(super) pending: bool,
    /// A value of the severity label, or a rank: critical, major, warning or minor; repeatable
    #[arg(long, value_name = "NAME", value_delimiter = ',', help_heading = "Filters")]
    severity: Vec<String>,
    /// A rule's name; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Filters")]
    rule: Vec<String>,
    /// A group's name; repeatable
    #[arg(long, value_name = "NAME", help_heading = "Filters")]
    group: Vec<String>,
    /// A rule file, or the end of its path; repeatable
    #[arg(long, value_name = "FILE", help_heading = "Filters")]
    file: Vec<String>,
}

fn any(wanted: &[String], test: impl Fn(&str) -> bool) -> bool {
    wanted.is_empty() || wanted.iter().any(|one| test(one))
}

impl FilterArgs {
    pub(super) fn file(&self, file: &str) -> bool {
        any(&self.file, |wanted| Path::new(file).ends_with(wanted.trim_start_matches("./")))
    }

    pub(super) fn group(&self, file: &str, name: &str) -> bool {
        self.file(file) && any(&self.group, |wanted| wanted == name)
    }

    pub(super) fn rule(&self, name: &str) -> bool {
        any(&self.rule, |wanted| wanted == name)
    }

    pub(super) fn chooses_rules(&self) -> bool {
        [&self.file, &self.group, &self.rule].iter().any(|wanted| !wanted.is_empty())
    }

    pub(super) fn alert(&self, alert: &Alert, matchers: &[Matcher]) -> bool {
        let label = |name: &str| alert.labels.get(name).unwrap_or_default();
        self.group(&alert.file, &alert.group)
            && self.rule(&alert.rule)
            && any(&self.severity, |wanted| {
                [label("severity"), &alert.severity].iter().any(|own| own.eq_ignore_ascii_case(wanted))
            })
            && matchers.iter().all(|matcher| matcher.accepts(label(matcher.name())))
    }
}
