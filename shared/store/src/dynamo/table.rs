//! Creating the table, for those who deploy no stack.

use std::time::Duration;

use aws_sdk_dynamodb::error::{BuildError, ProvideErrorMetadata};
use aws_sdk_dynamodb::types::{
    AttributeDefinition, BillingMode, KeySchemaElement, KeyType, ScalarAttributeType, TableDescription, TableStatus,
    TimeToLiveSpecification, TimeToLiveStatus,
};
use tokio::time::{Instant, sleep};

use super::DynamoStore;
use super::failure::describe;
use super::item::{EXPIRES, NAME, PARTITION};
use crate::StoreError;

const CREATION_TIMEOUT: Duration = Duration::from_secs(120);
const KEYS: [(&str, KeyType); 2] = [(PARTITION, KeyType::Hash), (NAME, KeyType::Range)];

impl DynamoStore {
    /// Creates the table, billed on demand and with TTL on, and waits until it is active. Calling it again is harmless.
    pub async fn create_table(&self) -> Result<(), StoreError> {
        let invalid = |error: BuildError| self.failure(error);
        let mut request = self.client.create_table().table_name(&self.table).billing_mode(BillingMode::PayPerRequest);
        for (name, role) in KEYS {
            let text = AttributeDefinition::builder().attribute_name(name).attribute_type(ScalarAttributeType::S);
            request = request
                .attribute_definitions(text.build().map_err(invalid)?)
                .key_schema(KeySchemaElement::builder().attribute_name(name).key_type(role).build().map_err(invalid)?);
        }
        match request.send().await {
            Err(error) if error.code() != Some("ResourceInUseException") => return Err(self.failure(describe(&error))),
            _ => {}
        }
        let table = self.wait_until_active().await?;
        if !table.key_schema().iter().map(|key| (key.attribute_name(), key.key_type().clone())).eq(KEYS) {
            return Err(self.failure("it exists with other keys, so it is not a Nightbell table; choose another name"));
        }
        self.turn_on_expiry().await
    }

    async fn wait_until_active(&self) -> Result<TableDescription, StoreError> {
        let deadline = Instant::now() + CREATION_TIMEOUT;
        while Instant::now() < deadline {
            match self.client.describe_table().table_name(&self.table).send().await.map(|answer| answer.table) {
                Ok(Some(table)) if table.table_status == Some(TableStatus::Active) => return Ok(table),
                // DescribeTable is eventually consistent, so a new table can still be missing.
                Err(error) if error.code() != Some("ResourceNotFoundException") => {
                    return Err(self.failure(describe(&error)));
                }
                _ => sleep(Duration::from_millis(500)).await,
            }
        }
        Err(self.failure(format!("it is not active after {}s", CREATION_TIMEOUT.as_secs())))
    }

    /// UpdateTimeToLive fails when TTL is already on, which another `init` may bring about at any moment.
    async fn turn_on_expiry(&self) -> Result<(), StoreError> {
        let setting = TimeToLiveSpecification::builder().attribute_name(EXPIRES).enabled(true).build();
        let setting = setting.map_err(|error| self.failure(error))?;
        let request = self.client.update_time_to_live().table_name(&self.table).time_to_live_specification(setting);
        let Err(error) = request.send().await else { return Ok(()) };
        let current = self.client.describe_time_to_live().table_name(&self.table).send().await;
        let is_on = current.ok().and_then(|answer| answer.time_to_live_description).is_some_and(|ttl| {
            ttl.attribute_name() == Some(EXPIRES)
                && matches!(ttl.time_to_live_status, Some(TimeToLiveStatus::Enabled | TimeToLiveStatus::Enabling))
        });
        if is_on { Ok(()) } else { Err(self.failure(describe(&error))) }
    }
}
