//! Signature Version 4, and the credentials behind it.

use std::time::{Duration, SystemTime};

use aws_config::Region;
use aws_config::profile::ProfileFileCredentialsProvider;
use aws_config::sts::AssumeRoleProvider;
use aws_credential_types::Credentials;
use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider};
use aws_sigv4::http_request::{SignableBody, SignableRequest, SigningSettings, sign};
use aws_sigv4::sign::v4::SigningParams;
use futures::FutureExt;
use http::{HeaderMap, HeaderValue, Method};
use serde::Deserialize;
use url::Url;

use super::Aws;
use crate::cached::{Cached, Lease};
use crate::endpoint::with_causes;
use crate::{ConfigError, Secret};

/// How often credentials that state no expiry are read again.
const FRESHNESS: Duration = Duration::from_secs(60);

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct SigV4Config {
    pub(super) region: Option<String>,
    #[serde(alias = "service_name")]
    pub(super) service: Option<String>,
    access_key: Option<Secret>,
    secret_key: Option<Secret>,
    profile: Option<String>,
    role_arn: Option<String>,
    external_id: Option<String>,
}

impl SigV4Config {
    pub(crate) fn for_service(service: &str) -> Self {
        Self { service: Some(service.to_owned()), ..Self::default() }
    }

    pub(crate) fn or_service(self, service: Option<&str>) -> Self {
        Self { service: self.service.or_else(|| service.map(str::to_owned)), ..self }
    }

    pub(crate) fn secrets(&self) -> impl Iterator<Item = Secret> {
        self.access_key.iter().chain(&self.secret_key).cloned()
    }

    pub(crate) fn validate(&self) -> Result<(), ConfigError> {
        if self.access_key.is_some() != self.secret_key.is_some() {
            return Err(ConfigError::new("sigv4 needs both access_key and secret_key, or neither"));
        }
        if self.access_key.is_some() && self.profile.is_some() {
            return Err(ConfigError::new("sigv4 takes keys or a profile, not both"));
        }
        if self.external_id.is_some() && self.role_arn.is_none() {
            return Err(ConfigError::new("sigv4's external_id needs role_arn"));
        }
        Ok(())
    }
}

pub(crate) struct Signer {
    config: SigV4Config,
    aws: Aws,
    own_credentials: Cached<Credentials>,
}

impl Signer {
    pub(crate) fn new(config: &SigV4Config, aws: &Aws) -> Result<Self, ConfigError> {
        config.validate()?;
        Ok(Self { config: config.clone(), aws: aws.clone(), own_credentials: Cached::default() })
    }

    /// Adds the signature to `headers`. Returns the session token, which AWS quotes when it rejects a signature.
    pub(crate) async fn sign(
        &self,
        method: &Method,
        url: &Url,
        headers: &mut HeaderMap,
        body: &[u8],
    ) -> Result<Option<String>, String> {
        let region = match self.config.region.as_deref().or_else(|| Some(service_and_region(url)?.1)) {
            Some(region) => region.to_owned(),
            None => self.aws.region().await?,
        };
        let credentials = self.cache().get(|| self.fetch(&region).boxed()).await?;
        let session_token = credentials.session_token().map(str::to_owned);
        let identity = credentials.into();
        let unsigned = |error: &dyn std::error::Error| format!("cannot sign the request: {error}");
        let params = SigningParams::builder()
            .identity(&identity)
            .region(&region)
            .name(self.config.service.as_deref().unwrap_or("aps"))
            .time(SystemTime::now())
            .settings(SigningSettings::default())
            .build()
            .map_err(|error| unsigned(&error))?;
        let texts = headers.iter().filter_map(|(name, value)| Some((name.as_str(), value.to_str().ok()?)));
        let signed = SignableRequest::new(method.as_str(), url.as_str(), texts, SignableBody::Bytes(body))
            .and_then(|request| sign(request, &params.into()))
            .map_err(|error| unsigned(&error))?;
        for header in signed.into_parts().0.into_parts().0 {
            let mut value = HeaderValue::from_str(header.value()).map_err(|error| unsigned(&error))?;
            value.set_sensitive(true);
            headers.insert(header.name(), value);
        }
        Ok(session_token)
    }

