//! Answers that real DynamoDB and S3 give and the emulator never does, played from a script.

use std::collections::VecDeque;
use std::sync::{Arc, Mutex};

use axum::body::Bytes;
use axum::http::StatusCode;
use nightbell_store::{Commit, DynamoStore, Span, Store};
use serde_json::{Value, json};

use crate::dynamo::sdk_config;
use crate::{create, key};

type Answer = (StatusCode, String);

/// A store whose calls get these answers in turn, and the bodies of the requests that it made.
async fn scripted(answers: Vec<Answer>) -> (DynamoStore, Arc<Mutex<Vec<Bytes>>>) {
    let (answers, requests) = (Arc::new(Mutex::new(VecDeque::from(answers))), Arc::new(Mutex::new(Vec::new())));
    let seen = requests.clone();
    let server = axum::Router::new().fallback(move |body: Bytes| async move {
        seen.lock().unwrap().push(body);
        answers.lock().unwrap().pop_front().expect("more calls than the script has")
    });
    let listener = tokio::net::TcpListener::bind("127.0.0.1:0").await.unwrap();
    let config = sdk_config(&format!("http://{}", listener.local_addr().unwrap())).await;
    tokio::spawn(async { axum::serve(listener, server).await });
    (DynamoStore::new(&config, "table", Some("bucket")), requests)
}

fn ok(body: Value) -> Answer {
    (StatusCode::OK, body.to_string())
}

fn refused(exception: &str, reasons: &[&str]) -> Answer {
    let reasons: Vec<_> = reasons.iter().map(|code| json!({"Code": code})).collect();
    let body =
        json!({"__type": format!("com.amazonaws.dynamodb.v20120810#{exception}"), "CancellationReasons": reasons});
    (StatusCode::BAD_REQUEST, body.to_string())
}

fn item(name: &str, attribute: &str, value: Value) -> Value {
    json!({"p": {"S": "part/1"}, "n": {"S": name}, "f": {"N": "1"}, "v": {"S": "01"}, attribute: value})
}

#[tokio::test]
async fn contention_and_throttling_are_retried_and_only_a_rival_is_a_conflict() {
    let cancelled = |code| refused("TransactionCanceledException", &["None", code]);
    for (writes, answers, expected) in [
        (1, vec![refused("TransactionConflictException", &[]), ok(json!({}))], Some(Commit::Written)),
        (1, vec![(StatusCode::INTERNAL_SERVER_ERROR, "{}".into()), ok(json!({}))], Some(Commit::Written)),
        (2, vec![cancelled("TransactionConflict"), cancelled("ThrottlingError"), ok(json!({}))], Some(Commit::Written)),
        (2, vec![cancelled("TransactionConflict"); 4], Some(Commit::Conflict)),
        (2, vec![cancelled("ThrottlingError"); 4], None),
        (2, vec![cancelled("ValidationError")], None),
    ] {
        let (store, requests) = scripted(answers.clone()).await;
        let outcome = store.commit((0..writes).map(|n| create(&n.to_string(), "x")).collect()).await;
        assert_eq!((outcome.ok(), requests.lock().unwrap().len()), (expected, answers.len()), "{answers:?}");
    }
}

#[tokio::test]
async fn a_reader_that_finds_the_object_gone_reads_the_item_again() {
    let (store, _) = scripted(vec![
        ok(json!({"Item": item("a", "o", json!({"S": "bucket/swept"}))})),
        (StatusCode::NOT_FOUND, "<Error><Code>NoSuchKey</Code></Error>".into()),
        ok(json!({"Item": item("a", "o", json!({"S": "bucket/current"}))})),
        (StatusCode::OK, "newer".into()),
    ])
    .await;
    assert_eq!(store.get(&key("a")).await.unwrap().unwrap().body, "newer");
}

#[tokio::test]
async fn a_short_page_is_followed_with_a_consistent_read_for_the_rest() {
    let last = json!({"p": {"S": "part/1"}, "n": {"S": "a"}});
    let (store, requests) = scripted(vec![
        ok(json!({"Items": [item("a", "b", json!({"B": ""}))], "LastEvaluatedKey": last})),
        ok(json!({"Items": [item("b", "b", json!({"B": ""}))]})),
    ])
    .await;
    assert_eq!(store.list("part/1", Span { limit: Some(5), ..Span::default() }).await.unwrap().len(), 2);
    let next: Value = serde_json::from_slice(&requests.lock().unwrap()[1]).unwrap();
    assert_eq!([&next["ExclusiveStartKey"], &next["Limit"], &next["ConsistentRead"]], [&last, &json!(4), &json!(true)]);
}
