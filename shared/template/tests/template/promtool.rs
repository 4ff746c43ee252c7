//! Asks the `promtool` on PATH what templates render as.

use std::collections::HashMap;
use std::path::Path;
use std::process::Command;

use regex::Regex;
use serde_json::{Value, json};

use crate::alert::{DISK_SAMPLES, EXTERNAL_URL, LABELS};

fn run(folder: &Path, arguments: &[&str]) -> String {
    let mut command = Command::new("promtool");
    let output = command.args(arguments).current_dir(folder).env("TZ", "UTC").output().expect("promtool is on PATH");
    String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned()
}

/// Whether it is Prometheus 3 built with Go 1.25 or later, whose language and error texts the engine follows.
pub(crate) fn is_current() -> bool {
    let about = run(Path::new("."), &["--version"]);
    let number = |pattern| Regex::new(pattern).unwrap().captures(&about).expect(&about)[1].parse::<u32>().unwrap();
    number(r"promtool, version (\d+)") >= 3 && number(r"go1\.(\d+)") >= 25
}

/// What each template renders as for an alert with this value, or `None` where it does not load.
pub(crate) fn render(templates: &[String], value: f64) -> Vec<Option<String>> {
    let folder = tempfile::tempdir().unwrap();
    let write = |name: &str, content: Value| std::fs::write(folder.path().join(name), content.to_string()).unwrap();
    let write_rule = |annotations: &HashMap<String, &String>| {
        let expr = format!("label_replace(load * ({value:?}), '__name__', 'load', '', '')");
        let rule = json!({"alert": "Load", "expr": expr, "annotations": annotations});
        write("rules.yml", json!({"groups": [{"name": "generated", "rules": [rule]}]}));
    };
    let mut annotations: HashMap<_, _> = (0..).map(|index| format!("t{index}")).zip(templates).collect();
    write_rule(&annotations);
    let refusals = run(folder.path(), &["check", "rules", "rules.yml"]);
    for refusal in Regex::new(r#"annotation "(t\d+)": "#).unwrap().captures_iter(&refusals) {
        annotations.remove(&refusal[1]);
    }
    write_rule(&annotations);
    write("test.yml", expecting_no_alert());

    // The test fails, and so prints the alert.
    let report = run(folder.path(), &["test", "rules", "test.yml"]);
    let entry = Regex::new(r#"(t\d+)="((?:[^"\\]|\\.)*)""#).unwrap();
    let rendered: HashMap<_, _> = entry.captures_iter(&report).map(|e| (e[1].to_owned(), unescape(&e[2]))).collect();
    assert_eq!(rendered.len(), annotations.len(), "{report}");
    (0..templates.len()).map(|index| rendered.get(&format!("t{index}")).cloned()).collect()
}

fn expecting_no_alert() -> Value {
    let labels = LABELS.map(|(name, value)| format!("{name}={value:?}")).join(",");
    let mut series = vec![json!({"series": format!("{{{labels}}}"), "values": "1"})];
    series.extend(DISK_SAMPLES.map(|(device, pool, value)| {
        json!({"series": format!("disk{{device={device:?},pool={pool:?}}}"), "values": value.to_string()})
    }));
    json!({"rule_files": ["rules.yml"], "tests": [{
        "interval": "1m",
        "input_series": series,
        "external_labels": {"region": "north"},
        "external_url": EXTERNAL_URL,
        "alert_rule_test": [{"eval_time": "0m", "alertname": "Load"}],
    }]})
}

/// Undoes Go's `%q`. A broken byte becomes U+FFFD, as in the JSON that Prometheus sends.
fn unescape(quoted: &str) -> String {
    let mut chars = quoted.chars();
    let mut text = String::new();
    while let Some(c) = chars.next() {
        let escaped = if c == '\\' { chars.next() } else { None };
        let mut hex = |count| u32::from_str_radix(&chars.by_ref().take(count).collect::<String>(), 16).unwrap();
        let code = match escaped {
            None => c.into(),
            Some('x') => Some(hex(2)).filter(|&byte| byte < 0x80).unwrap_or(0xfffd),
            Some('u') => hex(4),
            Some('U') => hex(8),
            Some(letter) => "abtnvfr".find(letter).map_or(letter.into(), |index| index as u32 + 7),
        };
        text.push(char::from_u32(code).unwrap());
    }
    text
}
