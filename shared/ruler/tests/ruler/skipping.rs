//! What reconciliation makes of the files that lie beside rules.

use std::fs;
use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering};

use async_trait::async_trait;
use nightbell_ruler::{Error, FolderSource, ListedFile, ReconcileOptions, RuleSource, SourceFile, reconcile};
use nightbell_rules::LoadOptions;
use nightbell_series::{Duration, Timestamp};
use nightbell_store::{Commit, SqliteStore};

const RULES: &str = "groups: [{name: g, rules: [{alert: A, expr: up == 0}]}]";
const SERVICE: &str = "apiVersion: v1\nkind: Service\nmetadata: {name: shop}\n";

struct Counting(FolderSource, Arc<AtomicUsize>);

#[async_trait]
impl RuleSource for Counting {
    fn root(&self) -> &str {
        self.0.root()
    }

    async fn list(&self) -> Result<Vec<ListedFile>, Error> {
        self.0.list().await
    }

    async fn read(&self, name: &str) -> Result<Option<SourceFile>, Error> {
        self.1.fetch_add(1, Ordering::Relaxed);
        self.0.read(name).await
    }

    async fn replace(&self, name: &str, expected: Option<&str>, bytes: Option<&[u8]>) -> Result<Commit, Error> {
        self.0.replace(name, expected, bytes).await
    }
}

struct World {
    folder: tempfile::TempDir,
    store: SqliteStore,
    reads: Arc<AtomicUsize>,
}

impl World {
    fn with(text: &str) -> Self {
        let (folder, store) = (tempfile::tempdir().unwrap(), SqliteStore::in_memory().unwrap());
        let world = Self { folder, store, reads: Arc::default() };
        world.write(text);
        world
    }

    fn write(&self, text: &str) {
        fs::write(self.folder.path().join("a.yml"), text).unwrap();
    }

    /// How many groups run, and the problems of the files that are rejected.
    async fn reconcile(&self, path: &str) -> (usize, String) {
        let source = Counting(FolderSource::new(&self.folder.path().join(path)).unwrap(), self.reads.clone());
        let options = ReconcileOptions { load: LoadOptions::default(), grace: Duration::ZERO, spread: false };
        let done = reconcile(&self.store, &[Arc::new(source)], &options, Timestamp::from_secs(600)).await.unwrap();
        assert_eq!(done.failures, []);
        let running = done.groups.iter().filter(|group| !group.draining).count();
        (running, done.rejected.into_iter().flat_map(|rejection| rejection.problems).collect())
    }
}

#[tokio::test]
async fn a_skipped_file_is_read_once_and_again_when_it_changes() {
    let world = World::with(SERVICE);
    for _ in 0..3 {
        assert_eq!(world.reconcile(".").await, (0, String::new()));
    }
    assert_eq!(world.reads.load(Ordering::Relaxed), 1);
    world.write(&format!("{SERVICE}---\n{RULES}"));
    assert_eq!(world.reconcile(".").await, (1, String::new()));
}

#[tokio::test]
async fn rules_outlast_a_file_that_is_cut_down_to_something_else() {
    let world = World::with(&format!("{SERVICE}---\n{RULES}"));
    world.reconcile(".").await;
    for rest in [SERVICE, "rule_files: [a.yml]"] {
        world.write(rest);
        for _ in 0..2 {
            let (running, problems) = world.reconcile(".").await;
            assert!(running == 1 && problems.contains("the file had rules"), "{running} {problems}");
        }
    }
    assert_eq!(world.reads.load(Ordering::Relaxed), 3);
    fs::rename(world.folder.path().join("a.yml"), world.folder.path().join("b.yml")).unwrap();
    assert_eq!(world.reconcile(".").await, (0, String::new()));
}

#[tokio::test]
async fn a_file_that_never_loaded_is_no_longer_rejected_once_it_is_something_else() {
    let world = World::with("kind: [");
    assert!(world.reconcile(".").await.1.contains("invalid YAML"));
    world.write(SERVICE);
    assert_eq!(world.reconcile(".").await, (0, String::new()));
}

#[tokio::test]
async fn the_same_file_is_rejected_when_named_and_skipped_when_found() {
    let world = World::with(SERVICE);
    for _ in 0..2 {
        assert_eq!(world.reconcile(".").await, (0, String::new()));
        assert!(world.reconcile("a.yml").await.1.contains("expected the kind"));
    }
}
