//! The event that Lambda makes of SQS messages.

use serde::Deserialize;

/// The messages of one invocation.
#[derive(Debug, Default, Deserialize)]
pub struct QueueBatch {
    /// Empty for an event that did not come from a queue.
    #[serde(default, rename = "Records")]
    pub messages: Vec<QueueMessage>,
}

/// One message.
#[derive(Debug, Default, Deserialize)]
#[serde(default)]
pub struct QueueMessage {
    /// Names it in a report of failures.
    #[serde(rename = "messageId")]
    pub id: String,
    /// What was sent.
    pub body: String,
}
