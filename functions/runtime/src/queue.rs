//! The SQS queue that holds each wake-up until its time, so that no function has to sleep.

use aws_sdk_sqs::Client;
use aws_sdk_sqs::types::SendMessageBatchRequestEntry;
use futures::{StreamExt, stream};
use nightbell_remote::Aws;
use nightbell_series::Timestamp;
use tokio::sync::OnceCell;

use crate::{Wake, describe, now, timeouts};

const MOST_IN_A_BATCH: usize = 10;
const LONGEST_DELAY_SECONDS: i64 = 900;
const CONCURRENT_BATCHES: usize = 8;
const ATTEMPTS: usize = 3;

/// The tick queue.
pub struct TickQueue {
    aws: Aws,
    url: String,
    /// A whole-minute group never needs it.
    client: OnceCell<Client>,
}

impl TickQueue {
    /// Makes no call.
    pub fn new(aws: &Aws, url: String) -> Self {
        Self { aws: aws.clone(), url, client: OnceCell::new() }
    }

    /// Enqueues each wake-up, to arrive at its time. One batch that fails does not stop the others.
    pub async fn send(&self, wakes: &[Wake]) -> Result<(), String> {
        let batches = stream::iter(wakes.chunks(MOST_IN_A_BATCH)).map(|batch| self.send_batch(batch));
        let outcomes: Vec<_> = batches.buffer_unordered(CONCURRENT_BATCHES).collect().await;
        outcomes.into_iter().collect::<Result<(), _>>().map_err(|cause| format!("tick queue {}: {cause}", self.url))
    }

    async fn send_batch(&self, batch: &[Wake]) -> Result<(), String> {
        let client = self.client.get_or_init(|| async {
            let settings = aws_sdk_sqs::config::Builder::from(self.aws.config().await);
            Client::from_conf(settings.timeout_config(timeouts()).build())
        });
        let client = client.await;
        let mut unsent: Vec<_> = batch.iter().enumerate().map(|(index, wake)| (index.to_string(), wake)).collect();
        let mut reason = String::new();
        for _ in 0..ATTEMPTS {
            let entries = unsent.iter().map(|(id, wake)| entry(id, wake, now())).collect::<Result<_, _>>()?;
            let request = client.send_message_batch().queue_url(&self.url).set_entries(Some(entries));
            // SQS answers 200 even when it took only some of them.
            let failed = request.send().await.map_err(|error| describe(&error))?.failed;
            let Some(first) = failed.first() else { return Ok(()) };
            reason = format!("{}: {}", first.code, first.message().unwrap_or("no reason given"));
            unsent.retain(|(id, _)| failed.iter().any(|failure| failure.id == *id));
        }
        Err(reason)
    }
}

fn entry(id: &str, wake: &Wake, now: Timestamp) -> Result<SendMessageBatchRequestEntry, String> {
    // Rounded up, so that a slot is never evaluated early.
    let delay = wake.time().map_or(0, |time| (time - now).seconds().ceil() as i64).clamp(0, LONGEST_DELAY_SECONDS);
    let body = serde_json::to_string(wake).map_err(|error| error.to_string())?;
    let entry = SendMessageBatchRequestEntry::builder().id(id).message_body(body).delay_seconds(delay as i32);
    entry.build().map_err(|error| error.to_string())
}

#[cfg(test)]
mod tests {
    use std::sync::{Arc, Mutex};

    use aws_config::{BehaviorVersion, Region};
    use aws_sdk_sqs::config::Credentials;
    use serde_json::{Value, json};

    use super::*;

    /// Sends 12 wake-ups to a queue that fails entry 3 so many times, and returns the size of each request.
    async fn send_with_failures(failures: usize) -> (Result<(), String>, Vec<usize>) {
        let sizes = Arc::new(Mutex::new(Vec::new()));
        let seen = sizes.clone();
        let sqs = axum::Router::new().fallback(move |body: String| async move {
            let entries = serde_json::from_str::<Value>(&body).unwrap()["Entries"].as_array().unwrap().clone();
            let mut sizes = seen.lock().unwrap();
            sizes.push(entries.len());
            let tries = sizes.iter().filter(|&&size| size != 2).count();
            let fails = tries <= failures && entries.iter().any(|entry| entry["Id"] == "3");
            let failed = fails.then(|| json!({"Id": "3", "Code": "InternalError", "SenderFault": false}));
            json!({"Successful": [], "Failed": Vec::from_iter(failed)}).to_string()
        });
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("http://{}", listener.local_addr().unwrap());
        tokio::spawn(async { axum::serve(listener, sqs).await });
        let config = aws_config::defaults(BehaviorVersion::latest())
            .region(Region::new("us-east-1"))
            .credentials_provider(Credentials::new("test", "test", None, None, "test"))
            .endpoint_url(&url);
        let queue = TickQueue::new(&Aws::from_config(config.load().await), url);
        let outcome = queue.send(&vec![Wake::new("g", None); 12]).await;
        let mut sizes = sizes.lock().unwrap().clone();
        sizes.sort_unstable();
        (outcome, sizes)
    }

    #[tokio::test]
    async fn only_the_entries_that_failed_are_sent_again() {
        assert_eq!(send_with_failures(1).await, (Ok(()), vec![1, 2, 10]));
        let (outcome, sizes) = send_with_failures(3).await;
        assert!(outcome.unwrap_err().contains("InternalError"));
        assert_eq!(sizes, [1, 1, 2, 10]);
    }

    #[test]
    fn a_delay_never_ends_before_the_slot() {
        for (slot, delay) in [(-5000, 0), (1, 1), (1000, 1), (59_001, 60), (86_400_000, 900)] {
            let wake = Wake::new("g", Some(Timestamp::from_millis(slot)));
            assert_eq!(entry("0", &wake, Timestamp::from_millis(0)).unwrap().delay_seconds, Some(delay));
        }
    }
}
