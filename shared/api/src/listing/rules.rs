//! `GET /api/v1/rules`.

use nightbell_ruler::{GroupId, GroupView, Snapshot};
use nightbell_series::Timestamp;
use serde::Serialize;

use super::broken::BrokenJson;
use super::by_file_and_name;
use super::rule::{LastEvaluation, RuleJson, seconds};
use crate::context::Shared;
use crate::envelope::{self, Answer, ApiError};
use crate::filter::Filter;
use crate::namespace::Namespaces;
use crate::params::Params;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct RulesJson<'a> {
    groups: Vec<GroupJson<'a>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    group_next_token: Option<GroupId>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    broken_groups: Vec<BrokenJson<'a>>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    rejected_files: Vec<RejectedJson<'a>>,
}

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct GroupJson<'a> {
    name: &'a str,
    file: &'a str,
    interval: f64,
    limit: u64,
    evaluation_time: f64,
    last_evaluation: LastEvaluation,
    lateness: f64,
    rules: Vec<RuleJson<'a>>,
}

#[derive(Serialize)]
struct RejectedJson<'a> {
    file: &'a str,
    since: Timestamp,
    problems: &'a [String],
}

/// The default lists everything.
#[derive(Default)]
struct Request {
    filter: Filter,
    /// Whether only alerting rules are wanted, or only recording rules.
    alerting: Option<bool>,
    exclude_alerts: bool,
    limit: Option<usize>,
    from: Option<GroupId>,
}

/// The whole body of `/api/v1/rules`.
pub fn rules_json(snapshot: &Snapshot) -> Vec<u8> {
    envelope::body(Request::default().list(snapshot, &Namespaces::default()))
}

pub(crate) async fn rules(context: Shared, params: Params) -> Answer {
    let request = Request::new(&params)?;
    let first = match request.from {
        Some(id) => Some(file_and_name(&context, id).await?),
        None => None,
    };
    let wanted = |file: &str, name: &str| {
        first.as_ref().is_none_or(|first| (file, name) >= (&first.0, &first.1))
            && request.filter.group(&context.namespaces, file, name)
    };
    let snapshot = context.options.reader.snapshot(wanted).await?;
    envelope::aside(move || Ok(envelope::success(request.list(&snapshot, &context.namespaces)))).await
}

async fn file_and_name(context: &Shared, id: GroupId) -> Result<(String, String), ApiError> {
    let mut found = None;
    let look = |file: &str, name: &str| {
        if GroupId::of(file, name) == id {
            found = Some((file.to_owned(), name.to_owned()));
        }
        false
    };
    context.options.reader.snapshot(look).await?;
    found.ok_or_else(|| ApiError::parameter("group_next_token", "its group is gone; start again from the first page"))
}

impl Request {
    fn new(params: &Params) -> Result<Self, ApiError> {
        let request = Self {
            filter: Filter::new(params)?,
            alerting: params.parsed("type", "alert or record", |text| match text.to_ascii_lowercase().as_str() {
                "alert" => Some(true),
                "record" => Some(false),
                _ => None,
            })?,
            exclude_alerts: params.flag("exclude_alerts")?,
            limit: params.count("group_limit")?,
            from: params
                .parsed("group_next_token", "the groupNextToken of an earlier answer", |text| text.parse().ok())?,
        };
        if request.from.is_some() && request.limit.is_none() {
            return Err(ApiError::parameter("group_next_token", "it needs group_limit"));
        }
        Ok(request)
    }

    fn list<'a>(&self, snapshot: &'a Snapshot, namespaces: &Namespaces) -> RulesJson<'a> {
        let mut listed =
            by_file_and_name(snapshot).into_iter().filter_map(|view| Some((view.id, self.group(view, namespaces)?)));
        let groups = listed.by_ref().take(self.limit.unwrap_or(usize::MAX)).map(|(_, group)| group).collect();
        // Problems belong to no page, so the first has them all.
        let first_page = self.from.is_none();
        let rejected = snapshot.rejected.iter().filter(|file| first_page && self.filter.file(namespaces, &file.file));
        RulesJson {
            groups,
            group_next_token: listed.next().map(|(id, _)| id),
            broken_groups: if first_page { BrokenJson::all(snapshot, namespaces) } else { Vec::new() },
            rejected_files: rejected
                .map(|file| RejectedJson {
                    file: namespaces.shown(&file.file),
                    since: file.at,
                    problems: &file.problems,
                })
                .collect(),
        }
    }

    /// `None` for a group with no rule to show, which Prometheus leaves out too.
    fn group<'a>(&self, view: &'a GroupView, namespaces: &Namespaces) -> Option<GroupJson<'a>> {
        let (spec, state) = (view.spec.as_ref()?, &view.state);
        let rules = spec.rules.iter().zip(&state.rules).filter(|(rule, _)| {
            self.alerting.is_none_or(|alerting| alerting == rule.alerting.is_some())
                && self.filter.rule(&rule.name)
                && self.filter.labels(&rule.labels)
        });
        let rules: Vec<_> = rules.map(|(rule, state)| RuleJson::new(rule, state, !self.exclude_alerts)).collect();
        (!rules.is_empty()).then(|| GroupJson {
            name: &state.name,
            file: namespaces.shown(&state.file),
            interval: spec.interval.seconds(),
            limit: spec.limit,
            evaluation_time: seconds(state.took_micros),
            last_evaluation: LastEvaluation(state.slot),
            lateness: state.lateness.seconds(),
            rules,
        })
    }
}
