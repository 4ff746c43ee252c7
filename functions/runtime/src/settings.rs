//! The variables that the stack sets.

use std::sync::Arc;
use std::time::Duration;

use aws_config::timeout::TimeoutConfig;
use nightbell_remote::Aws;
use nightbell_store::{DynamoStore, Store};

/// A variable, unless it is unset or empty.
pub fn optional(name: &str) -> Option<String> {
    std::env::var(name).ok().filter(|value| !value.is_empty())
}

/// Whether a variable is `1` or `true`, in the spellings that the command line takes.
pub(crate) fn is_on(name: &str) -> bool {
    optional(name).is_some_and(|value| means_on(&value))
}

fn means_on(value: &str) -> bool {
    ["1", "true", "yes", "on"].iter().any(|word| value.eq_ignore_ascii_case(word))
}

/// A variable that the function cannot start without.
pub fn required(name: &str) -> Result<String, String> {
    optional(name).ok_or_else(|| format!("{name} is not set; template.yaml shows what each function needs"))
}

/// The stack's table. Naming only this store keeps SQLite out of the functions.
pub async fn open_store(aws: &Aws) -> Result<Arc<dyn Store>, String> {
    let state = required("NIGHTBELL_STATE")?;
    let table = state.strip_prefix("dynamodb://").ok_or("NIGHTBELL_STATE must be dynamodb://TABLE on Lambda")?;
    Ok(Arc::new(DynamoStore::new(aws.config().await, table, optional("NIGHTBELL_STATE_BUCKET").as_deref())))
}

/// For calls to SQS and Scheduler, which the SDK would otherwise wait on for ever.
pub fn timeouts() -> TimeoutConfig {
    let attempt = Duration::from_secs(5);
    TimeoutConfig::builder().operation_attempt_timeout(attempt).operation_timeout(attempt * 3).build()
}

#[cfg(test)]
mod tests {
    #[test]
    fn a_switch_takes_digits_and_words() {
        assert_eq!(["1", "true", "True", "0", "false"].map(super::means_on), [true, true, true, false, false]);
    }
}
