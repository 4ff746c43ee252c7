//! An outcome in the making. Templates can be slow and can ask for queries, so they are rendered a few series at a time.

use std::collections::BTreeSet;

use nightbell_rules::{AlertingSpec, OnError, OnNoData};
use nightbell_series::{Histograms, Labels, Sample, Timestamp};

use crate::expand::{ALERT_NAME, Expander, Subject};
use crate::inquest::recovered;
use crate::interpret::{ERROR_ALERT, NO_DATA_ALERT, clash};
use crate::join::join;
use crate::outcome::{Body, Contact, Findings, Instance, Others};
use crate::rule::Conditions;
use crate::{Answer, NeedsQueries, Origin, Outcome, Reason, Rule, Surroundings};

/// An outcome whose templates are still to be rendered.
pub struct Draft<'a> {
    rule: &'a Rule,
    outcome: Outcome,
    unrendered: std::vec::IntoIter<Item>,
    /// Those that wait for the answer to a `query`, and the queries.
    waiting: Vec<Item>,
    needs: BTreeSet<String>,
    active_since: &'a [(Labels, Timestamp)],
}

/// How far [`Draft::render`] got.
pub enum Rendered<'a> {
    /// To the end.
    Done(Outcome),
    /// Until it was told to stop.
    Paused(Draft<'a>),
    /// As far as it can without these answers.
    Needs(Draft<'a>, NeedsQueries),
}

/// One series, or a stand-in for the rule as a whole.
struct Item {
    labels: Labels,
    value: f64,
    /// One for each named query.
    values: Box<[f64]>,
    origin: Origin,
    part: Part,
}

/// The field of [`Findings`] that an item goes to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Part {
    Active,
    Holding,
    Normal,
    Fallback,
    Overflow,
}

impl Item {
    fn series(Sample { labels, value, .. }: Sample, part: Part) -> Self {
        Self { labels, value, values: Box::default(), origin: Origin::Series, part }
    }

    fn stand_in(origin: Origin, part: Part) -> Self {
        Self { labels: Labels::default(), value: f64::NAN, values: Box::default(), origin, part }
    }
}

impl<'a> Draft<'a> {
    fn new(rule: &'a Rule, outcome: Outcome, contact: Contact, mut items: Vec<Item>) -> Self {
        // Alerts then mostly lie in memory in the order in which every later stage walks them.
        items.sort_unstable_by(|a, b| a.labels.cmp(&b.labels));
        let outcome = Outcome { contact, ..outcome };
        Self {
            rule,
            outcome,
            unrendered: items.into_iter(),
            waiting: Vec::new(),
            needs: BTreeSet::new(),
            active_since: &[],
        }
    }

    /// Tells it the rule's active alerts, in order, for vmalert's `$activeAt`.
    pub fn knowing(self, active_since: &'a [(Labels, Timestamp)]) -> Self {
        Self { active_since, ..self }
    }

    /// As [`Outcome::doubt`], if there is a reason.
    pub fn doubting(mut self, why: Option<String>) -> Self {
        why.into_iter().for_each(|why| self.outcome.doubt(why));
        self
    }

    /// A recording rule was answered with these samples, some of which are these native histograms.
    pub fn recorded(rule: &'a Rule, samples: &[Sample], histograms: Histograms) -> Self {
        Self::new(rule, rule.record_histograms(samples, histograms), Contact::Answered, Vec::new())
    }

