//! Where a browser finds Alertmanager's own page.

use nightbell_remote::EndpointConfig;
use nightbell_ruler::Config;
use serde::Serialize;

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

/// A browser cannot sign its requests.
fn page(endpoint: &EndpointConfig) -> Option<String> {
    let url = endpoint.public_url();
    (url.starts_with("http") && !endpoint.is_signed()).then(|| url.trim_end_matches('/').to_owned())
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
