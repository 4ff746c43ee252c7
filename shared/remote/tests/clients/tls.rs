//! A real Prometheus that demands a client certificate.

use std::path::Path;
use std::process::Command;

use nightbell_remote::HttpQuerier;
use tempfile::TempDir;

use crate::fixtures::{ask, assert_mentions, querier};
use crate::servers::Server;

/// Makes `NAME.pem` and `NAME.key`, signed by the CA `issuer`, or a CA if there is none.
fn certificate(folder: &Path, name: &str, issuer: Option<&str>) {
    let mut arguments = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -addext subjectAltName=IP:127.0.0.1,DNS:prometheus.test -keyout {name}.key -out {name}.pem"
    );
    if let Some(ca) = issuer {
        arguments += &format!(" -CA {ca}.pem -CAkey {ca}.key -addext basicConstraints=CA:FALSE");
    }
    let output = Command::new("openssl").args(arguments.split(' ')).current_dir(folder).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
}

struct Secured {
    server: Server,
    folder: TempDir,
}

const IDENTITY: &str = "cert_file: @client.pem, key_file: @client.key";

fn tls_config(folder: &Path, fields: &str) -> String {
    format!("tls_config: {{{}}}", fields.replace('@', &format!("{}/", folder.display())))
}

impl Secured {
    async fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let signers = [("ca", None), ("other", None), ("server", Some("ca")), ("client", Some("ca"))];
        for (name, issuer) in signers.into_iter().chain([("stranger", Some("other"))]) {
            certificate(folder.path(), name, issuer);
        }
        let web_config = folder.path().join("web.yml");
        let settings = "tls_server_config: {cert_file: server.pem, key_file: server.key, client_ca_file: ca.pem, \
                        client_auth_type: RequireAndVerifyClientCert, max_version: TLS12}";
        std::fs::write(&web_config, settings).unwrap();
        let fields = tls_config(folder.path(), &format!("ca_file: @ca.pem, {IDENTITY}"));
        Self { server: Server::prometheus_with_tls(&web_config, &fields).await, folder }
    }

    /// In `fields`, `@` stands for the folder of the certificates.
    fn querier(&self, fields: &str) -> HttpQuerier {
        querier(&self.server.url, &tls_config(self.folder.path(), fields))
    }

    fn read(&self, name: &str) -> String {
        std::fs::read_to_string(self.folder.path().join(name)).unwrap()
    }

    fn copy(&self, from: &str, to: &str) {
        std::fs::write(self.folder.path().join(to), self.read(from)).unwrap();
    }
}

#[tokio::test]
async fn both_sides_are_verified() {
    let secured = Secured::start().await;
    let [ca, cert, key] = ["ca.pem", "client.pem", "client.key"].map(|name| secured.read(name));
    for fields in [
        format!("ca: {ca:?}, cert: {cert:?}, key: {key:?}"),
        format!("ca: {{file: @ca.pem}}, server_name: prometheus.test, {IDENTITY}"),
        format!("insecure_skip_verify: true, {IDENTITY}"),
    ] {
        assert_eq!(ask(&secured.querier(&fields)).await, Ok(vec![]), "{fields}");
    }
    for (fields, cause) in [
        (IDENTITY.to_owned(), "invalid peer certificate"),
        (format!("ca_file: @other.pem, {IDENTITY}"), "invalid peer certificate"),
        (format!("ca_file: @ca.pem, server_name: other.test, {IDENTITY}"), "not valid for name"),
        (format!("ca_file: @ca.pem, min_version: TLS13, {IDENTITY}"), "ProtocolVersion"),
        (format!("ca_file: @web.yml, {IDENTITY}"), "holds no PEM certificate"),
        ("ca_file: @ca.pem".to_owned(), "received fatal alert"),
        ("ca_file: @ca.pem, cert_file: @client.pem, key_file: @server.key".to_owned(), "cannot set up TLS"),
    ] {
        assert_mentions(&ask(&secured.querier(&fields)).await.unwrap_err(), cause);
    }
}

#[tokio::test]
async fn a_self_signed_server_is_trusted_if_it_is_the_ca_and_has_the_name() {
    let secured = Secured::start().await;
    // Prometheus reads its settings and its certificate for each connection.
    std::fs::write(secured.folder.path().join("web.yml"), secured.read("web.yml").replace("TLS12", "TLS13")).unwrap();
    secured.copy("other.pem", "server.pem");
    secured.copy("other.key", "server.key");
    assert_eq!(
        ask(&secured.querier(&format!("ca_file: @other.pem, min_version: TLS13, {IDENTITY}"))).await,
        Ok(vec![])
    );
    for fields in ["ca_file: @ca.pem", "ca_file: @other.pem, server_name: other.test"] {
        let error = ask(&secured.querier(&format!("{fields}, {IDENTITY}"))).await.unwrap_err();
        assert_mentions(&error, "invalid peer certificate");
    }
}

#[tokio::test]
async fn rotated_certificates_are_picked_up_and_half_a_rotation_is_harmless() {
    let secured = Secured::start().await;
    let querier = secured.querier("ca_file: @ca.pem, cert_file: @live.pem, key_file: @live.key");
    secured.copy("stranger.pem", "live.pem");
    secured.copy("stranger.key", "live.key");
    assert!(ask(&querier).await.is_err());

    secured.copy("client.pem", "live.pem");
    secured.copy("client.key", "live.key");
    assert_eq!(ask(&querier).await, Ok(vec![]));

    secured.copy("server.pem", "live.pem");
    assert_eq!(ask(&querier).await, Ok(vec![]));
}