    /// Every one of [`Rule::requests`] was answered.
    pub fn answered(rule: &'a Rule, answers: Vec<Answer>) -> Self {
        let mut findings = Findings::default();
        let Some(alerting) = &rule.spec.alerting else {
            let samples = answers.into_iter().next().map(Answer::into_samples).unwrap_or_default();
            return Self::recorded(rule, &samples, Histograms::new());
        };
        let mut items = match &rule.conditions {
            Some(_) if answers.iter().any(Answer::has_histogram) => {
                return Self::refused(rule, "a query returned native histograms, which conditions cannot use".into());
            }
            Some(conditions) => judge(conditions, alerting, &answers, &mut findings),
            None => {
                let mut items = Vec::with_capacity(answers.iter().map(Answer::series).sum());
                for (answer, part) in answers.into_iter().zip([Part::Active, Part::Holding]) {
                    items.extend(answer.into_samples().into_iter().map(|sample| Item::series(sample, part)));
                }
                items
            }
        };
        let count = items.iter().filter(|item| item.part == Part::Active).count();
        findings.active.reserve_exact(count);
        let error = rule.over_limit(count, "alerts");
        match (error.as_ref().map(|_| alerting.on_error), findings.reason.map(|_| alerting.on_no_data)) {
            (Some(OnError::Error), _) => items.push(Item::stand_in(Origin::Error, Part::Overflow)),
            (Some(OnError::Alerting), _) => items.push(Item::stand_in(Origin::Policy, Part::Fallback)),
            (_, Some(OnNoData::NoData)) => items.push(Item::stand_in(Origin::NoData, Part::Active)),
            (_, Some(OnNoData::KeepLast)) => findings.others = Others::Hold,
            (_, Some(OnNoData::Alerting)) => {
                findings.others = Others::StayActive;
                items.push(Item::stand_in(Origin::Policy, Part::Fallback));
            }
            _ => {}
        }
        Self::new(rule, Outcome::new(Body::Alerts(findings.into()), error), Contact::Answered, items)
    }

    /// A query failed, or was cut off. The rule's `on_error` applies.
    pub fn failed(rule: &'a Rule, error: String) -> Self {
        Self::by_policy(rule, error, Contact::Failed)
    }

    /// A query had no fair turn, since others hang. As for one that failed, except that this never ends an alert.
    pub fn unasked(rule: &'a Rule, error: String) -> Self {
        let mut draft = Self::refused(rule, error);
        draft.outcome.contact = Contact::Failed;
        draft
    }

    /// The store answered, and the answer cannot be used. That never ends an alert, whatever `on_error` says.
    pub fn refused(rule: &'a Rule, error: String) -> Self {
        Self::by_policy(rule, error, Contact::None)
    }

    fn by_policy(rule: &'a Rule, error: String, contact: Contact) -> Self {
        let (others, stand_in) = match rule.spec.alerting.as_ref().map(|alerting| alerting.on_error) {
            Some(OnError::Ok) if contact == Contact::Failed => (Others::End, None),
            Some(OnError::Alerting) => (Others::StayActive, Some(Item::stand_in(Origin::Policy, Part::Fallback))),
            Some(OnError::Error) => (Others::Hold, Some(Item::stand_in(Origin::Error, Part::Active))),
            _ => return Self::new(rule, rule.abandon(error), contact, Vec::new()),
        };
        let findings = Findings { others, reason: Some(Reason::Error), ..Findings::default() };
        Self::new(rule, Outcome::new(Body::Alerts(findings.into()), Some(error)), contact, Vec::from_iter(stand_in))
    }

    pub(crate) fn finish(self, surroundings: Surroundings<'_>) -> Result<Outcome, NeedsQueries> {
        match self.render(surroundings, &mut || true) {
            Rendered::Done(outcome) => Ok(outcome),
            Rendered::Paused(rest) => rest.finish(surroundings),
            Rendered::Needs(_, needs) => Err(needs),
        }
    }

