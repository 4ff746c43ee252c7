//! EventBridge Scheduler. Schedules are created and deleted but never updated, so rival syncs cannot mix their settings.

use std::collections::BTreeSet;

use aws_config::SdkConfig;
use aws_config::retry::RetryConfig;
use aws_sdk_scheduler::Client;
use aws_sdk_scheduler::error::ProvideErrorMetadata;
use aws_sdk_scheduler::types::{DeadLetterConfig, FlexibleTimeWindow, FlexibleTimeWindowMode, RetryPolicy, Target};
use futures::{StreamExt, stream};
use nightbell_lambda::{describe, required, timeouts};
use nightbell_ruler::ScheduledGroup;
use nightbell_series::Timestamp;

use crate::schedule::Schedule;

const CONCURRENT_CALLS: usize = 16;
/// Scheduler throttles bursts, and the SDK backs off between attempts.
const ATTEMPTS: u32 = 5;

pub(crate) struct Scheduler {
    client: Client,
    group: String,
    evaluator: String,
    role: String,
    dead_letters: String,
}

/// What [`Scheduler::apply`] did.
#[derive(Debug, Default)]
pub(crate) struct Changes<'a> {
    /// The schedules that did not exist until now, or still do not.
    pub(crate) lacked: Vec<&'a Schedule>,
    pub(crate) deleted: usize,
    pub(crate) failures: Vec<String>,
}

impl Scheduler {
    pub(crate) fn from_env(config: &SdkConfig) -> Result<Self, String> {
        let settings = aws_sdk_scheduler::config::Builder::from(config)
            .timeout_config(timeouts())
            .retry_config(RetryConfig::standard().with_max_attempts(ATTEMPTS));
        Ok(Self {
            client: Client::from_conf(settings.build()),
            group: required("NIGHTBELL_SCHEDULE_GROUP")?,
            evaluator: required("NIGHTBELL_EVALUATOR")?,
            role: required("NIGHTBELL_SCHEDULER_ROLE")?,
            dead_letters: required("NIGHTBELL_DEAD_LETTERS")?,
        })
    }

    pub(crate) fn schedule_for(&self, group: &ScheduledGroup, now: Timestamp) -> Schedule {
        Schedule::new(group, &format!("{} {} {}", self.evaluator, self.role, self.dead_letters), now)
    }

    pub(crate) async fn names(&self) -> Result<BTreeSet<String>, String> {
        let listing = self.client.list_schedules().group_name(&self.group).max_results(100).into_paginator().items();
        let schedules = listing.send().try_collect().await;
        let schedules = schedules.map_err(|error| format!("cannot list schedules: {}", describe(&error)))?;
        Ok(schedules.into_iter().filter_map(|schedule| schedule.name).collect())
    }

    /// Makes no call for a group that has its schedule. A group keeps its old one until the new one exists.
    pub(crate) async fn apply<'a>(&self, wanted: &'a [Schedule], existing: &BTreeSet<String>) -> Changes<'a> {
        let mut changes = Changes::default();
        let mut unreplaced = BTreeSet::new();
        let missing = wanted.iter().filter(|schedule| !existing.contains(&schedule.name));
        let mut creations = stream::iter(missing)
            .map(|schedule| async move { (schedule, self.create(schedule).await) })
            .buffer_unordered(CONCURRENT_CALLS);
        while let Some((schedule, outcome)) = creations.next().await {
            changes.lacked.extend((outcome != Ok(false)).then_some(schedule));
            if let Err(error) = outcome {
                unreplaced.insert(schedule.group);
                changes.failures.push(format!("cannot create the schedule {}: {error}", schedule.name));
            }
        }

        let names: BTreeSet<_> = wanted.iter().map(|schedule| &schedule.name).collect();
        let unwanted = existing.iter().filter(|name| {
            !names.contains(name) && Schedule::group_of(name).is_some_and(|group| !unreplaced.contains(&group))
        });
        let mut deletions = stream::iter(unwanted).map(|name| self.delete(name)).buffer_unordered(CONCURRENT_CALLS);
        while let Some(outcome) = deletions.next().await {
            changes.deleted += 1;
            changes.failures.extend(outcome.err());
        }
        changes
    }

    /// False if a rival had just created it.
    async fn create(&self, schedule: &Schedule) -> Result<bool, String> {
        let exact = FlexibleTimeWindow::builder().mode(FlexibleTimeWindowMode::Off).build();
        // The default is to retry for a day, and the next firing makes this one pointless within five minutes.
        let retries = RetryPolicy::builder().maximum_event_age_in_seconds(300).maximum_retry_attempts(5).build();
        let target = Target::builder()
            .arn(&self.evaluator)
            .role_arn(&self.role)
            .input(&schedule.input)
            .retry_policy(retries)
            .dead_letter_config(DeadLetterConfig::builder().arn(&self.dead_letters).build())
            .build();
        let request = self
            .client
            .create_schedule()
            .group_name(&self.group)
            .name(&schedule.name)
            .schedule_expression(&schedule.expression)
            .flexible_time_window(exact.map_err(|error| error.to_string())?)
            .target(target.map_err(|error| error.to_string())?);
        match request.send().await {
            Ok(_) => Ok(true),
            Err(error) if error.code() == Some("ConflictException") => Ok(false),
            Err(error) => Err(describe(&error)),
        }
    }

    async fn delete(&self, name: &str) -> Result<(), String> {
        match self.client.delete_schedule().group_name(&self.group).name(name).send().await {
            Err(error) if !matches!(error.code(), Some("ResourceNotFoundException" | "ConflictException")) => {
                Err(format!("cannot delete the schedule {name}: {}", describe(&error)))
            }
            _ => Ok(()),
        }
    }
}

