//! Real servers from PATH on loopback, and Python with boto3.

use std::io::Write;
use std::path::Path;
use std::process::{Child, Command, Stdio};

use nightbell_remote::Endpoint;
use serde_json::Value;
use tempfile::TempDir;

use crate::fixtures::{endpoint, eventually, no_aws};

pub(crate) struct Server {
    pub(crate) url: String,
    process: Child,
    folder: TempDir,
}

impl Server {
    /// In the arguments, `ADDRESS` stands for a free one and `FOLDER` for a new folder that holds `config.yml`.
    fn spawn(program: &str, config: &str, arguments: &[&str], scheme: &str) -> Self {
        let folder = TempDir::new().unwrap();
        std::fs::write(folder.path().join("config.yml"), config).unwrap();
        let address = std::net::TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().to_string();
        let fill = |text: &&str| text.replace("ADDRESS", &address).replace("FOLDER", folder.path().to_str().unwrap());
        let log = std::fs::File::create(folder.path().join("log")).unwrap();
        let process = Command::new(program).args(arguments.iter().map(fill)).stdout(Stdio::null()).stderr(log).spawn();
        let process = process.unwrap_or_else(|error| panic!("cannot run {program}, which must be on PATH: {error}"));
        Self { url: format!("{scheme}://{address}"), process, folder }
    }

    async fn ready(mut self, path: &str, fields: &str) -> Self {
        let probe = Endpoint::new(&endpoint(&self.url, fields), &no_aws()).unwrap();
        eventually("a server to start", async || {
            let log = || std::fs::read_to_string(self.folder.path().join("log")).unwrap();
            assert!(self.process.try_wait().unwrap().is_none(), "the server stopped: {}", log());
            probe.get(path).await.ok()
        })
        .await;
        self
    }

    fn spawn_prometheus(extra: &str, scheme: &str) -> Self {
        let arguments = [
            "--config.file=FOLDER/config.yml",
            "--storage.tsdb.path=FOLDER/data",
            "--web.listen-address=ADDRESS",
            "--web.enable-remote-write-receiver",
            extra,
        ];
        Self::spawn("prometheus", "{}", &arguments, scheme)
    }

    pub(crate) async fn prometheus() -> Self {
        Self::spawn_prometheus("--enable-feature=native-histograms", "http").ready("/-/ready", "").await
    }

    /// `fields` are the endpoint settings that can reach it.
    pub(crate) async fn prometheus_with_tls(web_config: &Path, fields: &str) -> Self {
        let flag = format!("--web.config.file={}", web_config.display());
        Self::spawn_prometheus(&flag, "https").ready("/-/ready", fields).await
    }

    /// With a webhook, it sends each new alert there at once.
    pub(crate) async fn alertmanager(webhook: Option<&str>) -> Self {
        let hooks = webhook.map(|url| format!("{{url: '{url}'}}")).unwrap_or_default();
        let config = format!(
            "route: {{receiver: ops, group_by: [alertname], group_wait: 1s}}\n\
             receivers: [{{name: ops, webhook_configs: [{hooks}]}}]"
        );
        let arguments = [
            "--config.file=FOLDER/config.yml",
            "--storage.path=FOLDER/data",
            "--web.listen-address=ADDRESS",
            "--web.external-url=http://metrics.example",
            "--cluster.listen-address=",
        ];
        Self::spawn("prometheus-alertmanager", &config, &arguments, "http").ready("/-/ready", "").await
    }

    pub(crate) async fn victoria_metrics() -> Self {
        let arguments = ["-storageDataPath=FOLDER/data", "-httpListenAddr=ADDRESS"];
        Self::spawn("victoria-metrics", "", &arguments, "http").ready("/health", "").await
    }

    pub(crate) fn write_url(&self) -> String {
        format!("{}/api/v1/write", self.url)
    }

    pub(crate) async fn json(&self, path: &str) -> Value {
        let body = Endpoint::new(&endpoint(&self.url, ""), &no_aws()).unwrap().get(path).await.unwrap();
        serde_json::from_slice(&body).unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

fn required(variable: &str) -> String {
    std::env::var(variable).unwrap_or_else(|_| panic!("{variable} is not set; tests/run sets it"))
}

pub(crate) fn emulator_url() -> String {
    required("NIGHTBELL_TEST_AWS_ENDPOINT")
}

/// Runs a script that has its input as `given`, and returns the `result` that it sets.
pub(crate) fn python(script: &str, given: &Value) -> Value {
    let program =
        format!("import json, sys\ngiven = json.load(sys.stdin)\nresult = None\n{script}\nprint(json.dumps(result))");
    let mut command = Command::new(required("NIGHTBELL_TEST_PYTHON"));
    command.args(["-c", &program]).env("AWS_EC2_METADATA_DISABLED", "true");
    let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
    child.stdin.take().unwrap().write_all(given.to_string().as_bytes()).unwrap();
    let output = child.wait_with_output().unwrap();
    assert!(output.status.success(), "the script failed:\n{script}");
    serde_json::from_slice(&output.stdout).unwrap()
}

/// As [`python`], with `client(service)` for the emulator.
pub(crate) fn boto3(script: &str, given: &Value) -> Value {
    let prelude = format!(
        "import boto3\ndef client(service): return boto3.client(service, endpoint_url={:?}, region_name='us-east-1', \
         aws_access_key_id='test', aws_secret_access_key='test')",
        emulator_url()
    );
    python(&format!("{prelude}\n{script}"), given)
}
