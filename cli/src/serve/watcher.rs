//! Follows the rule files and the configuration, and keeps the schedule and the routes in line with them.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use nightbell_api::ApiOptions;
use nightbell_ruler::{Clock, Config, Error, ListedFile, Reader, ReconcileOptions, Reconciled, Ruler, reconcile, tidy};
use nightbell_series::Timestamp;
use tokio::sync::{Notify, watch};
use tokio::time::{Instant, timeout};

use super::metrics::Metrics;
use super::rounds::{Rounds, Standing};
use super::schedule::Schedule;
use super::steady_clock::SteadyClock;
use super::unheard::Unheard;
use crate::failure::Failure;
use crate::output::counted;
use crate::session::{Session, problems, unread};

const FOLDER_POLL: Duration = Duration::from_secs(1);
/// A listing of a bucket costs money.
const BUCKET_POLL: Duration = Duration::from_secs(10);
/// How often to reconcile although no file changed: for what a peer did, and for deleted groups that have finished.
const RECONCILE_EVERY: Duration = Duration::from_secs(60);
const RETRY_AFTER: Duration = Duration::from_secs(5);
const CLEAN_UP_EVERY: Duration = Duration::from_secs(3600);

pub(super) struct Watcher {
    session: Session,
    reader: Arc<Reader>,
    metrics: Arc<Metrics>,
    schedule: Schedule,
    routes: watch::Sender<Router>,
    reload: Arc<Notify>,
    listings: Vec<Option<Vec<ListedFile>>>,
    problems: Vec<String>,
    clock: SteadyClock,
    standing: watch::Sender<Standing>,
    /// Why the configuration in use is not the newest.
    refused_config: Option<String>,
    unheard: Unheard,
}

fn pause_after(reconciled: &Reconciled, now: Timestamp) -> Duration {
    match reconciled.hold_ends {
        _ if !reconciled.failures.is_empty() => RETRY_AFTER,
        Some(time) => RECONCILE_EVERY.min((time - now).to_std()),
        None => RECONCILE_EVERY,
    }
}

impl Watcher {
    pub(super) fn new(session: Session) -> Result<Self, Error> {
        let metrics = Arc::new(Metrics::default());
        let watcher = Self {
            reader: Arc::new(session.reader()),
            schedule: Schedule::new(session.ruler.clone(), metrics.clone()),
            routes: watch::Sender::new(Router::new()),
            reload: Arc::default(),
            listings: Vec::new(),
            problems: Vec::new(),
            clock: SteadyClock::new(),
            standing: watch::Sender::new(Standing { ruler: session.ruler.clone(), unread: Vec::new() }),
            refused_config: None,
            unheard: Unheard::default(),
            metrics,
            session,
        };
        _ = watcher.routes.send_replace(watcher.router(&watcher.session.config, &watcher.session.ruler)?);
        Ok(watcher)
    }

    pub(super) fn reload_requests(&self) -> Arc<Notify> {
        self.reload.clone()
    }

    pub(super) fn routes(&self) -> watch::Receiver<Router> {
        self.routes.subscribe()
    }

    fn router(&self, config: &Arc<Config>, ruler: &Arc<Ruler>) -> Result<Router, Error> {
        let (metrics, ruler, reload) = (self.metrics.clone(), ruler.clone(), self.reload.clone());
        let mut options = ApiOptions::new(config.clone(), self.reader.clone(), self.session.aws.clone());
        options.sources = self.session.sources.clone();
        options.metrics = Some(Arc::new(move || metrics.render(&ruler.remotes().replica_stats())));
        options.on_rules_changed = Some(Arc::new(move || reload.notify_one()));
        nightbell_api::router(options)
    }

    /// Fails if the store cannot be used, or if nothing can be read and there are no last good rules to run.
    pub(super) async fn start(&mut self) -> Result<(), Failure> {
        // It notices a catalog that was restored from a backup.
        tidy(&*self.session.store).await?;
        self.files_changed().await;
        let reconciled = self.reconcile().await?;
        Failure::unless(!reconciled.groups.is_empty() || reconciled.failures.is_empty())?;
        tracing::info!("running {}", counted(reconciled.groups.len(), "group"));
        Ok(())
    }

