//! Asks the querier which selectors match nothing.

use std::collections::{BTreeSet, HashSet};

use futures::{StreamExt, TryStreamExt, stream};
use nightbell_engine::{ALERTS, ALERTS_FOR_STATE};
use nightbell_remote::QueryError;
use nightbell_ruler::{Clock, Remotes};
use nightbell_rules::Diagnostic;

use crate::rule_files::LoadedFile;

pub(super) const WARNING: &str = "selector-matches-nothing";
/// Long enough for a series that a daily job writes.
const LOOKBACK: &str = "1d";

pub(super) async fn unmatched<'a>(
    files: &'a [LoadedFile],
    remotes: &Remotes,
    concurrency: usize,
) -> Result<Vec<(&'a str, Diagnostic)>, QueryError> {
    let valid = || files.iter().filter_map(|file| Some((file.name.as_str(), file.rules.as_ref().ok()?)));
    // What these rules write need not exist yet.
    let rules = valid().flat_map(|(_, file)| &file.groups).flat_map(|group| &group.rules);
    let recorded = rules.filter(|rule| rule.alerting.is_none()).map(|rule| rule.name.as_str());
    let written: HashSet<&str> = recorded.chain([ALERTS, ALERTS_FOR_STATE]).collect();
    let mut selectors: Vec<_> =
        valid().flat_map(|(name, file)| file.selectors().into_iter().map(move |s| (name, s))).collect();
    selectors.retain(|(_, selector)| !selector.ignores(WARNING));
    selectors.retain(|(_, selector)| selector.metric.as_deref().is_none_or(|metric| !written.contains(metric)));

    let now = Clock::system().now();
    let distinct: BTreeSet<_> =
        selectors.iter().map(|(_, s)| (s.datasource.as_deref(), &s.additions, s.text.as_str())).collect();
    let probes = stream::iter(distinct).map(|(datasource, additions, text)| async move {
        let querier = datasource.map_or(Some(&remotes.querier), |name| remotes.datasources.get(name));
        let Some(querier) = querier else { return Ok(None) };
        let querier = querier.adding(additions)?;
        // The cheap question first: most selectors match something now.
        for probe in [format!("count({text})"), format!("count(last_over_time({text}[{LOOKBACK}]))")] {
            if !querier.instant(&probe, now).await?.is_empty() {
                return Ok(None);
            }
        }
        Ok(Some((datasource, additions, text)))
    });
    let empty: Vec<_> = probes.buffer_unordered(concurrency).try_collect().await?;
    let empty: HashSet<_> = empty.into_iter().flatten().collect();
    let found =
        selectors.iter().filter(|(_, s)| empty.contains(&(s.datasource.as_deref(), &s.additions, s.text.as_str())));
    let message = |text: &str| format!("`{text}` has matched no series in the last {LOOKBACK}");
    Ok(found.map(|(file, s)| (*file, s.warning(WARNING, message(&s.text)))).collect())
}
