//! Where a browser finds Alertmanager's own page.

use http::Uri;
use nightbell_remote::{EndpointConfig, Flavor};
use nightbell_ruler::Config;
use serde::Serialize;

/// AWS's own APIs and function URLs, which want a signature that a browser cannot give.
const SIGNED_DOMAINS: [&str; 4] = [".amazonaws.com", ".amazonaws.com.cn", ".api.aws", ".on.aws"];
/// Load balancers and instances have such names too, but run the user's own server.
const OWN_SERVERS: [&str; 3] = [".elb.", ".compute.", ".compute-1."];

#[derive(Serialize)]
pub(crate) struct AlertmanagerJson {
    url: String,
    /// An alert may have other labels there than here.
    relabelled: bool,
}

impl AlertmanagerJson {
    /// The first replica that a browser can open. They all hold the same alerts.
    pub(crate) fn new(config: &Config) -> Option<Self> {
        let url = config.alertmanagers.iter().find_map(page)?;
        Some(Self { url, relabelled: !config.alert_relabel_configs.is_empty() })
    }
}

fn page(endpoint: &EndpointConfig) -> Option<String> {
    let url = endpoint.public_url();
    let uri: Uri = url.parse().ok()?;
    let host = uri.host()?;
    let is_aws = SIGNED_DOMAINS.iter().any(|domain| host.ends_with(domain))
        && !OWN_SERVERS.iter().any(|part| host.contains(part));
    let is_signed = is_aws || matches!(endpoint.flavor(), Flavor::Amp | Flavor::CloudWatch);
    (!is_signed).then(|| url.trim_end_matches('/').to_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_address_that_is_safe_to_show_and_can_be_opened_is_given() {
        for (endpoints, expected) in [
            ("'https://ops:hush@am.example:9093/am/?key=hush'", Some("https://am.example:9093/am")),
            ("'http://am-1.eu-west-1.elb.amazonaws.com'", Some("http://am-1.eu-west-1.elb.amazonaws.com")),
            ("{url: {env: ALERTMANAGER_URL}}, 'http://second.example'", Some("http://second.example")),
            ("'https://aps-workspaces.eu-west-1.amazonaws.com/workspaces/ws-1/alertmanager'", None),
            ("{url: 'https://a.lambda-url.eu-west-1.on.aws', sigv4: {}}", None),
            ("{url: 'https://proxy.example', flavor: amp}", None),
            ("", None),
        ] {
            let config = Config::parse(&format!("alertmanagers: [{endpoints}]")).unwrap();
            assert_eq!(AlertmanagerJson::new(&config).map(|found| found.url).as_deref(), expected, "{endpoints}");
        }
    }
}