    /// Never returns.
    pub(super) async fn follow(&mut self) {
        let remote = self.session.sources.iter().any(|source| source.root().starts_with("s3://"));
        let poll = if remote { BUCKET_POLL } else { FOLDER_POLL };
        let mut next_reconcile = Instant::now() + RETRY_AFTER;
        let store = self.session.store.clone();
        let rounds = Rounds { reader: self.reader.clone(), standing: self.standing.subscribe() };
        let clean_up = async {
            loop {
                tokio::time::sleep(RECONCILE_EVERY).await;
                let swept = store.sweep(Clock::system().now()).await.map_err(Error::from);
                if let Err(error) = swept.and(tidy(&*store).await) {
                    tracing::warn!("cannot clean up the store: {error}");
                }
                tokio::time::sleep(CLEAN_UP_EVERY).await;
            }
        };
        let follow = async {
            loop {
                let asked = timeout(poll, self.reload.notified()).await.is_ok();
                let changed = self.config_changed().await | self.files_changed().await;
                if asked || changed || Instant::now() >= next_reconcile {
                    let result = self
                        .reconcile()
                        .await
                        .inspect_err(|error| tracing::error!("cannot apply the rule files: {error}"));
                    next_reconcile = Instant::now()
                        + result.as_ref().map_or(RETRY_AFTER, |done| pause_after(done, self.clock.now()));
                }
            }
        };
        tokio::join!(clean_up, rounds.run(), follow);
    }

    pub(super) async fn stop(self) {
        self.schedule.stop().await;
    }

    async fn config_changed(&mut self) -> bool {
        let Session { aws, config_source, store, .. } = &self.session;
        let Ok(config) = config_source.current(aws).await else { return false };
        if Arc::ptr_eq(&config, &self.session.config) {
            return false;
        }
        let ruler = Ruler::new(&config, store.clone(), aws).map(Arc::new);
        match ruler.and_then(|ruler| Ok((self.router(&config, &ruler)?, ruler))) {
            Ok((router, ruler)) => {
                tracing::info!("the configuration has changed");
                config.log_warnings(aws).await;
                _ = self.routes.send_replace(router);
                self.schedule.use_ruler(ruler.clone());
                (self.session.ruler, self.refused_config) = (ruler, None);
                self.unheard.reconsider();
            }
            Err(error) => {
                tracing::error!("keeping the last good configuration: {error}");
                self.refused_config = Some(error.to_string());
            }
        }
        self.session.config = config;
        true
    }

    async fn files_changed(&mut self) -> bool {
        let mut listings = Vec::new();
        for source in &self.session.sources {
            listings.push(source.list().await.ok());
        }
        std::mem::replace(&mut self.listings, listings) != self.listings
    }

    async fn reconcile(&mut self) -> Result<Reconciled, Error> {
        let Session { store, sources, ruler, .. } = &self.session;
        let options = ReconcileOptions { spread: true, ..ReconcileOptions::new(ruler.config()) };
        let result = reconcile(&**store, sources, &options, self.clock.now()).await;
        self.metrics.reconciled(result.as_ref().ok());
        let mut unread = result.as_ref().map_or_else(|error| vec![error.to_string()], unread);
        unread.extend(self.session.config_source.refusal().await.or(self.refused_config.clone()));
        self.standing.send_replace(Standing { ruler: ruler.clone(), unread });
        let reconciled = result?;
        let problems = problems(&reconciled);
        problems
            .iter()
            .filter(|problem| !self.problems.contains(problem))
            .for_each(|problem| tracing::error!("{problem}"));
        self.problems = problems;
        self.schedule.set(&reconciled.groups);
        self.unheard.warn(&self.reader, self.session.ruler.config(), &reconciled).await;
        Ok(reconciled)
    }
}
