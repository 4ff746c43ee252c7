//! The queries that a rule's templates make.

use nightbell_rules::{GroupSpec, RuleSpec};
use nightbell_template::{Template, UNKNOWN_TEXT};

/// Each has [`UNKNOWN_TEXT`] for any part that is worked out as the template runs.
pub(crate) fn lookups(group: &GroupSpec, rule: &RuleSpec) -> Vec<String> {
    let dialect = group.language.dialect(true);
    let sources = rule.alerting.iter().flat_map(|alerting| rule.labels.iter().chain(alerting.annotations.iter()));
    let templates = sources.filter_map(|(_, source)| Template::parse_as(source, dialect).ok());
    templates.flat_map(|template| template.queries()).collect()
}

/// Whether a lookup may turn out to have this text. It errs towards `true`.
pub(super) fn may_be(lookup: &str, expr: &str) -> bool {
    match (lookup.split_once(UNKNOWN_TEXT), lookup.rsplit_once(UNKNOWN_TEXT)) {
        (Some((head, _)), Some((_, tail))) => expr.starts_with(head) && expr.ends_with(tail),
        _ => lookup == expr,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn an_unknown_part_stands_for_any_text() {
        let open = format!("up{{job='{UNKNOWN_TEXT}'}}");
        let cases = [("up", "up"), ("up", "up == 0"), (&open, "up{job='a'}"), (&open, "up{job='a'} == 0")];
        assert_eq!(cases.map(|(lookup, expr)| may_be(lookup, expr)), [true, false, true, false]);
    }
}
