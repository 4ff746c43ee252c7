//! `failing-template`: a template that loads, but must give an error or a formatting fault when it renders.

use super::{MAX_FOR_ONE_TEXT, Subject};
use crate::report::Report;

pub(super) fn check(subject: &Subject<'_>, report: &mut Report) {
    for field in &subject.templates {
        // Only a group's label can fail to parse here: Prometheus does not check those when it loads them.
        let faults = field.template.as_ref().map_or_else(|error| vec![error.clone()], |template| template.faults());
        for fault in faults.into_iter().take(MAX_FOR_ONE_TEXT) {
            let message = format!("`{}` will not render: {}", field.name, fault.message);
            report.add(field.text.word_at(fault.offset).problem("failing-template", message));
        }
    }
}