#[cfg(test)]
mod tests {
    //! Against a fake, because the emulator neither pages nor fails.

    use std::sync::{Arc, Mutex};

    use aws_sdk_scheduler::config::{BehaviorVersion, Credentials, Region};
    use axum::http::{Method, StatusCode, Uri};
    use serde_json::json;

    use super::*;
    use crate::schedule::tests::{LONG_AFTER, group};

    fn schedule(number: u8, interval: &str) -> Schedule {
        Schedule::new(&group(number, interval), "", LONG_AFTER)
    }

    /// Lists one name to a page. Group 3 cannot be created, and a rival is ahead with groups 4 and 6.
    async fn fake(listed: Vec<String>) -> (Scheduler, Arc<Mutex<Vec<String>>>) {
        let calls = Arc::new(Mutex::new(Vec::new()));
        let seen = calls.clone();
        let service = axum::Router::new().fallback(move |method: Method, uri: Uri| async move {
            let Some(name) = uri.path().strip_prefix("/schedules/") else {
                let token = uri.query().unwrap().split('&').find_map(|pair| pair.strip_prefix("NextToken="));
                let page: usize = token.map_or(0, |token| token.parse().unwrap());
                let next = (page + 1 < listed.len()).then(|| (page + 1).to_string());
                return (StatusCode::OK, json!({"Schedules": [{"Name": listed[page]}], "NextToken": next}).to_string());
            };
            let call = format!("{method} {}", &name[31..32]);
            seen.lock().unwrap().push(call.clone());
            let refusal = |kind| (StatusCode::BAD_REQUEST, json!({"__type": kind, "Message": "no"}).to_string());
            match call.as_str() {
                "POST 3" => refusal("ServiceQuotaExceededException"),
                "POST 4" => refusal("ConflictException"),
                "DELETE 6" => refusal("ResourceNotFoundException"),
                _ => (StatusCode::OK, json!({"ScheduleArn": "arn"}).to_string()),
            }
        });
        let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
        let settings = aws_sdk_scheduler::Config::builder()
            .behavior_version(BehaviorVersion::latest())
            .region(Region::new("us-east-1"))
            .credentials_provider(Credentials::new("test", "test", None, None, "test"))
            .endpoint_url(format!("http://{}", listener.local_addr().unwrap()));
        tokio::spawn(async { axum::serve(listener, service).await });
        let [group, evaluator, role, dead_letters] = ["group", "evaluator", "role", "queue"].map(String::from);
        (Scheduler { client: Client::from_conf(settings.build()), group, evaluator, role, dead_letters }, calls)
    }

    #[tokio::test]
    async fn only_differences_are_applied_and_no_group_loses_its_only_schedule() {
        let listed = [1, 2, 3, 5, 6].map(|number| schedule(number, "1m").name);
        let (scheduler, calls) = fake([&listed[..], &["sync".into(), "upkeep".into()]].concat()).await;
        let existing = scheduler.names().await.unwrap();
        assert_eq!(existing.len(), 7);

        let wanted = [schedule(1, "1m"), schedule(2, "5m"), schedule(3, "5m"), schedule(4, "5m")];
        let mut changes = scheduler.apply(&wanted, &existing).await;
        let mut calls = calls.lock().unwrap().clone();
        calls[..3].sort();
        calls[3..].sort();
        assert_eq!(calls, ["POST 2", "POST 3", "POST 4", "DELETE 2", "DELETE 5", "DELETE 6"]);
        changes.lacked.sort_by_key(|schedule| schedule.group);
        assert_eq!(changes.lacked, [&wanted[1], &wanted[2]]);
        assert!(
            matches!(&changes.failures[..], [only] if only.contains("ServiceQuotaExceededException")),
            "{changes:?}"
        );
    }
}
