//! The kinds of metric store, and what each needs.

use nightbell_series::Duration;
use serde::Deserialize;
use url::Url;

use crate::Manner;

/// A kind of metric store, which stands for the settings that it needs.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Deserialize)]
#[serde(rename_all = "lowercase")]
#[non_exhaustive]
pub enum Flavor {
    /// Prometheus, and whatever needs nothing else.
    #[default]
    Prometheus,
    /// Mimir and Grafana Cloud.
    Mimir,
    /// Thanos.
    Thanos,
    /// VictoriaMetrics.
    VictoriaMetrics,
    /// Amazon Managed Prometheus.
    Amp,
    /// CloudWatch's PromQL endpoint.
    CloudWatch,
    /// Loki.
    Loki,
}

impl Flavor {
    /// The AWS service that a URL leads to, going by its host.
    pub(super) fn of_host(url: &Url) -> Option<Self> {
        match crate::aws::service_and_region(url)?.0 {
            "aps-workspaces" => Some(Self::Amp),
            "monitoring" => Some(Self::CloudWatch),
            _ => None,
        }
    }

    /// The SigV4 service, where every request must be signed.
    pub(super) fn signed_for(self) -> Option<&'static str> {
        match self {
            Self::Amp => Some("aps"),
            Self::CloudWatch => Some("monitoring"),
            _ => None,
        }
    }

    /// The parameters of every query.
    pub(super) fn params(self) -> &'static [(&'static str, &'static str)] {
        match self {
            Self::Thanos => &[("partial_response", "false")],
            Self::VictoriaMetrics => &[("nocache", "1"), ("deny_partial_response", "1")],
            _ => &[],
        }
    }

    /// For a group that sets none. VictoriaMetrics shows the end of a series before it shows the one that replaces it.
    pub fn query_offset(self) -> Duration {
        if self == Self::VictoriaMetrics { Duration::from_secs(30) } else { Duration::ZERO }
    }

    pub(crate) fn manner(self) -> Manner {
        match self {
            // Its index is flushed every ten seconds, and samples every one to four.
            Self::VictoriaMetrics => Manner { new_series_lag: Duration::from_secs(12), ..Manner::default() },
            Self::CloudWatch | Self::Loki => Manner { shows_written: false, ..Manner::default() },
            _ => Manner::default(),
        }
    }
}
