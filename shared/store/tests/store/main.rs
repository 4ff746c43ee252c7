//! One contract over both stores, then what is particular to each. DynamoDB and S3 are the emulator's.

mod contract;
mod dynamo;
mod dynamo_faults;
mod sqlite;

use nightbell_store::{Commit, Expect, Key, Record, Span, Store, Version, Write};

fn key(name: &str) -> Key {
    Key { partition: "part/1".into(), name: name.into() }
}

fn create(name: &str, body: impl Into<Vec<u8>>) -> Write {
    let record = Record { version: Version::fresh(), body: body.into().into() };
    Write { key: key(name), expect: Expect::Absent, record, expires: None }
}

fn replace(name: &str, read: Version, body: impl Into<Vec<u8>>) -> Write {
    Write { expect: Expect::Version(read), ..create(name, body) }
}

async fn written(store: &dyn Store, write: Write) -> Record {
    assert_eq!(store.commit(vec![write.clone()]).await, Ok(Commit::Written));
    write.record
}

async fn assert_holds_the_fixture(store: &dyn Store) {
    let record = |version, body: &'static str| Record { version: Version(version), body: body.into() };
    let expected = vec![("kept".into(), record(u64::MAX - 1, "hello")), ("lapsing".into(), record(7, "world"))];
    assert_eq!(store.list("fixture", Span::default()).await, Ok(expected));
}
