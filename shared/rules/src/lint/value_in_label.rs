//! `value-in-label`: labels identify an alert, so one that follows the value makes a new alert at every change.

use nightbell_template::Template;

use super::Subject;
use crate::report::Report;

pub(super) fn check(subject: &Subject<'_>, report: &mut Report) {
    for field in &subject.templates {
        if field.is_label && field.template.as_ref().is_ok_and(Template::uses_value) {
            let offset = ["$value", ".Value"].iter().find_map(|word| field.text.find(word)).unwrap_or(0);
            let message = format!(
                "the label `{}` uses the value, so the alert resolves and starts again when it changes",
                field.name
            );
            let problem = field.text.word_at(offset).problem("value-in-label", message);
            report.add(problem.hint("move it to `annotations`; for severities, write one rule for each"));
        }
    }
}