    /// Renders series until none is left, or until `go_on`, which is asked after each, says no.
    pub fn render(mut self, surroundings: Surroundings<'_>, go_on: &mut dyn FnMut() -> bool) -> Rendered<'a> {
        let Outcome { body: Body::Alerts(findings), error, partial, .. } = &mut self.outcome else {
            return Rendered::Done(self.outcome);
        };
        let mut expander = Expander::new(self.rule, surroundings, self.active_since, *partial);
        let queries = self.rule.spec.alerting.iter().flat_map(|alerting| &alerting.queries);
        while let Some(item) = self.unrendered.next() {
            let values: Vec<_> = queries.clone().map(|q| &*q.name).zip(item.values.iter().copied()).collect();
            let subject = Subject { labels: &item.labels, value: item.value, values: &values };
            let instance = match item.part {
                Part::Normal => Err(expander.labels(subject)),
                _ => Ok(expander.instance(subject, item.origin)),
            };
            if expander.unanswered.is_empty() {
                match instance {
                    Ok(instance) => findings.add(item.part, name_stand_in(instance, self.rule, error.as_deref())),
                    Err(labels) => {
                        findings.normal.get_or_insert_default().push((labels, Some(recovered(self.rule, &item.values))))
                    }
                }
                if let Some(why) = expander.failed_lookup.filter(|_| item.part != Part::Normal) {
                    error.get_or_insert_with(|| format!("a query in a label failed: {why}"));
                }
            } else {
                self.needs.extend(std::mem::take(&mut expander.unanswered));
                self.waiting.push(item);
            }
            if !go_on() {
                return Rendered::Paused(self);
            }
        }
        if !self.waiting.is_empty() {
            self.unrendered = std::mem::take(&mut self.waiting).into_iter();
            let needs = NeedsQueries(std::mem::take(&mut self.needs));
            return Rendered::Needs(self, needs);
        }
        findings.active.sort_by(|a, b| a.labels.cmp(&b.labels));
        findings.holding.sort_by(|a, b| a.labels.cmp(&b.labels));
        findings.normal.iter_mut().for_each(|normal| normal.sort_unstable_by(|a, b| a.0.cmp(&b.0)));
        let is_clash = |pair: &&[Instance]| pair[0].labels == pair[1].labels && !pair.iter().any(|one| one.in_doubt);
        Rendered::Done(match findings.active.windows(2).find(is_clash) {
            Some(pair) => clash("alert", &pair[0].labels),
            None => self.outcome,
        })
    }
}

impl Findings {
    fn add(&mut self, part: Part, instance: Instance) {
        match part {
            Part::Holding => self.holding.push(instance),
            Part::Fallback => self.fallback = Some(instance),
            Part::Overflow => self.overflow = Some(instance),
            Part::Active | Part::Normal => self.active.push(instance),
        }
    }
}

fn name_stand_in(mut alert: Instance, rule: &Rule, error: Option<&str>) -> Instance {
    let name = match alert.origin {
        Origin::Series | Origin::Policy => return alert,
        Origin::NoData => NO_DATA_ALERT,
        Origin::Error => {
            alert.annotations = alert.annotations.with([("error", error.unwrap_or_default())]);
            ERROR_ALERT
        }
    };
    alert.labels = alert.labels.with([(ALERT_NAME, name), ("rulename", &rule.spec.name)]);
    alert
}

/// Sorts the joined series of a rule with `queries` into those that fire, hold or do neither.
fn judge(conditions: &Conditions, alerting: &AlertingSpec, answers: &[Answer], findings: &mut Findings) -> Vec<Item> {
    let reduced: Vec<Vec<Sample>> = answers.iter().zip(&alerting.queries).map(|(a, query)| a.reduced(query)).collect();
    let required = conditions.fire.inputs();
    findings.normal = Some(Vec::new());
    findings.reason = required.iter().any(|&query| reduced[query].is_empty()).then_some(Reason::NoData);
    let items = join(&reduced, required).into_iter().map(|row| {
        let part = if conditions.fire.evaluate(&row.values) > 0.0 {
            Part::Active
        } else if conditions.keep_firing.as_ref().is_some_and(|keep| keep.evaluate(&row.values) > 0.0) {
            Part::Holding
        } else {
            Part::Normal
        };
        Item { labels: row.labels, value: row.values[0], values: row.values.into(), origin: Origin::Series, part }
    });
    items.collect()
}
