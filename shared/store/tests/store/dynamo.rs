use std::collections::HashMap;
use std::time::SystemTime;

use aws_config::retry::RetryConfig;
use aws_config::{BehaviorVersion, Region, SdkConfig};
use aws_sdk_dynamodb::config::Credentials;
use aws_sdk_dynamodb::primitives::Blob;
use aws_sdk_dynamodb::types::{AttributeValue, TimeToLiveStatus};
use nightbell_series::Timestamp;
use nightbell_store::{DynamoStore, Key, Store, Version, Write};
use serde_json::{Value, json};

use crate::{assert_holds_the_fixture, create, key, replace, written};

pub(crate) async fn sdk_config(endpoint: &str) -> SdkConfig {
    aws_config::defaults(BehaviorVersion::latest())
        .region(Region::new("us-east-1"))
        .credentials_provider(Credentials::new("test", "test", None, None, "test"))
        .retry_config(RetryConfig::standard().with_initial_backoff(std::time::Duration::from_millis(1)))
        .endpoint_url(endpoint)
        .load()
        .await
}

/// A new table and a new bucket, which share a name.
pub(crate) struct Emulated {
    config: SdkConfig,
    name: String,
    dynamodb: aws_sdk_dynamodb::Client,
    s3: aws_sdk_s3::Client,
}

impl Emulated {
    pub(crate) async fn new() -> Self {
        let endpoint = std::env::var("NIGHTBELL_TEST_AWS_ENDPOINT").expect("tests/run starts the AWS emulator");
        let config = sdk_config(&endpoint).await;
        let (dynamodb, s3) = (aws_sdk_dynamodb::Client::new(&config), aws_sdk_s3::Client::new(&config));
        let world = Self { config, name: format!("store-{:x}", Version::fresh().0), dynamodb, s3 };
        world.s3.create_bucket().bucket(&world.name).send().await.unwrap();
        world.store().create_table().await.unwrap();
        world
    }

    pub(crate) fn store(&self) -> DynamoStore {
        DynamoStore::new(&self.config, &self.name, Some(&self.name))
    }

    async fn objects(&self) -> Vec<String> {
        let listing = self.s3.list_objects_v2().bucket(&self.name).send().await.unwrap();
        listing.contents().iter().map(|object| object.key().unwrap().to_owned()).collect()
    }

    async fn put_object(&self, name: &str, body: &str) {
        self.s3.put_object().bucket(&self.name).key(name).body(Vec::from(body).into()).send().await.unwrap();
    }

    async fn put_item(&self, item: &Value) {
        self.dynamodb.put_item().table_name(&self.name).set_item(Some(attributes(item))).send().await.unwrap();
    }

    fn fixture(&self) -> Value {
        serde_json::from_str(&include_str!("../fixtures/dynamodb-v1.json").replace("NAME", &self.name)).unwrap()
    }
}

/// Reads DynamoDB's JSON, but with binary values as plain text.
fn attributes(item: &Value) -> HashMap<String, AttributeValue> {
    let attribute = |value: &Value| match (value["S"].as_str(), value["N"].as_str()) {
        (Some(text), _) => AttributeValue::S(text.into()),
        (_, Some(number)) => AttributeValue::N(number.into()),
        _ => AttributeValue::B(Blob::new(value["B"].as_str().unwrap())),
    };
    item.as_object().unwrap().iter().map(|(name, value)| (name.clone(), attribute(value))).collect()
}

fn minutes_from_now(minutes: i64) -> Timestamp {
    Timestamp::from_secs(SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs() as i64 + minutes * 60)
}

#[tokio::test]
async fn format_1_opens_even_without_the_bucket_setting() {
    let world = Emulated::new().await;
    for item in world.fixture()["items"].as_array().unwrap() {
        world.put_item(item).await;
    }
    for (name, body) in world.fixture()["objects"].as_object().unwrap() {
        world.put_object(name, body.as_str().unwrap()).await;
    }
    world.store().sweep(minutes_from_now(120)).await.unwrap();
    assert_holds_the_fixture(&DynamoStore::new(&world.config, &world.name, None)).await;
}

