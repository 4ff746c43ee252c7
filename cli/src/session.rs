//! What `eval` and `serve` open before they start.

use std::sync::Arc;

use nightbell_remote::Aws;
use nightbell_ruler::{
    Clock, Config, ConfigSource, Error, Reader, Reconciled, Remotes, RuleSource, Ruler, open_source, open_store,
};
use nightbell_store::Store;

use crate::args::RulerArgs;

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
        let aws = Aws::from_env();
        let config_source = args.config_source();
        let config = config_source.current(&aws).await?;
        // Before the store, so that wrong flags leave no state file behind.
        let remotes = Remotes::new(&config, &aws)?;
        let mut sources = Vec::new();
        for path in &args.rules.paths {
            sources.push(open_source(path, &aws).await?);
        }
        let store = open_store(&args.state.state, args.state.state_bucket.as_deref(), &aws).await?;
        let ruler = Arc::new(Ruler::with_remotes(&config, store.clone(), remotes, Clock::system()));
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
    let failures: Vec<String> =
        reconciled.failures.iter().map(Error::to_string).filter(|f| !lines.contains(f)).collect();
    lines.extend(failures);
    lines
}
