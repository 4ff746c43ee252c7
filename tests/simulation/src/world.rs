//! Everything outside Nightbell, in one place.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard};

use nightbell_remote::Arrival;
use nightbell_ruler::{Clock, Config, Error, ReconcileOptions, Reconciled, Remotes, RuleSource, Ruler, reconcile};
use nightbell_series::{Duration, Labels, Sample, Timestamp};
use nightbell_store::{Key, Record};
use tokio::time::Instant;

use crate::bucket::Bucket;
use crate::destinations::Pager;
use crate::journal::Journal;
use crate::metric_store::MetricStore;
use crate::queriers::Archive;
use crate::tenant::Tenant;
use crate::weather::{Lasting, Weather, chance};

pub(crate) const START: Timestamp = Timestamp::from_secs(1_767_225_600);

/// Answers the queries that do not read what Nightbell wrote.
pub(crate) type Scrapes = Box<dyn Fn(&str, Timestamp) -> Result<Vec<Sample>, String> + Send>;

/// One alert as Alertmanager got it.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Post {
    pub(crate) labels: Labels,
    pub(crate) starts_at: Timestamp,
    pub(crate) ends_at: Timestamp,
}

/// One message as a channel got it.
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Heard {
    pub(crate) channel: &'static str,
    pub(crate) key: String,
    pub(crate) firing: Vec<Post>,
    pub(crate) resolved: Vec<Post>,
    /// Why alerts ended, where it says.
    pub(crate) reasons: Vec<String>,
    pub(crate) identity: String,
    pub(crate) still_firing: usize,
}

pub(crate) struct State {
    pub(crate) weather: Weather,
    pub(crate) lasting: Lasting,
    pub(crate) scrapes: Scrapes,
    /// The spans of time of which the querier has no data.
    pub(crate) holes: Vec<(Timestamp, Timestamp)>,
    /// The date in the querier's latest answer.
    pub(crate) date: Option<(Timestamp, Instant)>,
    /// Every answer says that its warnings were cut short.
    pub(crate) warns: bool,
    /// How long after it is first written a series shows, and when that is for each.
    pub(crate) new_series_lag: Duration,
    pub(crate) hidden_until: BTreeMap<Labels, Timestamp>,
    /// The folder that sync is given.
    pub(crate) root: String,
    /// Queries that contain one of these texts take that many seconds.
    pub(crate) slow: Vec<(String, u64)>,
    /// A query with just this text is never answered.
    pub(crate) hung_query: Option<&'static str>,
    pub(crate) queries: Vec<String>,
    pub(crate) files: BTreeMap<String, String>,
    pub(crate) records: BTreeMap<Key, Record>,
    /// Each store call: `get`, `list`, `delete`, or `commit` with its size.
    pub(crate) store_calls: Vec<(&'static str, usize)>,
    /// A partition whose listing fails.
    pub(crate) unlistable: Option<&'static str>,
    /// This many commits happen and then report a timeout.
    pub(crate) lost_replies: usize,
    /// A write of the record of this name takes that many seconds to reach the store.
    pub(crate) slow_write: Option<(String, u64)>,
    pub(crate) metrics: MetricStore,
    pub(crate) posts: Vec<Post>,
    /// What Alertmanager believes, by relabelled labels, and since when.
    pub(crate) alertmanager: BTreeMap<Labels, (Post, Timestamp)>,
    /// Whether each channel last heard that an alert fires.
    pub(crate) channels: BTreeMap<(&'static str, Labels), bool>,
    pub(crate) heard: Vec<Heard>,
    /// The rule of each message, in the order in which they were begun.
    pub(crate) begun: Vec<String>,
    /// The channels take a rule's news as one summary, as Slack does.
    pub(crate) summaries: bool,
    /// They keep a rule's alerts as one incident, as PagerDuty does.
    pub(crate) incidents: bool,
    /// Alertmanager and the channels refuse alerts with this `i` label.
    pub(crate) refused: Option<&'static str>,
    /// The channels fail in this way on a message that has an alert with one of these `i` labels.
    pub(crate) poison: Option<(Arrival, &'static [&'static str])>,
    pub(crate) journal: Journal,
}

#[derive(Clone)]
pub(crate) struct World {
    pub(crate) clock: Clock,
    pub(crate) config: Arc<Config>,
    /// What the groups of the data source `tenant` have written.
    pub(crate) tenant_store: Arc<Mutex<MetricStore>>,
    state: Arc<Mutex<State>>,
}

/// Runs `work` on virtual time, with every random choice following from `seed`.
pub(crate) fn on_virtual_time<T>(seed: u64, work: impl Future<Output = T>) -> T {
    fastrand::seed(seed);
    tokio::runtime::Builder::new_current_thread().enable_time().start_paused(true).build().unwrap().block_on(work)
}

impl World {
    pub(crate) fn new(settings: &str, scrapes: Scrapes) -> Self {
        let common = "channels: {ops: &unused {webhook: {url: 'http://127.0.0.1:1'}}, chat: *unused}\n\
            datasources: {archive: 'http://127.0.0.1:1', tenant: 'http://127.0.0.1:1'}\n";
        let wait = if settings.contains("wait_until_readable") { "" } else { "wait_until_readable: 0s\n" };
        let state = State {
            weather: Weather::default(),
            lasting: Lasting::Nothing,
            scrapes,
            holes: Vec::new(),
            date: None,
            warns: false,
            new_series_lag: Duration::ZERO,
            hidden_until: BTreeMap::new(),
            root: "rules".into(),
            slow: Vec::new(),
            hung_query: None,
            queries: Vec::new(),
            files: BTreeMap::new(),
            records: BTreeMap::new(),
            store_calls: Vec::new(),
            unlistable: None,
            lost_replies: 0,
            slow_write: None,
            metrics: MetricStore::default(),
            posts: Vec::new(),
            alertmanager: BTreeMap::new(),
            channels: BTreeMap::new(),
            heard: Vec::new(),
            begun: Vec::new(),
            summaries: false,
            incidents: false,
            refused: None,
            poison: None,
            journal: Journal::default(),
        };
        let config = Arc::new(Config::parse(&format!("{common}{wait}{settings}")).unwrap());
        Self {
            clock: Clock::starting_at(START),
            config,
            tenant_store: Arc::default(),
            state: Arc::new(Mutex::new(state)),
        }
    }

