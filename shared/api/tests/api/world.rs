//! Rule files in a folder, ticks at chosen times, and the router over what they store.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex};

use async_trait::async_trait;
use axum::body::{Body, to_bytes};
use axum::response::Response;
use http::Request;
use nightbell_api::{ApiOptions, router};
use nightbell_remote::{Aws, Channel, ChannelError, Message, Querier, QueryError};
use nightbell_ruler::{
    Clock, Config, FolderSource, Reader, ReconcileOptions, Remotes, RuleSource, Ruler, Slot, reconcile,
};
use nightbell_series::{Duration, Labels, RangeSeries, Sample, Timestamp};
use nightbell_store::{Commit, Key, Record, Span, SqliteStore, Store, StoreError, Write};
use serde_json::Value;
use tempfile::TempDir;
use tower::ServiceExt;

pub(crate) const DAY: Duration = Duration::from_mins(24 * 60);

/// SQLite, with a count of reads and ways to fail.
pub(crate) struct Watched {
    pub(crate) inner: SqliteStore,
    pub(crate) reads: AtomicUsize,
    pub(crate) down: AtomicBool,
    /// History writes report a failure; `Some(true)` makes them all the same.
    pub(crate) history_fault: Mutex<Option<bool>>,
}

impl Watched {
    fn read(&self) -> Result<(), StoreError> {
        self.reads.fetch_add(1, Relaxed);
        if self.down.load(Relaxed) { Err(StoreError("the store is down".into())) } else { Ok(()) }
    }
}

#[async_trait]
impl Store for Watched {
    async fn get(&self, key: &Key) -> Result<Option<Record>, StoreError> {
        self.read()?;
        self.inner.get(key).await
    }

    async fn commit(&self, writes: Vec<Write>) -> Result<Commit, StoreError> {
        let fault = self.history_fault.lock().unwrap().filter(|_| writes[0].key.partition.starts_with("history"));
        let Some(written) = fault else { return self.inner.commit(writes).await };
        if written {
            _ = self.inner.commit(writes).await?;
        }
        Err(StoreError("timed out".into()))
    }

    async fn delete(&self, key: &Key) -> Result<(), StoreError> {
        self.inner.delete(key).await
    }

    async fn list(&self, partition: &str, span: Span) -> Result<Vec<(String, Record)>, StoreError> {
        self.read()?;
        self.inner.list(partition, span).await
    }

    async fn sweep(&self, now: Timestamp) -> Result<(), StoreError> {
        self.inner.sweep(now).await
    }
}

/// Answers every query with this many series, or fails for `None`.
struct Hosts(Option<usize>);

#[async_trait]
impl Querier for Hosts {
    async fn instant(&self, _: &str, _: Timestamp) -> Result<Vec<Sample>, QueryError> {
        let hosts = 0..self.0.ok_or(QueryError("the querier is down".into()))?;
        Ok(hosts.map(|host| Sample::new(Labels::from_pairs([("host", host.to_string())]), 1.0)).collect())
    }

    async fn range(&self, _: &str, _: Timestamp, _: Timestamp, _: Duration) -> Result<Vec<RangeSeries>, QueryError> {
        Ok(Vec::new())
    }
}

struct Pager;

#[async_trait]
impl Channel for Pager {
    async fn send(&self, _: &Message<'_>) -> Result<(), ChannelError> {
        Ok(())
    }
}

pub(crate) struct World {
    pub(crate) store: Arc<Watched>,
    pub(crate) options: ApiOptions,
    pub(crate) now: Timestamp,
    folder: TempDir,
}

impl World {
    pub(crate) fn new(config: &str) -> Self {
        let (reads, down, history_fault) = Default::default();
        let store = Arc::new(Watched { inner: SqliteStore::in_memory().unwrap(), reads, down, history_fault });
        let reader = Arc::new(Reader::new(store.clone(), None));
        let options = ApiOptions::new(Arc::new(Config::parse(config).unwrap()), reader, Aws::from_env());
        Self { store, options, now: Clock::system().now(), folder: TempDir::new().unwrap() }
    }

    /// Makes this the one rule file, and ticks nothing.
    pub(crate) async fn load(&self, groups: &str) {
        std::fs::write(self.folder.path().join("rules.yaml"), format!("groups: [{groups}]")).unwrap();
        let sources: [Arc<dyn RuleSource>; 1] = [Arc::new(FolderSource::new(self.folder.path()).unwrap())];
        let mut options = ReconcileOptions::new(&self.options.config);
        options.load.channels = None;
        let reconciled = reconcile(&*self.store, &sources, &options, self.now).await.unwrap();
        assert_eq!((reconciled.rejected, reconciled.failures), (vec![], vec![]));
    }

    /// Evaluates every group, `ago` before the world began.
    pub(crate) async fn tick(&self, ago: Duration, hosts: Option<usize>) {
        let mut remotes = Remotes::only(Arc::new(Hosts(hosts)));
        remotes.channels.insert("pager".into(), Arc::new(Pager));
        let ruler = Ruler::with_remotes(&self.options.config, self.store.clone(), remotes, Clock::system());
        for group in Reader::new(self.store.clone(), None).snapshot(|_, _| true).await.unwrap().groups {
            ruler.tick(&group.id, Slot::Exactly(self.now - ago).into()).await.unwrap();
        }
    }

    pub(crate) async fn send(&self, path: &str, encoding: &str) -> Response {
        let request = Request::get(format!("/api/v1/{path}")).header("accept-encoding", encoding);
        router(self.options.clone()).unwrap().oneshot(request.body(Body::empty()).unwrap()).await.unwrap()
    }

    pub(crate) async fn get(&self, path: &str) -> (u16, Value) {
        let response = self.send(path, "identity").await;
        let status = response.status().as_u16();
        (status, serde_json::from_slice(&to_bytes(response.into_body(), usize::MAX).await.unwrap()).unwrap())
    }

    pub(crate) async fn data(&self, path: &str) -> Value {
        let (status, mut body) = self.get(path).await;
        assert_eq!(status, 200, "{body}");
        body["data"].take()
    }

    /// The list `field` of each page. `path` has a query.
    pub(crate) async fn pages(&self, path: &str, field: &str) -> Vec<Vec<Value>> {
        let (mut pages, mut token) = (Vec::new(), Some(String::new()));
        while let Some(next) = token {
            let mut data = self.data(&format!("{path}&next_token={next}")).await;
            token = data["nextToken"].as_str().map(str::to_owned);
            pages.push(std::mem::take(data[field].as_array_mut().unwrap()));
        }
        pages
    }
}

/// One field of each item of a list.
pub(crate) fn each(list: &Value, pointer: &str) -> Value {
    list.as_array().unwrap().iter().map(|item| item.pointer(pointer).cloned().unwrap_or_default()).collect()
}
