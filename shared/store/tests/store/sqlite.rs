use std::path::{Path, PathBuf};
use std::sync::{Arc, Barrier};

use futures::future::join_all;
use nightbell_series::Timestamp;
use nightbell_store::{Commit, Span, SqliteStore, Store, Write};
use tempfile::TempDir;

use crate::{assert_holds_the_fixture, contract, create, key, written};

const FIXTURE: &str = include_str!("../fixtures/sqlite-v1.sql");

fn new_path() -> (TempDir, PathBuf) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("state.db");
    (folder, path)
}

fn run_sql(path: &Path, sql: &str) -> rusqlite::Connection {
    let connection = rusqlite::Connection::open(path).unwrap();
    connection.execute_batch(sql).unwrap();
    connection
}

#[tokio::test]
async fn format_1_opens() {
    let (_folder, path) = new_path();
    run_sql(&path, FIXTURE);
    assert_holds_the_fixture(&SqliteStore::open(&path).unwrap()).await;
}

#[test]
fn a_newer_or_foreign_file_is_refused_and_left_alone() {
    let (folder, newer) = new_path();
    let (foreign, text) = (folder.path().join("other.db"), folder.path().join("rules.yml"));
    run_sql(&newer, &format!("{FIXTURE} PRAGMA user_version = 2;"));
    run_sql(&foreign, "CREATE TABLE customers (name TEXT)");
    std::fs::write(&text, "groups: []\n").unwrap();
    for (path, cause) in [(newer, "has format 2"), (foreign, "not a Nightbell state"), (text, "not a Nightbell state")]
    {
        let before = std::fs::read(&path).unwrap();
        let error = SqliteStore::open(&path).err().unwrap().0;
        assert!(error.contains(cause) && error.contains(path.to_str().unwrap()), "{error}");
        assert_eq!(std::fs::read(&path).unwrap(), before);
    }
}

#[test]
fn a_missing_folder_is_explained() {
    let (_folder, path) = new_path();
    assert!(SqliteStore::open(&path.join("state.db")).err().unwrap().0.contains("check that its folder exists"));
}

#[tokio::test]
async fn stores_that_race_to_create_one_file_then_share_it() {
    for _ in 0..5 {
        let (_folder, path) = new_path();
        let start = Barrier::new(4);
        let open = || {
            start.wait();
            Arc::new(SqliteStore::open(&path).unwrap()) as Arc<dyn Store>
        };
        let stores = std::thread::scope(|scope| [(); 4].map(|()| scope.spawn(open)).map(|open| open.join().unwrap()));
        contract::race(stores.into()).await;
    }
}

#[tokio::test]
async fn a_held_lock_delays_writes_but_neither_reads_nor_the_runtime() {
    let (_folder, path) = new_path();
    let store = SqliteStore::open(&path).unwrap();
    let other_process = run_sql(&path, "BEGIN IMMEDIATE");
    // Both run on this one thread, so the lock is never released if the commit blocks it.
    let release = async {
        assert_eq!(store.get(&key("a")).await, Ok(None));
        other_process.execute_batch("COMMIT").unwrap();
    };
    let (record, ()) = tokio::join!(written(&store, create("a", "1")), release);
    drop(store);
    assert_eq!(SqliteStore::open(&path).unwrap().get(&key("a")).await, Ok(Some(record)));
}

#[tokio::test]
async fn commits_that_share_a_transaction_keep_their_own_outcomes_and_expire() {
    let (_folder, path) = new_path();
    let store = SqliteStore::open(&path).unwrap();
    let expires = Some(Timestamp::from_secs(100));
    let commits = (0..5000).map(|n| store.commit(vec![Write { expires, ..create(&(n / 2).to_string(), "x") }]));
    for pair in join_all(commits).await.chunks(2) {
        assert!(pair.contains(&Ok(Commit::Written)) && pair.contains(&Ok(Commit::Conflict)), "{pair:?}");
    }
    for (now, left) in [(100, 2500), (101, 0)] {
        store.sweep(Timestamp::from_secs(now)).await.unwrap();
        assert_eq!(store.list("part/1", Span::default()).await.unwrap().len(), left);
    }
}
