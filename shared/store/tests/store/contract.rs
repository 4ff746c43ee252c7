use std::sync::Arc;

use futures::future::join_all;
use nightbell_series::Timestamp;
use nightbell_store::{Commit, Key, MAX_WRITES, Span, SqliteStore, Store, Version, Write};

use crate::dynamo::Emulated;
use crate::{create, key, replace, written};

macro_rules! on_every_store {
    ($($case:ident),* $(,)?) => {$(
        mod $case {
            use super::*;

            #[tokio::test]
            async fn memory() {
                $case(Arc::new(SqliteStore::in_memory().unwrap())).await;
            }

            #[tokio::test]
            async fn sqlite() {
                let folder = tempfile::tempdir().unwrap();
                $case(Arc::new(SqliteStore::open(&folder.path().join("state.db")).unwrap())).await;
            }

            #[tokio::test]
            async fn dynamodb() {
                $case(Arc::new(Emulated::new().await.store())).await;
            }
        }
    )*};
}

on_every_store!(
    a_write_happens_only_if_its_condition_holds,
    a_retry_of_a_write_that_succeeded_succeeds,
    a_transaction_makes_all_its_writes_or_none,
    racing_writers_lose_no_update,
    a_span_selects_and_orders_names,
    a_listing_goes_past_one_page,
    bodies_of_any_size_come_back,
    deleting_twice_is_no_error,
    a_malformed_commit_is_refused,
    a_sweep_keeps_what_has_not_expired,
);

async fn a_write_happens_only_if_its_condition_holds(store: Arc<dyn Store>) {
    assert_eq!(store.commit(vec![replace("a", Version(1), "x")]).await, Ok(Commit::Conflict));
    assert_eq!(store.get(&key("a")).await, Ok(None));
    let first = written(&*store, create("a", "1")).await;
    assert_eq!(store.commit(vec![create("a", "x")]).await, Ok(Commit::Conflict));
    let second = written(&*store, replace("a", first.version, "2")).await;
    assert_eq!(store.commit(vec![replace("a", first.version, "x")]).await, Ok(Commit::Conflict));
    assert_eq!(store.get(&key("a")).await, Ok(Some(second)));
}

async fn a_retry_of_a_write_that_succeeded_succeeds(store: Arc<dyn Store>) {
    let creation = create("a", "1");
    let update = replace("a", creation.record.version, vec![2; 50_000]);
    let both = vec![replace("a", update.record.version, "3"), create("b", "4")];
    for writes in [vec![creation.clone()], vec![update], both] {
        for _ in 0..2 {
            assert_eq!(store.commit(writes.clone()).await, Ok(Commit::Written));
            assert_eq!(store.get(&key("a")).await.unwrap().as_ref(), Some(&writes[0].record));
        }
    }
    assert_eq!(store.commit(vec![creation]).await, Ok(Commit::Conflict), "a late retry must not undo newer writes");
}

async fn a_transaction_makes_all_its_writes_or_none(store: Arc<dyn Store>) {
    let held = written(&*store, create("held", "1")).await;
    let with = |last| (1..MAX_WRITES).map(|n| create(&format!("new-{n}"), "x")).chain([last]).collect();
    assert_eq!(store.commit(with(create("held", "2"))).await, Ok(Commit::Conflict));
    assert_eq!(store.list("part/1", Span::default()).await, Ok(vec![("held".into(), held.clone())]));
    assert_eq!(store.commit(with(replace("held", held.version, "2"))).await, Ok(Commit::Written));
    assert_eq!(store.list("part/1", Span::default()).await.unwrap().len(), MAX_WRITES);
    assert_eq!(store.commit(Vec::new()).await, Ok(Commit::Written));
}

async fn racing_writers_lose_no_update(store: Arc<dyn Store>) {
    race(vec![store; 16]).await;
}

/// Each writer appends its number to one record three times. The odd ones also log each append, in a transaction.
pub(crate) async fn race(stores: Vec<Arc<dyn Store>>) {
    let writers = stores.iter().zip(0u8..).map(|(store, writer)| async move {
        let mut appended = 0;
        while appended < 3 {
            let mut writes = vec![match store.get(&key("shared")).await.unwrap() {
                Some(read) => replace("shared", read.version, [&read.body[..], &[writer]].concat()),
                None => create("shared", [writer]),
            }];
            tokio::task::yield_now().await;
            if writer % 2 == 1 {
                writes.push(create(&format!("log-{}", Version::fresh().0), "x"));
            }
            appended += usize::from(store.commit(writes).await.unwrap() == Commit::Written);
        }
    });
    join_all(writers).await;
    let mut appends = stores[0].get(&key("shared")).await.unwrap().unwrap().body.to_vec();
    appends.sort_unstable();
    assert_eq!(appends, (0..stores.len() as u8).flat_map(|writer| [writer; 3]).collect::<Vec<_>>());
    assert_eq!(stores[0].list("part/1", Span::default()).await.unwrap().len(), 1 + stores.len() / 2 * 3);
}

