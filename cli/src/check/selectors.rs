//! `selector-matches-nothing`: a selector has no series, and the rule does not provide for that.

use nightbell_remote::QueryError;
use nightbell_rules::{RuleFile, Selector};

use super::probe::{Found, LOOKBACK, Probe, source_of};

pub(super) const WARNING: &str = "selector-matches-nothing";

pub(super) async fn unmatched<'a>(probe: &mut Probe<'a>) -> Result<Found<'a>, QueryError> {
    let mut selectors = probe.gather(RuleFile::selectors);
    selectors.retain(|(_, one)| !one.ignores(WARNING) && !one.may_be_absent && !probe.is_written(one));
    let key = |selector: &Selector| (source_of(selector), selector.text.clone());
    probe.look_up(selectors.iter().map(|(_, selector)| key(selector)).collect()).await?;
    selectors.retain(|(_, selector)| probe.matches(&key(selector)) == Some(false));
    let message = |text: &str| format!("`{text}` has matched no series in the last {LOOKBACK}");
    Ok(selectors.iter().map(|(file, one)| (*file, one.warning(WARNING, message(&one.text)))).collect())
}
