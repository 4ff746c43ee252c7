//! `aggregated-label`: a template prints a label that the expression's series cannot have.

use super::{MAX_FOR_ONE_TEXT, Subject};
use crate::report::Report;

pub(super) fn check(subject: &Subject<'_>, report: &mut Report) {
    for field in &subject.templates {
        let names = field.printed_labels();
        for name in names.iter().filter(|name| is_dropped(subject, name)).take(MAX_FOR_ONE_TEXT) {
            let message = format!("`{}` uses the label `{name}`, which the expression does not keep", field.name);
            let problem = field.place_of_label(name).problem("aggregated-label", message);
            report.add(
                problem.hint(format!("it will be empty; keep `{name}` in the expression's `by`, `on` or `group_left`")),
            );
        }
    }
}

/// LogQL is not among the subject's expressions, and may keep any label.
pub(super) fn is_dropped(subject: &Subject<'_>, name: &str) -> bool {
    let mut analyses = subject.expressions.iter().map(|(_, analysis)| analysis.as_ref());
    !subject.rule.unparsed && analyses.all(|analysis| analysis.is_some_and(|analysis| analysis.labels.lacks(name)))
}