async fn a_span_selects_and_orders_names(store: Arc<dyn Store>) {
    let elsewhere = Write { key: Key { partition: "part/10".into(), name: "b".into() }, ..create("", "x") };
    let writes = ["c", "a", "Z", "~", "b"].map(|name| create(name, name)).into_iter().chain([elsewhere]);
    assert_eq!(store.commit(writes.collect()).await, Ok(Commit::Written));
    for (from, to, descending, limit, expected) in [
        (None, None, false, None, "Zabc~"),
        (Some("b"), None, false, None, "bc~"),
        (None, Some("b"), false, None, "Zab"),
        (Some("a"), Some("c"), true, None, "cba"),
        (Some("b"), Some("b"), false, None, "b"),
        (None, None, true, Some(2), "~c"),
        (Some(""), None, false, Some(usize::MAX), "Zabc~"),
        (None, None, false, Some(0), ""),
        (Some("c"), Some("a"), false, None, ""),
        (None, Some(""), false, None, ""),
    ] {
        let span = Span { from: from.map(Into::into), to: to.map(Into::into), descending, limit };
        let listed = store.list("part/1", span.clone()).await.unwrap();
        assert!(listed.iter().all(|(name, record)| record.body == *name));
        assert_eq!(listed.into_iter().map(|(name, _)| name).collect::<String>(), expected, "{span:?}");
    }
}

async fn a_listing_goes_past_one_page(store: Arc<dyn Store>) {
    let names: Vec<_> = (0..160).map(|n| format!("{n:03}")).collect();
    for batch in names.chunks(80) {
        let writes = batch.iter().map(|name| create(name, vec![0; 16_000])).collect();
        assert_eq!(store.commit(writes).await, Ok(Commit::Written));
    }
    for limit in [None, Some(100)] {
        let listed = store.list("part/1", Span { limit, ..Span::default() }).await.unwrap();
        assert_eq!(listed.into_iter().map(|(name, _)| name).collect::<Vec<_>>(), names[..limit.unwrap_or(160)]);
    }
}

async fn bodies_of_any_size_come_back(store: Arc<dyn Store>) {
    let mut last = written(&*store, create("a", "")).await;
    for size in [16_384, 16_385, 5_000_000, 0, 500_000] {
        last = written(&*store, replace("a", last.version, (0..size).map(|n| n as u8).collect::<Vec<_>>())).await;
        assert!(store.get(&key("a")).await.unwrap().as_ref() == Some(&last), "{size} bytes");
    }
    assert!(store.list("part/1", Span::default()).await.unwrap() == [("a".into(), last)]);
}

async fn deleting_twice_is_no_error(store: Arc<dyn Store>) {
    written(&*store, create("a", "1")).await;
    for _ in 0..2 {
        store.delete(&key("a")).await.unwrap();
        assert_eq!(store.get(&key("a")).await, Ok(None));
    }
}

async fn a_malformed_commit_is_refused(store: Arc<dyn Store>) {
    for (writes, cause) in [
        ((0..=MAX_WRITES).map(|n| create(&n.to_string(), "x")).collect(), "101 writes"),
        (vec![create("a", "1"), create("a", "2")], "part/1/a twice"),
        (vec![create("", "1")], "empty part"),
    ] {
        assert!(store.commit(writes).await.unwrap_err().0.contains(cause), "{cause}");
    }
    assert_eq!(store.list("part/1", Span::default()).await, Ok(Vec::new()));
}

async fn a_sweep_keeps_what_has_not_expired(store: Arc<dyn Store>) {
    let expires = Some(Timestamp::from_secs(4_000_000_000));
    written(&*store, Write { expires, ..create("later", vec![1; 50_000]) }).await;
    written(&*store, create("never", "x")).await;
    store.sweep(Timestamp::from_secs(3_999_999_999)).await.unwrap();
    assert_eq!(store.list("part/1", Span::default()).await.unwrap().len(), 2);
}
