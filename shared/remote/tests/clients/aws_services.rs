//! Secrets Manager, SSM, STS and SNS on the emulator, and their faults on a fake.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};
use std::time::{Duration, SystemTime};

use aws_credential_types::provider::{ProvideCredentials, SharedCredentialsProvider, future};
use nightbell_remote::{Aws, Channel, ChannelError, HttpQuerier, Message, Secret, channel};
use nightbell_series::Labels;
use serde_json::{Value, json};

use crate::authentication::assert_botocore_agrees;
use crate::fake::{Fake, NO_SERIES, reply};
use crate::fixtures::{ask, assert_mentions, aws_at, endpoint, firing, labels, message, numbered, yaml};
use crate::servers::{boto3, emulator_url};

fn unique_name() -> String {
    format!("nightbell-{:x}", fastrand::u64(..))
}

#[tokio::test]
async fn secrets_and_parameters_are_read_by_name_arn_and_key() {
    let (aws, name) = (aws_at(&emulator_url()), unique_name());
    let script = r#"
secrets = client('secretsmanager')
result = secrets.create_secret(Name=given, SecretString='{"password": "é", "pin": 42}')['ARN']
secrets.create_secret(Name=given + '-binary', SecretBinary=b'bytes\n')
client('ssm').put_parameter(Name='/' + given, Value='parameter', Type='SecureString')"#;
    let arn = boto3(script, &json!(name));
    let read = async |text: &str| yaml::<Secret>(&text.replace("NAME", &name)).get(&aws).await.map_err(String::from);

    assert_eq!(Secret::secrets_manager(&name).get(&aws).await.unwrap(), r#"{"password": "é", "pin": 42}"#);
    assert_eq!(Secret::ssm(format!("/{name}")).get(&aws).await.unwrap(), "parameter");
    assert_eq!(read(&format!("{{secrets_manager: {arn}, key: password}}")).await.unwrap(), "é");
    assert_eq!(read("{secrets_manager: NAME, key: pin}").await.unwrap(), "42");
    assert_eq!(read("{secrets_manager: NAME-binary}").await.unwrap(), "bytes");
    for (reference, cause) in [
        ("{secrets_manager: NAME, key: other}", "no text under that key"),
        ("{secrets_manager: NAME-binary, key: a}", "not JSON"),
        ("{secrets_manager: NAME-missing}", "ResourceNotFoundException"),
        ("{ssm: /NAME-missing}", "ParameterNotFound"),
    ] {
        assert_mentions(&read(reference).await.unwrap_err(), cause);
    }
}

#[tokio::test]
async fn a_rotated_secret_fails_no_call() {
    let name = unique_name();
    boto3("client('secretsmanager').create_secret(Name=given, SecretString='old')", &json!(name));
    let mut wanted = ["Bearer old"].into_iter();
    let store = Fake::start(move |seen| {
        reply(if seen.header("authorization") == wanted.next().unwrap_or("Bearer new") { 200 } else { 401 }, NO_SERIES)
    })
    .await;
    let config = endpoint(&store.url, &format!("bearer_token: {{secrets_manager: {name}}}"));
    let querier = HttpQuerier::new(&config, &aws_at(&emulator_url())).unwrap();

    ask(&querier).await.unwrap();
    boto3("client('secretsmanager').put_secret_value(SecretId=given, SecretString='new')", &json!(name));
    ask(&querier).await.unwrap();
}

#[tokio::test]
async fn a_secret_is_cached_survives_an_outage_and_is_signed_for_its_own_region() {
    let mut answers = [(400, r#"{"__type":"ThrottlingException"}"#), (200, r#"{"SecretString":"token"}"#)].into_iter();
    let source =
        Fake::start(move |_| answers.next().map_or(reply(404, ""), |(status, body)| reply(status, body))).await;
    let mut statuses = [200, 200, 403].into_iter();
    let store = Fake::start(move |_| reply(statuses.next().unwrap_or(200), NO_SERIES)).await;
    let fields = "bearer_token: {secrets_manager: 'arn:aws:secretsmanager:eu-north-1:123456789012:secret:a'}";
    let querier = HttpQuerier::new(&endpoint(&store.url, fields), &aws_at(&source.url)).unwrap();

    for _ in 0..4 {
        ask(&querier).await.unwrap();
    }
    assert!(store.take().iter().all(|seen| seen.header("authorization") == "Bearer token"));
    let mut calls = source.take();
    assert_eq!(calls.len(), 3, "throttled, read, and read again after the 403");
    assert_botocore_agrees(&[(calls.remove(1), "eu-north-1", "secretsmanager")]);
}

#[tokio::test]
async fn credentials_are_fetched_once_for_all_endpoints() {
    #[derive(Debug)]
    struct Counting(Arc<AtomicUsize>);
    impl ProvideCredentials for Counting {
        fn provide_credentials<'a>(&'a self) -> future::ProvideCredentials<'a>
        where
            Self: 'a,
        {
            self.0.fetch_add(1, Ordering::SeqCst);
            let expiry = Some(SystemTime::now() + Duration::from_secs(3600));
            future::ProvideCredentials::ready(Ok(aws_credential_types::Credentials::new(
                "a", "b", None, expiry, "tests",
            )))
        }
    }
    let (fake, fetches) = (Fake::always(200, NO_SERIES).await, Arc::default());
    let provider = SharedCredentialsProvider::new(Counting(Arc::clone(&fetches)));
    let aws = Aws::from_config(aws_at(&fake.url).config().await.to_builder().credentials_provider(provider).build());
    for _ in 0..3 {
        ask(&HttpQuerier::new(&endpoint(&fake.url, "flavor: amp"), &aws).unwrap()).await.unwrap();
    }
    assert_eq!(fetches.load(Ordering::SeqCst), 1);
}

#[tokio::test]
async fn an_assumed_role_signs_with_its_own_credentials() {
    let script = "result = client('iam').create_role(RoleName=given, AssumeRolePolicyDocument=json.dumps({'Version': \
        '2012-10-17', 'Statement': [{'Effect': 'Allow', 'Principal': {'AWS': '*'}, 'Action': 'sts:AssumeRole'}]}))\
        ['Role']['Arn']";
    let (role, fake) = (boto3(script, &json!(unique_name())), Fake::always(200, NO_SERIES).await);
    let config = endpoint(&fake.url, &format!("sigv4: {{role_arn: {role}, external_id: shared}}"));
    let querier = HttpQuerier::new(&config, &aws_at(&emulator_url())).unwrap();
    ask(&querier).await.unwrap();
    ask(&querier).await.unwrap();
    let seen = fake.take();
    assert_mentions(seen[0].header("authorization"), "Credential=ASIA");
    assert_eq!(seen[0].header("x-amz-security-token"), seen[1].header("x-amz-security-token"));
}

fn sns(topic: &str, format: &str, url: &str) -> Arc<dyn Channel> {
    let config = yaml(&format!("sns: {{topic_arn: '{topic}', format: {format}}}"));
    channel("ops", &config, Labels::default(), "", &aws_at(url)).unwrap()
}

/// Sends messages to a new topic and returns the notifications that a subscribed queue gets.
async fn through_a_topic(suffix: &str, format: &str, messages: &[Message<'_>]) -> Vec<Value> {
    let subscribe = "
fifo, sns, sqs = given.endswith('.fifo'), client('sns'), client('sqs')
topic = sns.create_topic(Name=given, Attributes={'FifoTopic': 'true'} if fifo else {})['TopicArn']
queue = sqs.create_queue(QueueName=given, Attributes={'FifoQueue': 'true'} if fifo else {})['QueueUrl']
arn = sqs.get_queue_attributes(QueueUrl=queue, AttributeNames=['QueueArn'])['Attributes']['QueueArn']
sns.subscribe(TopicArn=topic, Protocol='sqs', Endpoint=arn)
result = [topic, queue]";
    let made = boto3(subscribe, &json!(unique_name() + suffix));
    let channel = sns(made[0].as_str().unwrap(), format, &emulator_url());
    for message in messages {
        channel.send(message).await.unwrap();
    }
    let receive = "
answer = client('sqs').receive_message(QueueUrl=given, MaxNumberOfMessages=10, WaitTimeSeconds=10)
result = [json.loads(message['Body']) for message in answer['Messages']]";
    serde_json::from_value(boto3(receive, &made[1])).unwrap()
}

#[tokio::test]
async fn a_large_message_reaches_a_queue_within_the_limits() {
    let (sets, annotations) = (numbered("alertname=A", 200), labels(&format!("summary=\u{0}{}", "é".repeat(1000))));
    let (alerts, rule) = (firing(&sets, &annotations), format!("Über\n{}", "long".repeat(40)));
    let received = through_a_topic("", "text", &[Message { more_resolved: 5, ..message(&rule, &alerts) }]).await;

    let (subject, text) = (received[0]["Subject"].as_str().unwrap(), received[0]["Message"].as_str().unwrap());
    assert!(subject.starts_with("[FIRING:200, RESOLVED:5] ?ber?long") && subject.len() < 100, "{subject}");
    assert!((100 << 10..=120 << 10).contains(&text.len()) && !text.contains('\0'));
    let left_out = 200 - text.matches("Firing since").count();
    assert_mentions(text, &format!("{} more not shown: {left_out} firing, 5 resolved.", left_out + 5));
    let attributes = &received[0]["MessageAttributes"];
    assert_eq!((&attributes["key"]["Value"], &attributes["status"]["Value"]), (&json!("00c0ffee"), &json!("firing")));
}

#[tokio::test]
async fn a_fifo_topic_drops_a_repeat_and_keeps_the_order() {
    let (sets, none) = (numbered("alertname=Disk full", 1), Labels::default());
    let alerts = firing(&sets, &none);
    let fired = message("Disk full", &alerts);
    let resolved = Message { key: "02", firing: &[], resolved: &alerts, ..fired };
    let received = through_a_topic(".fifo", "json", &[fired, fired, resolved]).await;
    let status =
        |sent: &Value| serde_json::from_str::<Value>(sent["Message"].as_str().unwrap()).unwrap()["status"].take();
    assert_eq!(received.iter().map(status).collect::<Vec<_>>(), ["firing", "resolved"]);
}

#[tokio::test]
async fn only_an_objection_to_the_message_is_a_refusal() {
    let topic = "arn:aws:sns:us-east-1:000000000000:missing";
    let missing = sns(topic, "text", &emulator_url()).send(&message("A", &[])).await;
    assert!(matches!(&missing, Err(ChannelError::Failed(text)) if text.contains("NotFound")), "{missing:?}");

    for (status, code, reason, refused) in [
        (400, "InvalidParameter", "Invalid parameter: Message too long", true),
        (400, "InvalidParameter", "Invalid parameter: TopicArn", false),
        (400, "KMSDisabled", "The key for this message is disabled", false),
        (400, "Throttling", "Rate exceeded", false),
        (200, "None", "An answer with no message ID", false),
    ] {
        let fake =
            Fake::always(status, &format!("<Error><Code>{code}</Code><Message>{reason}</Message></Error>")).await;
        let error = sns(topic, "text", &fake.url).send(&message("A", &[])).await.unwrap_err();
        assert_eq!(matches!(error, ChannelError::Refused(_)), refused, "{error}");
        assert_mentions(&error.to_string(), &format!("{code}: {reason}"));
    }
}