    pub(crate) fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    pub(crate) fn ruler(&self) -> Ruler {
        self.ruler_ahead_by(Duration::ZERO)
    }

    pub(crate) fn ruler_ahead_by(&self, error: Duration) -> Ruler {
        let me = Arc::new(self.clone());
        let mut remotes = Remotes::only(me.clone());
        remotes.datasources.insert("archive".into(), Arc::new(Archive(self.clone())));
        remotes.datasources.insert("tenant".into(), Arc::new(Tenant(self.clone())));
        remotes.receivers.insert("tenant".into(), Arc::new(Tenant(self.clone())));
        remotes.receiver = Some(me.clone());
        remotes.alertmanagers = Some(me.clone());
        for name in ["ops", "chat"] {
            remotes.channels.insert(name.into(), Arc::new(Pager { world: self.clone(), name }));
        }
        Ruler::with_remotes(&self.config, me, remotes, Clock::starting_at(self.clock.now() + error))
    }

    pub(crate) async fn sync(&self) -> Result<Reconciled, Error> {
        let root = self.state().root.clone();
        let sources: [Arc<dyn RuleSource>; 1] = [Arc::new(Bucket { world: self.clone(), root })];
        reconcile(self, &sources, &ReconcileOptions::new(&self.config), self.clock.now()).await
    }

    pub(crate) fn count(&self, event: &str) {
        self.state().journal.count(event);
    }

    /// One call to a server. It can fail before its effect or after it, and the caller can die on either side.
    pub(crate) async fn call<T>(
        &self,
        failure_rate: fn(&Weather) -> f64,
        effect: impl FnOnce(&mut State) -> T,
    ) -> Option<T> {
        let weather = self.state().weather;
        weather.travel().await;
        let (fails, is_down) = (chance(failure_rate(&weather)), failure_rate(&weather) >= 1.0);
        if is_down || (fails && chance(0.5)) {
            return None;
        }
        let result = effect(&mut self.state());
        weather.travel().await;
        (!fails).then_some(result)
    }
}
