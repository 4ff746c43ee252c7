//! What only the querier can tell about a file's rules. The caller asks, and warns through each question's mark.

use nightbell_series::{Additions, Duration};

use super::{Ignored, MAX_FOR_ONE_TEXT, Subject, aggregated_label};
use crate::file::{Expression, Mark, Origin, Selector};
use crate::promql::survey::{Selection, Survey};
use crate::promql::{Analyser, VectorSelector};
use crate::report::{Place, Report, Severity};
use crate::{GroupSpec, RangeSpec, RuleFile, RuleSpec};

/// One query that a rule sends when it is evaluated.
#[derive(Clone, Debug)]
pub struct Query {
    /// In its source's language.
    pub text: String,
    /// A data source of the configuration; `None` for the querier.
    pub datasource: Option<String>,
    /// What its group adds to it.
    pub additions: Additions,
    /// How far in the past it lies.
    pub offset: Duration,
    /// `None` for an instant query.
    pub range: Option<RangeSpec>,
    /// Where it is written.
    pub mark: Mark,
}

/// A label that a template prints, and that the expression neither sets nor drops.
#[derive(Clone, Debug)]
pub struct PrintedLabel {
    /// The label's name.
    pub name: String,
    /// The label or annotation that prints it.
    pub field: String,
    /// Each selector that it can come from, with the same selector held to the series that have it.
    pub sources: Vec<(Selector, String)>,
    /// Where it is printed.
    pub mark: Mark,
}

/// One rule of a file.
struct Asker<'a> {
    group: &'a GroupSpec,
    rule: &'a RuleSpec,
    origin: &'a Origin,
    ignored: &'a Ignored,
}

fn of_each_rule<T>(file: &RuleFile, ask: impl Fn(&Asker<'_>, &mut Analyser) -> Vec<T>) -> Vec<T> {
    let ignored = &Ignored::read(&file.contents().bodies, &mut Report::new(Severity::Warning));
    let (mut analyser, mut found) = (Analyser::default(), Vec::new());
    for (group, origins) in file.groups.iter().zip(&file.origins) {
        for (rule, origin) in group.rules.iter().zip(origins) {
            found.extend(ask(&Asker { group, rule, origin, ignored }, &mut analyser));
        }
    }
    found
}

pub(crate) fn selectors(file: &RuleFile) -> Vec<Selector> {
    of_each_rule(file, |asker, analyser| {
        let mut found = Vec::new();
        for expression in &asker.origin.expressions {
            let Some(Survey { selections, .. }) = analyser.survey(&expression.text) else { continue };
            let mut selectors = Vec::from_iter(selections.iter().map(|one| asker.selector(expression, one)));
            // In `x == 0 or absent(x)`, the first `x` is provided for too.
            let absent = Vec::from_iter(selectors.iter().filter(|one| one.may_be_absent).map(|one| one.text.clone()));
            selectors.iter_mut().for_each(|one| one.may_be_absent = absent.contains(&one.text));
            found.extend(selectors);
        }
        found
    })
}

pub(crate) fn queries(file: &RuleFile) -> Vec<Query> {
    of_each_rule(file, |asker, _| match &asker.rule.alerting {
        _ if asker.rule.paused => Vec::new(),
        Some(alerting) if !alerting.queries.is_empty() => Vec::from_iter(alerting.queries.iter().map(|spec| {
            let query = asker.query(&spec.expr, spec.datasource.as_deref());
            Query { offset: query.offset + spec.offset, range: spec.range, ..query }
        })),
        alerting => {
            let recovery = alerting.iter().flat_map(|alerting| &alerting.keep_firing_while);
            [&asker.rule.expr].into_iter().chain(recovery).map(|text| asker.query(text, None)).collect()
        }
    })
}

pub(crate) fn printed_labels(file: &RuleFile) -> Vec<PrintedLabel> {
    of_each_rule(file, |asker, analyser| asker.printed_labels(analyser).unwrap_or_default())
}

impl Asker<'_> {
    fn mark(&self, place: Place) -> Mark {
        let lines = [self.origin.name.line().0, place.line().0];
        let ignored = lines.iter().flat_map(|line| self.ignored.at(*line)).collect();
        Mark { place, group: self.group.name.clone(), rule: self.rule.name.clone(), ignored }
    }

    fn selector(&self, expression: &Expression, selection: &Selection) -> Selector {
        let Selection { selector, tests_absence, counted_by } = selection;
        Selector {
            text: expression.text[selector.span.clone()].to_owned(),
            metric: selector.metric().map(str::to_owned),
            datasource: expression.datasource.clone(),
            additions: self.group.additions_for(expression.datasource.as_deref()),
            may_be_absent: *tests_absence,
            counted_by: *counted_by,
            expression: expression.text.clone(),
            span: selector.span.clone(),
            mark: self.mark(expression.text.node().place.clone()),
        }
    }

    fn query(&self, text: &str, datasource: Option<&str>) -> Query {
        let datasource = datasource.or(self.group.datasource.as_deref());
        let mut expressions = self.origin.expressions.iter();
        // The place of LogQL is not kept.
        let written = expressions.find(|one| &*one.text == text && one.datasource.as_deref() == datasource);
        let place = written.map_or_else(|| self.origin.name.clone(), |one| one.text.place(0..text.len()));
        Query {
            text: text.to_owned(),
            datasource: datasource.map(str::to_owned),
            additions: self.group.additions_for(datasource),
            offset: self.group.query_offset,
            range: None,
            mark: self.mark(place),
        }
    }

    fn printed_labels(&self, analyser: &mut Analyser) -> Option<Vec<PrintedLabel>> {
        self.rule.alerting.as_ref().filter(|_| !self.rule.unparsed)?;
        let subject = Subject::new(self.group, self.rule, self.origin, analyser);
        let surveys = self.origin.expressions.iter().map(|one| Some((one, analyser.survey(&one.text)?)));
        let (surveys, mut found) = (surveys.collect::<Option<Vec<_>>>()?, Vec::new());
        for field in &subject.templates {
            let names = field.printed_labels().into_iter();
            for name in names.filter(|name| !aggregated_label::is_dropped(&subject, name)).take(MAX_FOR_ONE_TEXT) {
                let Some(sources) = self.sources(&surveys, &name) else { continue };
                let mark = self.mark(field.place_of_label(&name));
                found.push(PrintedLabel { name, field: field.name.to_owned(), sources, mark });
            }
        }
        Some(found)
    }

    fn sources(&self, surveys: &[(&Expression, Survey)], label: &str) -> Option<Vec<(Selector, String)>> {
        let mut sources = Vec::new();
        for (expression, survey) in surveys {
            for selection in survey.supply.sources(label)?.into_iter().map(|index| &survey.selections[index]) {
                let having = having(&expression.text, &selection.selector, label);
                sources.push((self.selector(expression, selection), having));
            }
        }
        Some(sources)
    }
}

/// The selector, held to the series that have a label.
fn having(expression: &str, selector: &VectorSelector, label: &str) -> String {
    let is_plain = label.starts_with(|c: char| !c.is_ascii_digit())
        && label.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
    let matcher = if is_plain { format!("{label}!=\"\"") } else { format!("{label:?}!=\"\"") };
    let span = &selector.span;
    match selector.braces {
        Some(at) => format!("{}{matcher},{}", &expression[span.start..at], &expression[at..span.end]),
        None => format!("{}{{{matcher}}}", &expression[span.clone()]),
    }
}