#[tokio::test]
async fn an_item_is_written_as_the_fixture_has_it() {
    let world = Emulated::new().await;
    let mut write = Write { expires: Some(Timestamp::from_millis(4_102_444_799_001)), ..create("", "hello") };
    write.key = Key { partition: "fixture".into(), name: "kept".into() };
    write.record.version = Version(u64::MAX - 1);
    written(&world.store(), write).await;
    let mut expected = world.fixture()["items"][0].clone();
    expected["e"] = json!({"N": "4102444800"});
    assert_eq!(world.dynamodb.scan().table_name(&world.name).send().await.unwrap().items(), [attributes(&expected)]);
}

#[tokio::test]
async fn a_newer_or_damaged_item_is_an_error_and_keeps_its_objects() {
    let world = Emulated::new().await;
    written(&world.store(), create("a", vec![0; 20_000])).await;
    for (mut item, cause) in [
        (json!({"f": {"N": "2"}}), "part/1/a has format 2"),
        (json!({"colour": {"S": "red"}}), "not written by Nightbell"),
        (json!({"f": {"N": "1"}, "v": {"S": "01"}}), "is damaged"),
    ] {
        (item["p"], item["n"]) = (json!({"S": "part/1"}), json!({"S": "a"}));
        world.put_item(&item).await;
        assert!(world.store().get(&key("a")).await.unwrap_err().0.contains(cause), "{cause}");
        assert!(world.store().sweep(minutes_from_now(120)).await.is_err());
        assert_eq!(world.objects().await.len(), 1);
    }
}

#[tokio::test]
async fn creating_the_table_again_keeps_its_records() {
    let world = Emulated::new().await;
    let record = written(&world.store(), create("a", "1")).await;
    world.store().create_table().await.unwrap();
    assert_eq!(world.store().get(&key("a")).await, Ok(Some(record)));
    let ttl = world.dynamodb.describe_time_to_live().table_name(&world.name).send().await.unwrap();
    let ttl = ttl.time_to_live_description.unwrap();
    assert_eq!((ttl.attribute_name(), ttl.time_to_live_status()), (Some("e"), Some(&TimeToLiveStatus::Enabled)));
}

#[tokio::test]
async fn a_missing_table_says_how_to_create_it() {
    let store = DynamoStore::new(&Emulated::new().await.config, "never-created", None);
    let error = store.get(&key("a")).await.unwrap_err().0;
    assert!(error.contains("never-created") && error.contains("nightbell init"), "{error}");
}

#[tokio::test]
async fn without_a_bucket_bodies_stay_inline_up_to_the_limits() {
    let world = Emulated::new().await;
    let store = DynamoStore::new(&world.config, &world.name, None);
    let record = written(&store, create("a", vec![1; 409_000])).await;
    let many = (0..11).map(|n| create(&n.to_string(), vec![1; 400_000])).collect();
    for writes in [vec![replace("a", record.version, vec![2; 410_000])], many] {
        assert!(store.commit(writes).await.unwrap_err().0.contains("--state-bucket"));
    }
    assert!(store.get(&key("a")).await == Ok(Some(record)));
}

#[tokio::test]
async fn a_sweep_takes_only_its_own_old_unreferenced_objects() {
    let world = Emulated::new().await;
    let store = world.store();
    let first = written(&store, create("a", vec![1; 20_000])).await;
    let current = written(&store, replace("a", first.version, vec![2; 20_000])).await;
    written(&store, create("deleted", vec![3; 20_000])).await;
    store.delete(&key("deleted")).await.unwrap();
    let prefix = format!("nightbell-state/us-east-1/{}", world.name);
    let strangers = ["notes.txt".into(), format!("{prefix}/notes.txt"), format!("{prefix}-2/61/61/ff")];
    for name in &strangers {
        world.put_object(name, "x").await;
    }

    store.sweep(minutes_from_now(59)).await.unwrap();
    assert_eq!(world.objects().await.len(), 6);
    store.sweep(minutes_from_now(61)).await.unwrap();
    let left = world.objects().await;
    assert!(left.len() == 4 && strangers.iter().all(|name| left.contains(name)), "{left:?}");
    assert!(store.get(&key("a")).await == Ok(Some(current)));
}

#[tokio::test]
async fn a_lost_object_is_an_error_and_not_an_absent_record() {
    let world = Emulated::new().await;
    written(&world.store(), create("a", vec![1; 20_000])).await;
    world.s3.delete_object().bucket(&world.name).key(&world.objects().await[0]).send().await.unwrap();
    assert!(world.store().get(&key("a")).await.unwrap_err().0.contains("NoSuchKey"));
}
