//! A rule's news, told to a channel as a tick tells it.

use std::sync::Arc;
use std::time::Duration;

use nightbell_remote::{Bulletin, Channel, Links, OutgoingAlert, Rebuff, Secret, Situation, Tidings, linked_channel};
use nightbell_series::{Labels, Timestamp};
use tokio::time::Instant;

use crate::fake::Fake;
use crate::fixtures::{labels, no_aws, yaml};

/// 2026-01-31T09:30:00Z.
const START: i64 = 1_769_851_800;
pub(crate) const SOURCE: &str = "http://metrics.example/graph?g0.expr=up&g0.tab=1";

#[derive(Clone)]
pub(crate) struct Alert {
    pub(crate) labels: Labels,
    pub(crate) annotations: Labels,
    pub(crate) resolved: bool,
    pub(crate) source: &'static str,
    /// Those that it was first sent with, if they have changed since.
    pub(crate) external_labels: Option<Labels>,
}

/// A firing alert of the rule `Disk`, from `a=1,b=2` twice.
pub(crate) fn page(own: &str, annotations: &str) -> Alert {
    let (labels, annotations) = (labels(&format!("alertname=Disk,{own}")), labels(annotations));
    Alert { labels, annotations, resolved: false, source: SOURCE, external_labels: None }
}

pub(crate) fn end(own: &str, annotations: &str) -> Alert {
    Alert { resolved: true, ..page(own, annotations) }
}

/// Alerts whose every text is `text`, `times` over.
pub(crate) fn awkward(count: usize, text: &str, times: usize) -> Vec<Alert> {
    let text = &text.repeat(times);
    let alert = |id: usize| {
        let own = &format!("{id}{text}");
        Alert {
            labels: Labels::from_pairs([("alertname", text), ("job", text), ("instance", own)]),
            annotations: Labels::from_pairs([("summary", own), ("description", text), ("runbook_url", text)]),
            ..page("", "")
        }
    };
    (0..count).map(alert).collect()
}

pub(crate) fn links() -> Links {
    Links {
        external_url: "http://metrics.example".into(),
        page: Some("https://bell.example".into()),
        silences: true,
        chart_secret: Some(Secret::inline("a-secret-for-signing-charts")),
    }
}

pub(crate) fn situation(firing: usize) -> Situation<'static> {
    let at = Timestamp::from_secs(START + 600);
    Situation { identity: "0d15c0", firing, rule_id: Some(7), at }
}

/// A channel to the stand-in with more fields, written as in a YAML flow map.
pub(crate) fn outlet(kind: &str, fake: &Fake, fields: &str, links: &Links) -> Arc<dyn Channel> {
    let config = yaml(&format!("{kind}: {{url: '{}', {fields}}}", fake.url));
    linked_channel("ops", &config, labels("cluster=prod"), links, &no_aws()).unwrap()
}

pub(crate) async fn report(channel: &dyn Channel, alerts: &[Alert], situation: Situation<'_>) -> Result<(), Rebuff> {
    let tidings = Vec::from_iter(alerts.iter().map(|one| Tidings {
        alert: OutgoingAlert {
            labels: &one.labels,
            annotations: &one.annotations,
            starts_at: Timestamp::from_secs(START),
            ends_at: situation.at,
            generator_url: one.source,
        },
        external_labels: one.external_labels.as_ref(),
        value: None,
        resolved: one.resolved,
        reason: None,
    }));
    let bulletin = Bulletin { key: "00", rule: alerts[0].labels.get("alertname").unwrap(), alerts: &tidings };
    channel.report(&bulletin, &situation, Instant::now() + Duration::from_secs(60)).await
}
