//! The Lambda function that makes the table and the schedules match the bucket. An event is only a hint to look.

mod schedule;
mod scheduler;

use std::collections::BTreeSet;
use std::sync::Arc;

use lambda_runtime::{Error, LambdaEvent, service_fn};
use nightbell_lambda::{
    Configured, QueueBatch, TickQueue, Wake, log_with_metrics, now, open_store, required, start_logging,
};
use nightbell_remote::Aws;
use nightbell_ruler::{
    ConfigSource, Reader, ReconcileOptions, Reconciled, RuleSource, Ruler, Watch, open_source, overdue_groups,
    reconcile, tidy,
};
use nightbell_series::Duration;
use nightbell_store::Store;
use serde_json::{Value, json};

use crate::schedule::Schedule;
use crate::scheduler::Scheduler;

const ROUNDS: usize = 3;
/// Changed groups are woken at this rate, so that a large upload does not hit the querier all at once.
const WAKES_A_SECOND: usize = 50;
const NAMES_LOGGED: usize = 20;

struct Syncer {
    aws: Aws,
    config: ConfigSource,
    /// For the watchdog and for silences. It ticks no group.
    ruler: Configured<Arc<Ruler>>,
    store: Arc<dyn Store>,
    sources: [Arc<dyn RuleSource>; 1],
    scheduler: Scheduler,
    queue: TickQueue,
}

#[tokio::main(flavor = "current_thread")]
async fn main() -> Result<(), Error> {
    start_logging();
    let aws = Aws::from_env();
    let syncer = Syncer {
        config: ConfigSource::from_env(),
        ruler: Configured::from_env(),
        store: open_store(&aws).await?,
        sources: [open_source(&required("NIGHTBELL_RULES")?, &aws).await?],
        scheduler: Scheduler::from_env(aws.config().await)?,
        queue: TickQueue::new(&aws, required("NIGHTBELL_TICK_QUEUE")?),
        aws,
    };
    lambda_runtime::run(service_fn(|event: LambdaEvent<QueueBatch>| syncer.handle(event.payload))).await
}

impl Syncer {
    /// A step that fails does not stop the later ones, but it does fail the invocation.
    async fn handle(&self, batch: QueueBatch) -> Result<Value, Error> {
        let mut failures = Vec::new();
        let summary = self.sync(&mut failures).await.map_err(|error| failures.push(error.to_string()));
        let asks_for_upkeep = |body: &str| serde_json::from_str::<Value>(body).is_ok_and(|body| body["upkeep"] == true);
        if batch.messages.iter().any(|message| asks_for_upkeep(&message.body)) {
            let unread = failures.clone();
            failures.extend(self.watch(unread).await.err().map(|error| error.to_string()));
            failures.extend(self.upkeep().await.err().map(|error| error.to_string()));
        }
        match summary {
            Ok(summary) if failures.is_empty() => Ok(summary),
            _ => {
                let first = &failures[..failures.len().min(NAMES_LOGGED)];
                Err(format!("{} failed: {}", failures.len(), first.join("; ")).into())
            }
        }
    }

    async fn sync(&self, failures: &mut Vec<String>) -> Result<Value, Error> {
        let options = ReconcileOptions::new(&*self.config.current(&self.aws).await?);
        let mut round = 0;
        let reconciled = loop {
            round += 1;
            // Listed before the catalog is read, so no schedule that a newer sync made can look unwanted to this one.
            let existing = self.scheduler.names().await;
            let reconciled = reconcile(&*self.store, &self.sources, &options, now()).await?;
            failures.extend(self.wake_changed(&reconciled).await.err());
            let deleted = self.match_schedules(&reconciled, &existing?, failures).await;
            // The rules may have changed back meanwhile, and a rival that still saw the schedule made no new one.
            if deleted == 0 || round == ROUNDS {
                break reconciled;
            }
        };
        failures.extend(reconciled.failures.iter().map(ToString::to_string));
        for rejection in &reconciled.rejected {
            let problem = rejection.problems.first().map(String::as_str);
            tracing::warn!(file = rejection.file, problem, "rejected; the last good version, if any, keeps running");
        }
        let (groups, rejected) = (reconciled.groups.len(), reconciled.rejected.len());
        let summary = json!({"level": "INFO", "message": "sync", "groups": groups, "RejectedFiles": rejected});
        log_with_metrics(summary.clone(), &["RejectedFiles"]);
        Ok(summary)
    }

    async fn wake_changed(&self, reconciled: &Reconciled) -> Result<(), String> {
        let start = now();
        let changed = reconciled.groups.iter().filter(|group| group.changed).enumerate();
        let turn = |index: usize| start + Duration::from_secs((index / WAKES_A_SECOND % 60) as i64);
        self.queue.send(&changed.map(|(index, group)| Wake::new(group.id, Some(turn(index)))).collect::<Vec<_>>()).await
    }

    /// Returns how many schedules it deleted.
    async fn match_schedules(
        &self,
        rules: &Reconciled,
        existing: &BTreeSet<String>,
        failures: &mut Vec<String>,
    ) -> usize {
        let wanted: Vec<_> = rules.groups.iter().map(|group| self.scheduler.schedule_for(group, now())).collect();
        let changes = self.scheduler.apply(&wanted, existing).await;
        failures.extend(changes.failures);
        let first_slots = |schedule: &&Schedule| schedule.first_slots(now());
        failures.extend(self.queue.send(&changes.lacked.iter().flat_map(first_slots).collect::<Vec<_>>()).await.err());
        changes.deleted
    }

    async fn watch(&self, mut unread: Vec<String>) -> Result<(), Error> {
        let build = |config: &_| Ruler::new(config, self.store.clone(), &self.aws).map(Arc::new);
        let (ruler, reader) = (self.ruler.get(&self.aws, build).await?, &Reader::new(self.store.clone(), None));
        unread.extend(self.config.refusal().await);
        // A schedule fires anywhere within its minute.
        let watched = ruler.watch(Watch { reader, now: now(), leeway: Duration::MINUTE, unread: &unread }).await;
        Ok(ruler.recall_silenced(now()).await.and(watched)?)
    }

    async fn upkeep(&self) -> Result<(), Error> {
        let overdue = overdue_groups(&*self.store, now()).await?;
        let first: Vec<_> = overdue.iter().take(NAMES_LOGGED).map(|(file, name)| format!("{file}: {name}")).collect();
        let level = if overdue.is_empty() { "INFO" } else { "ERROR" };
        let line = json!({"level": level, "message": "upkeep", "OverdueGroups": overdue.len(), "overdue": first});
        log_with_metrics(line, &["OverdueGroups"]);
        // Tidying reads every group's rules, so only about one upkeep in an hour does it.
        if now() - now().floor(Duration::from_mins(60)) < Duration::from_mins(5) {
            tidy(&*self.store).await?;
        }
        Ok(self.store.sweep(now()).await?)
    }
}
