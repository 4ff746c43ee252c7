//! `aggregated-label`: a template prints a label that the expression's series cannot have.

use super::{MAX_FOR_ONE_TEXT, Subject};
use crate::promql::KeptLabels;
use crate::report::Report;

pub(super) fn check(subject: &Subject<'_>, report: &mut Report) {
    let kept: Option<Vec<&KeptLabels>> =
        subject.expressions.iter().map(|(_, analysis)| analysis.as_ref().map(|analysis| &analysis.labels)).collect();
    let Some(kept) = kept else { return };
    for field in &subject.templates {
        let names = field.template.as_ref().map(|template| template.label_names()).unwrap_or_default();
        for name in names.iter().filter(|name| kept.iter().all(|kept| kept.lacks(name))).take(MAX_FOR_ONE_TEXT) {
            let uses = [format!("abels.{name}"), format!("\"{name}\"")];
            let offset = uses.iter().find_map(|written| mentions(field.text, written, name.len()).next());
            let message = format!("`{}` uses the label `{name}`, which the expression does not keep", field.name);
            let problem = field.text.word_at(offset.unwrap_or(0)).problem("aggregated-label", message);
            report.add(
                problem.hint(format!("it will be empty; keep `{name}` in the expression's `by`, `on` or `group_left`")),
            );
        }
    }
}

/// Where the name that ends each whole-word `written` starts.
fn mentions<'a>(text: &'a str, written: &'a str, name_length: usize) -> impl Iterator<Item = usize> {
    let ends = text.match_indices(written).map(|(at, _)| at + written.len());
    let ends = ends.filter(|&end| !text[end..].starts_with(|c: char| c.is_alphanumeric() || c == '_'));
    ends.map(move |end| end - name_length - usize::from(written.ends_with('"')))
}
