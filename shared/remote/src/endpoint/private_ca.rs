//! TLS that trusts only the configured certificates.
//!
//! `openssl req -x509` marks a self-signed certificate as a CA. Go, and so Prometheus, accepts such a certificate from
//! a server if it is itself trusted. The standard verifier does not, so that one case is added here.

use std::sync::Arc;

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{WebPkiServerVerifier, verify_server_name};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};

pub(crate) const BAD_IDENTITY: &str = "tls_config needs a PEM certificate and an unencrypted key";

/// `identity` is a client's certificates and key, in PEM.
pub(crate) fn client_config(ca: &str, identity: Option<&str>, only_tls13: bool) -> Result<ClientConfig, String> {
    config_with(Arc::new(Verifier::new(ca)?), identity, only_tls13)
}

/// The same, with another judge of the server's certificate.
pub(crate) fn config_with(
    verifier: Arc<dyn ServerCertVerifier>,
    identity: Option<&str>,
    only_tls13: bool,
) -> Result<ClientConfig, String> {
    let unusable = |error: Error| format!("cannot set up TLS: {error}");
    let provider = Arc::new(aws_lc_rs::default_provider());
    let versions = if only_tls13 { &[&rustls::version::TLS13] } else { rustls::DEFAULT_VERSIONS };
    let builder = (ClientConfig::builder_with_provider(provider).with_protocol_versions(versions).map_err(unusable)?)
        .dangerous()
        .with_custom_certificate_verifier(verifier);
    let Some(pem) = identity else { return Ok(builder.with_no_client_auth()) };
    let key = PrivateKeyDer::from_pem_slice(pem.as_bytes()).map_err(|_| BAD_IDENTITY)?;
    builder.with_client_auth_cert(certificates(pem), key).map_err(unusable)
}

pub(crate) fn certificates(pem: &str) -> Vec<CertificateDer<'static>> {
    CertificateDer::pem_slice_iter(pem.as_bytes()).map_while(Result::ok).collect()
}

#[derive(Debug)]
struct Verifier {
    standard: Arc<WebPkiServerVerifier>,
    trusted: Vec<CertificateDer<'static>>,
}

impl Verifier {
    fn new(ca: &str) -> Result<Self, &'static str> {
        let trusted = certificates(ca);
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(trusted.iter().cloned());
        let standard = WebPkiServerVerifier::builder_with_provider(roots.into(), aws_lc_rs::default_provider().into());
        Ok(Self { standard: standard.build().map_err(|_| "tls_config's CA holds no PEM certificate")?, trusted })
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        certificate: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match self.standard.verify_server_cert(certificate, intermediates, name, ocsp_response, now) {
            // This objection comes after the dates are checked and before the name is.
            Err(Error::InvalidCertificate(CertificateError::Other(cause)))
                if format!("{cause:?}").contains("CaUsedAsEndEntity") && self.trusted.contains(certificate) =>
            {
                verify_server_name(&ParsedCertificate::try_from(certificate)?, name)?;
                Ok(ServerCertVerified::assertion())
            }
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls12_signature(message, certificate, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        certificate: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        self.standard.verify_tls13_signature(message, certificate, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.standard.supported_verify_schemes()
    }
}

#[cfg(test)]
mod tests {
    use std::process::Command;
    use std::time::Duration;

    use super::*;

    #[test]
    fn a_trusted_self_signed_certificate_still_expires() {
        let arguments = "req -x509 -newkey ed25519 -nodes -days 1 -subj /CN=a -addext subjectAltName=DNS:a -keyout -";
        let output = Command::new("openssl").args(arguments.split(' ')).output().unwrap();
        let verifier = Verifier::new(&String::from_utf8(output.stdout).unwrap()).unwrap();
        let accepted_after = |days: u64| {
            let time = UnixTime::since_unix_epoch(Duration::from_secs(UnixTime::now().as_secs() + days * 86_400));
            verifier.verify_server_cert(&verifier.trusted[0], &[], &"a".try_into().unwrap(), &[], time).is_ok()
        };
        assert_eq!([accepted_after(0), accepted_after(2)], [true, false]);
    }
}
