//! What `eval` and `serve` open before they start.

use std::path::Path;
use std::sync::Arc;

use nightbell_remote::Aws;
use nightbell_ruler::{
    Clock, Config, ConfigSource, Error, Reader, Reconciled, Remotes, RuleSource, Ruler, open_source, open_store,
    scratch_copy,
};
use nightbell_series::Timestamp;
use nightbell_store::{SqliteStore, Store};

use crate::args::{RulerArgs, StateArgs};

pub(crate) struct Session {
    pub(crate) aws: Aws,
    pub(crate) config_source: ConfigSource,
    pub(crate) config: Arc<Config>,
    pub(crate) store: Arc<dyn Store>,
    pub(crate) sources: Vec<Arc<dyn RuleSource>>,
    pub(crate) ruler: Arc<Ruler>,
}

impl Session {
    pub(crate) async fn open(args: &RulerArgs) -> Result<Self, Error> {
        Self::open_for(args, None).await
    }

    /// With a slot to rehearse, it works on a copy of the store and its ruler neither sends nor writes.
    pub(crate) async fn open_for(args: &RulerArgs, rehearsal: Option<Timestamp>) -> Result<Self, Error> {
        let aws = Aws::from_env();
        let config_source = args.config_source();
        let config = config_source.current(&aws).await?;
        // Before the store, so that wrong flags leave no state file behind.
        let remotes = Remotes::new(&config, &aws)?;
        config.log_warnings(&aws).await;
        let mut sources = Vec::new();
        for path in &args.rules.paths {
            sources.push(open_source(path, &aws).await?);
        }
        let StateArgs { state, state_bucket } = &args.state;
        let open = || open_store(state, state_bucket.as_deref(), &aws);
        let store: Arc<dyn Store> = match rehearsal {
            Some(slot) if state.contains("://") || Path::new(state).exists() => {
                Arc::new(scratch_copy(&*open().await?, slot).await?)
            }
            Some(_) => Arc::new(SqliteStore::in_memory()?),
            None => open().await?,
        };
        let ruler = if rehearsal.is_some() { Ruler::rehearsing } else { Ruler::with_remotes };
        let ruler = Arc::new(ruler(&config, store.clone(), remotes, Clock::system()));
        Ok(Self { aws, config_source, config, store, sources, ruler })
    }

    /// Reads the groups of the given paths, and no others that the store holds.
    pub(crate) fn reader(&self) -> Reader {
        Reader::new(self.store.clone(), Some(self.sources.iter().map(|source| source.root().to_owned()).collect()))
    }
}

/// What is wrong with the files, a line each.
pub(crate) fn problems(reconciled: &Reconciled) -> Vec<String> {
    let rejections = reconciled.rejected.iter().flat_map(|rejection| rejection.problems.iter().cloned());
    let mut lines: Vec<String> = rejections.collect();
    let failures: Vec<String> = unread(reconciled).into_iter().filter(|f| !lines.contains(f)).collect();
    lines.extend(failures);
    lines
}

/// Why sources could not be read, or groups not be stored.
pub(crate) fn unread(reconciled: &Reconciled) -> Vec<String> {
    reconciled.failures.iter().map(Error::to_string).collect()
}
