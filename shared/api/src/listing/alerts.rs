//! `GET /api/v1/alerts`.

use nightbell_engine::{Alert, Reason};
use nightbell_ruler::Snapshot;
use serde::{Serialize, Serializer};

use super::alert::AlertJson;
use super::broken::BrokenJson;
use crate::context::Shared;
use crate::envelope::{self, Answer};
use crate::filter::Filter;
use crate::held::{Holder, held_alerts};
use crate::namespace::Namespaces;
use crate::paging::Paging;
use crate::params::Params;
use crate::severity::Severity;

#[derive(Serialize)]
#[serde(rename_all = "camelCase")]
struct AlertsJson<'a> {
    alerts: Listed<'a>,
    #[serde(skip_serializing_if = "Option::is_none")]
    next_token: Option<String>,
    #[serde(skip_serializing_if = "Vec::is_empty")]
    broken_groups: Vec<BrokenJson<'a>>,
}

struct Listed<'a> {
    alerts: Vec<(Holder<'a>, &'a Alert)>,
    namespaces: &'a Namespaces,
    with_rule: bool,
}

#[derive(Serialize)]
struct WithRule<'a> {
    #[serde(flatten)]
    alert: AlertJson<'a>,
    #[serde(flatten)]
    rule: Option<RuleFields<'a>>,
}

#[derive(Serialize)]
struct RuleFields<'a> {
    file: &'a str,
    group: &'a str,
    rule: &'a str,
    severity: Severity,
}

impl Serialize for Listed<'_> {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_seq(self.alerts.iter().map(|(holder, alert)| {
            let rule = self.with_rule.then(|| RuleFields {
                file: self.namespaces.shown(&holder.group.file),
                group: &holder.group.name,
                rule: holder.name,
                severity: Severity::of(&alert.labels),
            });
            let mut alert = AlertJson::new(alert, holder.notify, holder.setbacks);
            if holder.departed {
                alert.reason = Some(Reason::RuleDeleted);
            }
            WithRule { alert, rule }
        }))
    }
}

/// The default lists everything.
#[derive(Default)]
struct Request {
    filter: Filter,
    paging: Paging,
    with_rule: bool,
}

/// The whole body of `/api/v1/alerts`.
pub fn alerts_json(snapshot: &Snapshot) -> Vec<u8> {
    envelope::body(Request::default().list(snapshot, &Namespaces::default()))
}

pub(crate) async fn alerts(context: Shared, params: Params) -> Answer {
    let request =
        Request { filter: Filter::new(&params)?, paging: Paging::new(&params)?, with_rule: params.flag("with_rule")? };
    let snapshot = context.snapshot(&request.filter).await?;
    envelope::aside(move || Ok(envelope::success(request.list(&snapshot, &context.namespaces)))).await
}

impl Request {
    fn list<'a>(&self, snapshot: &'a Snapshot, namespaces: &'a Namespaces) -> AlertsJson<'a> {
        let wanted = held_alerts(snapshot).filter(|(holder, alert)| {
            alert.is_active() && self.filter.rule(holder.name) && self.filter.labels(&alert.labels)
        });
        let (alerts, next_token) =
            self.paging.cut(wanted.collect(), |(holder, alert)| (holder.id.0, alert.labels.packed()));
        AlertsJson {
            alerts: Listed { alerts, namespaces, with_rule: self.with_rule },
            next_token,
            broken_groups: BrokenJson::all(snapshot, namespaces),
        }
    }
}