    /// Makes the next signature use credentials that are read anew.
    pub(crate) fn doubt(&self) {
        for key in self.config.access_key.iter().chain(&self.config.secret_key) {
            key.doubt();
        }
        self.cache().doubt();
    }

    fn cache(&self) -> &Cached<Credentials> {
        match self.config {
            SigV4Config { access_key: None, profile: None, role_arn: None, .. } => &self.aws.0.credentials,
            _ => &self.own_credentials,
        }
    }

    async fn fetch(&self, region: &str) -> Result<Lease<Credentials>, String> {
        let mut provider = self.base_provider().await?;
        if let Some(role) = &self.config.role_arn {
            let mut builder = AssumeRoleProvider::builder(role)
                .session_name("nightbell")
                .region(Region::new(region.to_owned()))
                .configure(self.aws.config().await);
            if let Some(id) = &self.config.external_id {
                builder = builder.external_id(id);
            }
            provider = SharedCredentialsProvider::new(builder.build_from_provider(provider).await);
        }
        let credentials = (provider.provide_credentials().await)
            .map_err(|error| format!("cannot get AWS credentials: {}", with_causes(&error)))?;
        Ok(match credentials.expiry() {
            Some(expiry) => Lease::until(credentials, expiry),
            None => Lease::fresh_for(credentials, FRESHNESS),
        })
    }

    async fn base_provider(&self) -> Result<SharedCredentialsProvider, String> {
        match &self.config {
            SigV4Config { access_key: Some(id), secret_key: Some(key), .. } => {
                let (id, key) = (id.get(&self.aws).await?, key.get(&self.aws).await?);
                Ok(SharedCredentialsProvider::new(Credentials::new(id, key, None, None, "configuration")))
            }
            SigV4Config { profile: Some(name), .. } => {
                Ok(SharedCredentialsProvider::new(ProfileFileCredentialsProvider::builder().profile_name(name).build()))
            }
            _ => self.aws.config().await.credentials_provider().ok_or_else(|| "no AWS credentials are set".to_owned()),
        }
    }
}

/// What the host name says, if it is that of a Managed Prometheus workspace, CloudWatch, a function URL or an API Gateway.
pub(crate) fn service_and_region(url: &Url) -> Option<(&str, &str)> {
    let host = url.domain()?;
    let domains = [".amazonaws.com", ".amazonaws.com.cn", ".amazonaws.eu", ".on.aws", ".api.aws"];
    let host = domains.iter().find_map(|domain| host.strip_suffix(domain))?;
    // Only the last two parts count: a load balancer or a bucket can have any name before its own service's.
    let mut parts = host.trim_end_matches(".vpce").rsplit('.');
    let (region, service) = (parts.next()?, parts.next()?.trim_end_matches("-fips"));
    let is_known = ["aps-workspaces", "monitoring", "lambda-url", "execute-api"].contains(&service);
    let is_region = region.matches('-').count() >= 2 && !region.starts_with("s3-");
    (is_known && is_region).then_some((service, region))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_aws_host_names_give_a_service_and_a_region() {
        for (url, region) in [
            ("https://aps-workspaces.eu-west-1.amazonaws.com/workspaces/ws-1", Some(("aps-workspaces", "eu-west-1"))),
            ("https://vpce-1.aps-workspaces.us-east-2.vpce.amazonaws.com", Some(("aps-workspaces", "us-east-2"))),
            ("https://abc.lambda-url.ap-south-1.on.aws", Some(("lambda-url", "ap-south-1"))),
            ("https://monitoring-fips.us-east-1.amazonaws.com", Some(("monitoring", "us-east-1"))),
            ("https://monitoring.us-east-1.elb.amazonaws.com", None),
            ("https://monitoring.s3.amazonaws.com", None),
            ("https://aps-workspaces.internal.example", None),
        ] {
            assert_eq!(service_and_region(&url.parse().unwrap()), region);
        }
    }
}
