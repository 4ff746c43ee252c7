//! JSON log lines, some of which CloudWatch also reads as metrics.

use nightbell_series::Timestamp;
use serde_json::{Value, json};
use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;

/// Sends `tracing`'s events to the log: ours from INFO, and the libraries' from WARN.
pub fn start_logging() {
    let lines = tracing_subscriber::fmt::layer().json().flatten_event(true).without_time().with_span_list(false);
    let levels = Targets::new().with_default(Level::WARN).with_target("nightbell", Level::INFO);
    tracing_subscriber::registry().with(lines.with_filter(levels)).init();
}

/// Logs an object, and makes a metric of each field that `metrics` names. The only dimension is the stack.
pub fn log_with_metrics(fields: Value, metrics: &[&str]) {
    let stack = crate::optional("NIGHTBELL_STACK").unwrap_or_else(|| "nightbell".into());
    println!("{}", embed(fields, metrics, &stack, crate::now()));
}

fn embed(mut line: Value, metrics: &[&str], stack: &str, now: Timestamp) -> Value {
    // CloudWatch drops the whole line's metrics if one that it names is not a number.
    let named: Vec<_> =
        metrics.iter().filter(|name| line[name].is_number()).map(|name| json!({"Name": name})).collect();
    line["Stack"] = stack.into();
    line["_aws"] = json!({
        "Timestamp": now.millis(),
        "CloudWatchMetrics": [{"Namespace": "Nightbell", "Dimensions": [["Stack"]], "Metrics": named}],
    });
    line
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_line_names_only_the_metrics_that_it_has() {
        let fields = json!({"group": "a", "FailedRules": 2, "LateSeconds": null});
        let line = embed(fields, &["FailedRules", "LateSeconds"], "prod", Timestamp::from_secs(1));
        let directive =
            json!({"Namespace": "Nightbell", "Dimensions": [["Stack"]], "Metrics": [{"Name": "FailedRules"}]});
        assert_eq!(line["_aws"], json!({"Timestamp": 1000, "CloudWatchMetrics": [directive]}));
        assert_eq!((&line["Stack"], &line["FailedRules"]), (&json!("prod"), &json!(2)));
    }
}
