//! What the configuration says about loading.

use std::collections::{BTreeMap, BTreeSet};

use nightbell_series::{Allowance, Duration};

use crate::Language;

/// What the configuration says about loading.
#[derive(Clone, Debug)]
pub struct LoadOptions {
    /// The interval of a group that sets none.
    pub default_interval: Duration,
    /// Whether an expression that is not valid in its source's language is refused. If not, it is left to the source.
    pub check_expressions: bool,
    /// The names of the channels that `notify` can use; `None` allows any.
    pub channels: Option<BTreeSet<String>>,
    /// The names of the data sources that groups and `queries` can use; `None` allows any.
    pub datasources: Option<BTreeSet<String>>,
    /// What is known of the querier.
    pub querier: SourceOptions,
    /// What is known of each data source. One that is not here counts as the querier's like.
    pub sources: BTreeMap<String, SourceOptions>,
}

/// What the configuration says of one place that queries go to.
#[derive(Clone, Debug, Default)]
pub struct SourceOptions {
    /// What its rules are written in.
    pub language: Language,
    /// For a group that sets none.
    pub query_offset: Duration,
    /// What a group may add to its queries; `None` allows anything.
    pub allowance: Option<Allowance>,
}

impl Default for LoadOptions {
    fn default() -> Self {
        let (channels, datasources, querier, sources) = Default::default();
        Self { default_interval: Duration::MINUTE, check_expressions: true, channels, datasources, querier, sources }
    }
}

impl LoadOptions {
    pub(crate) fn source(&self, datasource: Option<&str>) -> &SourceOptions {
        datasource.and_then(|name| self.sources.get(name)).unwrap_or(&self.querier)
    }
}
