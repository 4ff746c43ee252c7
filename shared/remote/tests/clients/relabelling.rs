//! Relabelling, compared with promtool's.

use std::process::Output;

use nightbell_remote::{RelabelConfig, relabel};
use nightbell_series::Labels;
use serde_json::{Value, json};
use tempfile::NamedTempFile;

use crate::fixtures::yaml;

const VALID: [&str; 18] = [
    "{target_label: a, replacement: fixed}",
    "{source_labels: [a, missing, b], target_label: c}",
    "{source_labels: [a, b], separator: , target_label: c}",
    r"{source_labels: [b], regex: '(?P<host>[\w.-]+):(\d+)', target_label: 'port_$2', replacement: '${host}/$2x$$'}",
    "{source_labels: [a], regex: oo, target_label: unanchored}",
    "{source_labels: [a], regex: 'Foo|x', target_label: b, replacement: ''}",
    "{source_labels: [a], target_label: b, replacement: }",
    "{source_labels: [id], regex: 1, target_label: number, replacement: 010}",
    "{source_labels: [a], target_label: c, action: lowercase}",
    "{source_labels: [a], target_label: c, action: UpperCase}",
    "{source_labels: [a, b], target_label: c, action: hashmod, modulus: 1000003}",
    "{source_labels: [a], regex: 'F.*', action: keep}",
    "{source_labels: [b], regex: '', action: drop}",
    "{source_labels: [a], target_label: b, action: keepequal}",
    "{source_labels: [a], target_label: b, action: dropequal}",
    "{regex: 'k8s_(.+)', action: labelmap}, {source_labels: [pod], target_label: again}",
    "{regex: 'k8s_.*|a', action: labeldrop}",
    "{regex: '__.*|b', action: labelkeep}",
];

const INVALID: [&str; 10] = [
    "{}",
    "{action: explode}",
    "{target_label: a, regex: '('}",
    "{target_label: a, colour: red}",
    "{action: hashmod, target_label: a}",
    "{action: lowercase, target_label: a, replacement: b}",
    "{action: keepequal, target_label: a, regex: b}",
    "{action: labelmap, replacement: ''}",
    "{action: labeldrop, source_labels: [a]}",
    "{action: labelkeep, target_label: a}",
];

fn label_sets() -> [Labels; 3] {
    [
        Labels::from_pairs([("id", "0"), ("a", "Foo"), ("b", "db-1.eu:9100"), ("k8s_pod", "p"), ("k8s_a", "over")]),
        Labels::from_pairs([("id", "1"), ("a", "same"), ("b", "same")]),
        Labels::from_pairs([("id", "2"), ("a", "Straße İÉ ΟΔΟΣ")]),
    ]
}

/// Runs promtool on a scrape configuration with these steps. It only reads the file, and scrapes nothing.
async fn promtool(steps: &str, command: &str, rest: &[&str]) -> Output {
    let groups = json!(label_sets().map(|labels| json!({"targets": ["unused.invalid:1"], "labels": labels})));
    let file = NamedTempFile::new().unwrap();
    let config = format!("scrape_configs: [{{job_name: j, static_configs: {groups}, relabel_configs: [{steps}]}}]");
    std::fs::write(&file, config).unwrap();
    let mut promtool = tokio::process::Command::new("promtool");
    promtool.args(["check", command]).arg(file.path()).args(rest).output().await.expect("promtool must be on PATH")
}

async fn compare(steps: &str) {
    let output = promtool(steps, "service-discovery", &["j", "--timeout=3s"]).await;
    let targets: Vec<Value> = serde_json::from_slice(&output.stdout).unwrap_or_else(|_| panic!("{steps}: {output:?}"));
    let configs: Vec<RelabelConfig> = yaml(&format!("[{steps}]"));
    for (id, labels) in label_sets().iter().enumerate() {
        let target = targets.iter().find(|target| target["discoveredLabels"]["id"] == id.to_string().as_str()).unwrap();
        let theirs: Option<Labels> = serde_json::from_value(target["labels"].clone()).unwrap();
        let own = |name: &str, _: &str| !name.starts_with("__") && name != "job" && name != "instance";
        let theirs = theirs.filter(|labels| !labels.is_empty()).map(|labels| labels.filtered(own));
        assert_eq!(relabel(labels, &configs), theirs, "{steps}");
    }
}

#[tokio::test]
async fn every_action_gives_promtool_s_labels() {
    for cases in VALID.chunks(6) {
        futures::future::join_all(cases.iter().map(|steps| compare(steps))).await;
    }
}

#[tokio::test]
async fn what_promtool_refuses_is_refused() {
    assert!(promtool(VALID[0], "config", &[]).await.status.success());
    for steps in INVALID {
        assert!(!promtool(steps, "config", &[]).await.status.success(), "{steps}");
        assert!(serde_saphyr::from_str::<RelabelConfig>(steps).is_err(), "{steps}");
    }
}
