//! The Lambda function that evaluates one group. A schedule wakes it, or a message on the tick queue.

mod log_line;

use std::sync::Arc;

use lambda_runtime::{Error, LambdaEvent, service_fn};
use nightbell_lambda::{Configured, QueueBatch, TickQueue, Wake, now, open_store, required, start_logging};
use nightbell_remote::Aws;
use nightbell_ruler::{GroupId, Ruler, Slot, TickReport, TickRequest};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::Store;
use serde::Deserialize;
use serde_json::{Value, json};

/// Left after the tick, to log and answer before Lambda stops the function.
const MARGIN: Duration = Duration::from_secs(2);

#[derive(Deserialize)]
#[serde(untagged)]
enum Event {
    Schedule(Wake),
    Queue(QueueBatch),
}

struct Evaluator {
    aws: Aws,
    store: Arc<dyn Store>,
    ruler: Configured<Arc<Ruler>>,
    queue: TickQueue,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    start_logging();
    let aws = Aws::from_env();
    let queue = TickQueue::new(&aws, required("NIGHTBELL_TICK_QUEUE")?);
    let evaluator = Evaluator { store: open_store(&aws).await?, ruler: Configured::from_env(), queue, aws };
    lambda_runtime::run(service_fn(|event| evaluator.handle(event))).await
}

impl Evaluator {
    async fn handle(&self, event: LambdaEvent<Event>) -> Result<Value, Error> {
        // `cargo lambda watch` sends a duration here, which reads as a time in 1970.
        let stopped_at = i64::try_from(event.context.deadline).ok().map(Timestamp::from_millis);
        let deadline = stopped_at.filter(|&time| time > now()).map(|time| time - MARGIN);
        match event.payload {
            Event::Schedule(wake) => self.wake(&wake, deadline).await,
            Event::Queue(batch) if batch.messages.is_empty() => Err("the event has neither a group nor Records".into()),
            // Failing the invocation instead would make Lambda poll the queue more slowly for every group.
            Event::Queue(batch) => {
                let mut failures = Vec::new();
                for message in batch.messages {
                    let woken = async { self.wake(&serde_json::from_str(&message.body)?, deadline).await };
                    if let Err(error) = woken.await {
                        tracing::error!(%error, body = message.body, "a queued tick failed");
                        failures.push(json!({"itemIdentifier": message.id}));
                    }
                }
                Ok(json!({"batchItemFailures": failures}))
            }
        }
    }

    async fn wake(&self, wake: &Wake, deadline: Option<Timestamp>) -> Result<Value, Error> {
        let id: GroupId = wake.group.parse().map_err(|_| format!("{:?} is not a group's id", wake.group))?;
        let request = TickRequest { slot: wake.time().map_or(Slot::Due, Slot::Scheduled), deadline };
        // Side by side, so that the next minute's slots depend on nothing that this tick does.
        let following = wake.following(now());
        let (enqueued, report) = tokio::join!(self.queue.send(&following), self.tick(&id, request));
        let line = log_line::write(&id, &report.map_err(|error| format!("group {id}: {error}"))?);
        enqueued?;
        Ok(line)
    }

    async fn tick(&self, id: &GroupId, request: TickRequest) -> Result<TickReport, nightbell_ruler::Error> {
        let ruler = self.ruler.get(&self.aws, |config| Ruler::new(config, self.store.clone(), &self.aws).map(Arc::new));
        ruler.await?.tick(id, request).await
    }
}
