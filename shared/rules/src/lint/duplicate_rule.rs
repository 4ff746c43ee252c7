//! `duplicate-rule`: two rules of a file with one name and the same labels can write the same series.

use std::collections::HashMap;

use nightbell_series::Labels;

use super::Subject;
use crate::report::{Place, Report};

/// The rules seen so far, by whether they alert, name and labels.
#[derive(Default)]
pub(super) struct Earlier<'a>(HashMap<(bool, &'a str, &'a Labels), &'a Place>);

impl<'a> Earlier<'a> {
    pub(super) fn check(&mut self, subject: &Subject<'a>, report: &mut Report) {
        let (rule, place) = (subject.rule, &subject.origin.name);
        if let Some(earlier) = self.0.insert((rule.alerting.is_some(), &rule.name, &rule.labels), place) {
            let message =
                format!("`{}` has the same name and labels as the rule on line {}", rule.name, earlier.line().0);
            let problem = place.clone().problem("duplicate-rule", message);
            report.add(problem.hint("where both give the same series they collide; remove one, or add a label"));
        }
    }
}
