//! `failing-query`: a source that is up refuses a rule's query, as it does a join with duplicate series.

use nightbell_remote::{Querier, QueryError};
use nightbell_rules::RuleFile;
use nightbell_series::Duration;

use super::probe::{Found, Probe};

pub(super) const WARNING: &str = "failing-query";

#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
struct Request {
    text: String,
    offset: Duration,
    /// Its length and its step.
    range: Option<(Duration, Duration)>,
}

pub(super) async fn failing<'a>(probe: &Probe<'a>) -> Result<Found<'a>, QueryError> {
    let queries = probe.gather(RuleFile::queries).into_iter().filter(|(_, query)| !query.mark.ignores(WARNING));
    let queries = Vec::from_iter(queries.map(|(file, query)| {
        let range = query.range.map(|range| (range.length, range.step));
        let request = Request { text: query.text, offset: query.offset, range };
        (file, query.mark, ((query.datasource, query.additions), request))
    }));
    let run = async |querier: &dyn Querier, request: &Request| {
        let at = probe.now - request.offset;
        match request.range {
            Some((length, step)) => querier.range(&request.text, at - length, at, step).await.map(drop),
            None => querier.instant(&request.text, at).await.map(drop),
        }
    };
    let answers = probe.ask(queries.iter().map(|(.., key)| key.clone()).collect(), run).await?;
    let failed = queries.iter().filter_map(|(file, mark, key)| Some((*file, mark, answers.get(key)?.as_ref().err()?)));
    Ok(failed.map(|(file, mark, error)| (file, mark.warning(WARNING, format!("this query fails: {error}")))).collect())
}
