//! `invalid-template-query`: a template gives `query` a text that is no expression, and fails only once it fires.

use std::ops::Range;

use nightbell_template::UNKNOWN_TEXT;

use super::{MAX_FOR_ONE_TEXT, Subject};
use crate::Language;
use crate::promql::Analyser;
use crate::report::{Place, Report};
use crate::tokens::{Token, slip, tokens};
use crate::yaml::Text;

pub(super) fn check(subject: &Subject<'_>, analyser: &mut Analyser, report: &mut Report) {
    for field in &subject.templates {
        let queries = field.template.iter().flat_map(|template| template.queries());
        for query in queries.filter_map(|query| completed(&query, field.text)).take(MAX_FOR_ONE_TEXT) {
            let fault = match subject.group.language {
                Language::PromQl => analyser.fault(&query),
                Language::MetricsQl | Language::LogQl => slip(&query).map(|(at, cause)| (at..at + 1, cause)),
            };
            let Some((span, cause)) = fault else { continue };
            let message = format!("`{}` has an invalid query: {cause}", field.name);
            let problem = place(field.text, &query, span).problem("invalid-template-query", message);
            report.add(problem.hint("the alert would carry an error in place of this text"));
        }
    }
}

/// The query with a stand-in for each computed piece, if all of those lie in strings, where they change no syntax.
fn completed(query: &str, template: &str) -> Option<String> {
    let is_open = |(_, token): (usize, Token<'_>)| matches!(token, Token::Word(word) if word.contains(UNKNOWN_TEXT));
    // A computed number stands as 0, which no range can be.
    let has_computed_range = query.contains("[0") && !template.contains("[0");
    (!has_computed_range && !tokens(query).into_iter().any(is_open)).then(|| query.replace(UNKNOWN_TEXT, "x"))
}

/// The fault itself where the query is written as it is sent, and otherwise the call.
fn place(template: &Text, query: &str, span: Range<usize>) -> Place {
    if let Some(start) = template.find(query).filter(|_| !query.is_empty()) {
        return template.place(start + span.start..start + span.end);
    }
    let is_in_action = |at: &usize| template[..*at].rfind("{{") > template[..*at].rfind("}}");
    template.word_at(template.match_indices("query").map(|(at, _)| at).find(is_in_action).unwrap_or(0))
}
