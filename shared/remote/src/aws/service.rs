//! Where an AWS service answers.

use aws_config::SdkConfig;
use aws_types::service_config::ServiceConfigKey;

use super::{Aws, SigV4Config};
use crate::{Endpoint, EndpointConfig};

/// The parts of an ARN that say where to call.
pub(crate) struct Arn<'a> {
    pub(crate) service: &'a str,
    pub(crate) region: &'a str,
}

impl<'a> Arn<'a> {
    pub(crate) fn parse(text: &'a str) -> Option<Self> {
        let parts: Vec<&str> = text.splitn(6, ':').collect();
        let ["arn", _partition, service, region, _account, resource] = parts[..] else { return None };
        // The region becomes part of a host name.
        let plain = !region.is_empty() && region.bytes().all(|byte| byte.is_ascii_alphanumeric() || byte == b'-');
        (plain && !resource.is_empty()).then_some(Self { service, region })
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Service {
    /// As in `AWS_ENDPOINT_URL_<ID>`.
    id: &'static str,
    /// As in host names and signatures.
    name: &'static str,
}

impl Service {
    pub(crate) const SECRETS_MANAGER: Self = Self { id: "Secrets Manager", name: "secretsmanager" };
    pub(crate) const SSM: Self = Self { id: "SSM", name: "ssm" };
    pub(crate) const SNS: Self = Self { id: "SNS", name: "sns" };

    /// The endpoint for one resource: in the region of its ARN, or the default region if it is a plain name.
    pub(crate) async fn endpoint(self, aws: &Aws, resource: &str, mut sigv4: SigV4Config) -> Result<Endpoint, String> {
        let region = match Arn::parse(resource) {
            Some(arn) => arn.region.to_owned(),
            None => aws.region().await?,
        };
        let url = self.url(aws.config().await, &region);
        (sigv4.region, sigv4.service) = (Some(region), Some(self.name.to_owned()));
        let config = EndpointConfig::for_aws(&url, sigv4);
        config.and_then(|config| Endpoint::new(&config, aws)).map_err(|error| format!("{}: {error}", self.id))
    }

    fn url(self, config: &SdkConfig, region: &str) -> String {
        if let Some(url) = self.configured_url(config) {
            return url;
        }
        let (classic, dual_stack) = match region {
            _ if region.starts_with("cn-") => ("amazonaws.com.cn", "api.amazonwebservices.com.cn"),
            _ if region.starts_with("eusc-") => ("amazonaws.eu", "api.amazonwebservices.eu"),
            _ if region.starts_with("us-iso-") => ("c2s.ic.gov", "api.aws.ic.gov"),
            _ if region.starts_with("us-isob-") => ("sc2s.sgov.gov", "api.aws.scloud"),
            _ if region.starts_with("us-isof-") => ("csp.hci.ic.gov", "api.aws.hci.ic.gov"),
            _ if region.starts_with("eu-isoe-") => ("cloud.adc-e.uk", "api.cloud-aws.adc-e.uk"),
            _ => ("amazonaws.com", "api.aws"),
        };
        // Secrets Manager's classic names already have IPv6 addresses.
        let is_secrets_manager = self.name == Self::SECRETS_MANAGER.name;
        let suffix = if config.use_dual_stack() == Some(true) && !is_secrets_manager { dual_stack } else { classic };
        // In GovCloud the classic names of SNS and SSM are the FIPS ones.
        let fips_already = region.starts_with("us-gov-") && suffix == classic && !is_secrets_manager;
        let fips = if config.use_fips() == Some(true) && !fips_already { "-fips" } else { "" };
        format!("https://{}{fips}.{region}.{suffix}", self.name)
    }

    /// As in the SDK, a URL set in code comes first, then the service's own variable, then the general one.
    fn configured_url(self, config: &SdkConfig) -> Option<String> {
        let general = config.endpoint_url().map(str::to_owned);
        if config.get_origin("endpoint_url").is_client_config() {
            return general;
        }
        let key = ServiceConfigKey::builder().service_id(self.id).env("AWS_ENDPOINT_URL").profile("endpoint_url");
        key.build().ok().and_then(|key| config.service_config()?.load_config(key)).or(general)
    }
}

#[cfg(test)]
mod tests {
    use aws_types::service_config::LoadServiceConfig;

    use super::*;

    #[test]
    fn the_partition_follows_the_region() {
        let (plain, fips) = (SdkConfig::builder().build(), SdkConfig::builder().use_fips(true).build());
        assert_eq!(Service::SNS.url(&plain, "eu-west-1"), "https://sns.eu-west-1.amazonaws.com");
        assert_eq!(Service::SSM.url(&plain, "cn-north-1"), "https://ssm.cn-north-1.amazonaws.com.cn");
        assert_eq!(Service::SSM.url(&fips, "us-east-1"), "https://ssm-fips.us-east-1.amazonaws.com");
        assert_eq!(Service::SNS.url(&fips, "us-gov-west-1"), "https://sns.us-gov-west-1.amazonaws.com");
    }

    #[test]
    fn a_service_s_own_url_comes_before_the_general_one() {
        #[derive(Debug)]
        struct OnlySns;
        impl LoadServiceConfig for OnlySns {
            fn load_config(&self, key: ServiceConfigKey<'_>) -> Option<String> {
                (key.service_id() == "SNS").then(|| "http://own".to_owned())
            }
        }
        let config = SdkConfig::builder().endpoint_url("http://general").service_config(OnlySns).build();
        assert_eq!(Service::SNS.url(&config, "eu-west-1"), "http://own");
        assert_eq!(Service::SSM.url(&config, "eu-west-1"), "http://general");
    }

    #[test]
    fn an_arn_needs_a_plain_region() {
        assert_eq!(Arn::parse("arn:aws:secretsmanager:eu-west-1:1:secret:a").unwrap().region, "eu-west-1");
        for text in ["name", "arn:aws:sns::1:topic", "arn:aws:sns:a.example/:1:topic", "arn:aws:sns:eu-west-1:1:"] {
            assert!(Arn::parse(text).is_none(), "{text}");
        }
    }
}
