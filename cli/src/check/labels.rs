//! `missing-label`: a template prints a label that none of the series behind the alert has.
//!
//! It asks about the selectors, not the expression, which gives nothing while all is well.

use nightbell_remote::QueryError;
use nightbell_rules::{RuleFile, Selector};

use super::probe::{Found, LOOKBACK, Probe, source_of};

pub(super) const WARNING: &str = "missing-label";

pub(super) async fn missing<'a>(probe: &mut Probe<'a>) -> Result<Found<'a>, QueryError> {
    let whole = |(selector, _): &(Selector, String)| (source_of(selector), selector.text.clone());
    let having = |(selector, having): &(Selector, String)| (source_of(selector), having.clone());
    let mut labels = probe.gather(RuleFile::printed_labels);
    labels.retain(|(_, label)| !label.mark.ignores(WARNING));
    labels.retain(|(_, label)| !label.sources.iter().any(|(selector, _)| probe.is_written(selector)));

    // A selector with no series may have any labels once it has some.
    probe.look_up(labels.iter().flat_map(|(_, label)| &label.sources).map(whole).collect()).await?;
    labels.retain(|(_, label)| label.sources.iter().all(|source| probe.matches(&whole(source)) == Some(true)));
    probe.look_up(labels.iter().flat_map(|(_, label)| &label.sources).map(having).collect()).await?;
    labels.retain(|(_, label)| label.sources.iter().all(|source| probe.matches(&having(source)) == Some(false)));

    let warnings = labels.iter().map(|(file, label)| {
        let mut selectors = Vec::from_iter(label.sources.iter().map(|(selector, _)| format!("`{}`", selector.text)));
        selectors.dedup();
        let why = match selectors.join(" or ") {
            none if none.is_empty() => "the expression's series cannot have".to_owned(),
            some => format!("no series of {some} has had in the last {LOOKBACK}"),
        };
        let message = format!("`{}` uses the label `{}`, which {why}", label.field, label.name);
        let mut warning = label.mark.warning(WARNING, message);
        warning.hint = Some("it will be empty; the rule's own labels and external labels are not in `$labels`".into());
        (*file, warning)
    });
    Ok(warnings.collect())
}
