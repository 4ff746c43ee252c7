//! Ticks one group through a span of time that is not the present, with its state in memory.

mod lookups;
mod prefetch;
mod source;
mod window;

use std::collections::HashMap;
use std::sync::Arc;

pub(crate) use lookups::lookups;
use lookups::may_be;
use nightbell_engine::RuleState;
use nightbell_remote::Querier;
use nightbell_ruler::{
    Clock, Config, Error, GroupId, Reader, ReconcileOptions, Remotes, RuleSource, Ruler, Slot, TickReport, reconcile,
};
use nightbell_rules::{GroupSpec, LoadOptions, RuleSpec, SourceOptions};
use nightbell_series::{Duration, Timestamp};
use nightbell_store::SqliteStore;
pub(crate) use prefetch::Shortcut;
use prefetch::{Plan, Prefetcher};
use source::OneGroup;

/// Where and how far a group is replayed.
pub(crate) struct Setting<'a> {
    pub(crate) config: &'a Config,
    /// Its queriers and receiver are used. Nothing is sent to an Alertmanager or a channel.
    pub(crate) remotes: &'a Remotes,
    /// No slot is later.
    pub(crate) last: Timestamp,
    /// How far a range query gives, at each step, what this expression of this rule would give at that instant.
    pub(crate) shortcut: &'a (dyn Fn(&RuleSpec, &str) -> Option<Shortcut> + Sync),
    /// Whether a range query whose answer may be partial is set aside.
    pub(crate) heeds_doubt: bool,
}

/// One group with a store of its own, so that it takes no state from another.
pub(crate) struct Replay {
    pub(crate) group: GroupSpec,
    id: GroupId,
    ruler: Ruler,
    reader: Reader,
    plan: Arc<Plan>,
}

/// The PromQL that a rule runs.
pub(crate) fn expressions(rule: &RuleSpec) -> Vec<&str> {
    match &rule.alerting {
        Some(alerting) if !alerting.queries.is_empty() => alerting.queries.iter().map(|query| &*query.expr).collect(),
        Some(alerting) => [&*rule.expr].into_iter().chain(alerting.keep_firing_while.as_deref()).collect(),
        None => vec![&rule.expr],
    }
}

impl Replay {
    pub(crate) async fn open(mut group: GroupSpec, setting: &Setting<'_>) -> Result<Self, Error> {
        group.rules.iter_mut().filter_map(|rule| rule.alerting.as_mut()).for_each(|alerting| alerting.notify = None);
        let config = Config {
            routes: Vec::new(),
            history_retention: Duration::ZERO,
            wait_until_readable: Duration::ZERO,
            // The past has no outages to recover from.
            recovery_grace: Duration::ZERO,
            catch_up: Duration::ZERO,
            // One tick may fetch days of history.
            tick_timeout: Duration::from_mins(15),
            ..setting.config.clone()
        };
        let store = Arc::new(SqliteStore::in_memory()?);
        let mut options = ReconcileOptions::new(&config);
        // The group has had the configuration's defaults already.
        let querier = SourceOptions { language: group.language, ..SourceOptions::default() };
        options.load = LoadOptions { check_expressions: false, querier, ..LoadOptions::default() };
        let additions = std::mem::take(&mut group.additions);
        let source: Arc<dyn RuleSource> = Arc::new(OneGroup::new(&group));
        let reconciled = reconcile(&*store, &[source], &options, setting.last).await?;
        let Some(id) = reconciled.groups.first().map(|scheduled| scheduled.id) else {
            let problems = crate::session::problems(&reconciled).join("; ");
            return Err(Error::Source(format!("the group {:?} cannot be run: {problems}", group.name)));
        };

        let looked_up = Vec::from_iter(group.rules.iter().flat_map(|rule| lookups(&group, rule)));
        let mut shortcuts = HashMap::new();
        for (rule, expr) in group.rules.iter().flat_map(|rule| expressions(rule).into_iter().map(move |e| (rule, e))) {
            // A template sees the order of its answer, which a range query does not keep.
            let is_looked_up = looked_up.iter().any(|lookup| may_be(lookup, expr));
            let most = if is_looked_up { Shortcut::Absence } else { Shortcut::Values };
            let own = (setting.shortcut)(rule, expr).min(Some(most));
            let shared = shortcuts.entry(expr.to_owned()).or_insert(own);
            *shared = own.min(*shared);
        }
        let plan = Arc::new(Plan::new(shortcuts, group.interval, setting.last, setting.heeds_doubt));
        let wrap = |name: Option<&String>, querier: &Arc<dyn Querier>| -> Result<Arc<dyn Querier>, Error> {
            let querier = match name == group.datasource.as_ref() && !additions.is_empty() {
                true => querier.adding(&additions).map_err(|error| Error::Config(error.0))?,
                false => querier.clone(),
            };
            Ok(Arc::new(Prefetcher::new(querier, plan.clone())))
        };
        let mut remotes = Remotes::only(wrap(None, &setting.remotes.querier)?);
        for (name, querier) in &setting.remotes.datasources {
            remotes.datasources.insert(name.clone(), wrap(Some(name), querier)?);
        }
        remotes.receiver.clone_from(&setting.remotes.receiver);
        let ruler = Ruler::with_remotes(&config, store.clone(), remotes, Clock::system());
        Ok(Self { group, id, ruler, reader: Reader::new(store, None), plan })
    }

    pub(crate) async fn tick(&self, at: Timestamp) -> Result<TickReport, Error> {
        self.plan.move_to(at);
        self.ruler.tick(&self.id, Slot::Exactly(at).into()).await
    }

    /// The state of each rule, in the group's order.
    pub(crate) async fn states(&self) -> Result<Vec<RuleState>, Error> {
        let mut snapshot = self.reader.snapshot(|_, _| true).await?;
        match snapshot.broken.pop() {
            Some(broken) => Err(broken.error),
            None => Ok(snapshot.groups.pop().map(|view| view.state.rules).unwrap_or_default()),
        }
    }
}
