//! `reads-later-rule`: rules run in order, so one that reads a later one's series sees them an interval late.

use std::collections::HashMap;

use super::{MAX_FOR_ONE_TEXT, Subject};
use crate::RuleSpec;
use crate::promql::VectorSelector;
use crate::reads::ALERT_METRICS;
use crate::report::Report;

/// How many rules of one name are compared with a selector.
const MAX_WRITERS: usize = 100;

/// A group's rules, by whether they alert and by name.
pub(super) struct Writers<'a>(HashMap<(bool, &'a str), Vec<(usize, &'a RuleSpec)>>);

impl<'a> Writers<'a> {
    pub(super) fn of(rules: &'a [RuleSpec]) -> Self {
        let mut writers: HashMap<_, Vec<_>> = HashMap::new();
        for (index, rule) in rules.iter().enumerate() {
            writers.entry((rule.alerting.is_some(), rule.name.as_str())).or_default().push((index, rule));
        }
        Self(writers)
    }

    pub(super) fn check(&self, index: usize, subject: &Subject<'_>, report: &mut Report) {
        for (expression, analysis) in
            subject.expressions.iter().filter(|(expression, _)| expression.datasource.is_none())
        {
            let selectors = analysis.iter().flat_map(|analysis| &analysis.selectors);
            let late = selectors.filter_map(|selector| Some((selector, self.later_writer(index, selector)?)));
            for (selector, name) in late.take(MAX_FOR_ONE_TEXT) {
                let message = format!("the rule `{name}` comes later in the group, so this reads its previous result");
                let problem = expression.text.place(selector.span.clone()).problem("reads-later-rule", message);
                report.add(problem.hint(format!("move `{name}` above this rule")));
            }
        }
    }

    fn later_writer<'s>(&self, reader: usize, selector: &'s VectorSelector) -> Option<&'s str> {
        let metric = selector.metric()?;
        let is_alert = ALERT_METRICS.contains(&metric);
        let name = if is_alert { selector.fixed("alertname")? } else { metric };
        let mut writers = self.0.get(&(is_alert, name))?.iter().take(MAX_WRITERS);
        // Where it or an earlier rule writes the series too, the later ones are probably for other labels.
        let (first, _) = writers.find(|(_, writer)| !selector.excludes(&writer.labels))?;
        (*first > reader).then_some(name)
    }
}
