//! What the routes are built from, and what they share.

use std::collections::BTreeMap;
use std::sync::Arc;

use nightbell_remote::{Aws, EndpointConfig, HttpQuerier, Querier};
use nightbell_ruler::{Config, Error, Reader, RuleSource, Snapshot};

use crate::auth::unguarded;
use crate::envelope::ApiError;
use crate::filter::Filter;
use crate::namespace::Namespaces;

/// What [`crate::router`] needs.
#[derive(Clone)]
pub struct ApiOptions {
    /// The configuration, of which it uses `api`, the queriers and `history_retention`.
    pub config: Arc<Config>,
    /// Reads the store.
    pub reader: Arc<Reader>,
    /// Reads secrets and signs queries.
    pub aws: Aws,
    /// Where rule files live. The rules API writes to the first.
    pub sources: Vec<Arc<dyn RuleSource>>,
    /// Something in front, such as IAM on a function URL, has already authenticated every request.
    pub authenticated_upstream: bool,
    /// The most bytes in a response's body, after compression. A larger one becomes an error that says how to page.
    pub max_response_bytes: Option<usize>,
    /// Gives the text of `/metrics`, which is behind authentication.
    pub metrics: Option<Arc<dyn Fn() -> String + Send + Sync>>,
    /// Called after the rules API has changed a file.
    pub on_rules_changed: Option<Arc<dyn Fn() + Send + Sync>>,
}

impl ApiOptions {
    /// No rule sources, upstream authentication, size limit, metrics or callback.
    pub fn new(config: Arc<Config>, reader: Arc<Reader>, aws: Aws) -> Self {
        Self {
            config,
            reader,
            aws,
            sources: Vec::new(),
            authenticated_upstream: false,
            max_response_bytes: None,
            metrics: None,
            on_rules_changed: None,
        }
    }
}

pub(crate) struct Context {
    pub(crate) options: ApiOptions,
    pub(crate) namespaces: Namespaces,
    querier: Option<HttpQuerier>,
    datasources: BTreeMap<String, HttpQuerier>,
}

pub(crate) type Shared = axum::extract::State<Arc<Context>>;

impl Context {
    pub(crate) fn new(options: ApiOptions) -> Result<Self, Error> {
        let Config { api, querier, datasources, .. } = &*options.config;
        let refuse = |problem: &str| Err(Error::Config(problem.to_owned()));
        if api.proxy_queries && querier.is_none() {
            return refuse("api.proxy_queries needs a querier");
        }
        if let Some(problem) = unguarded(api).filter(|_| !options.authenticated_upstream) {
            return refuse(&problem);
        }
        let namespaces = match options.sources.first() {
            _ if !api.manage_rules => Namespaces::default(),
            None => return refuse("api.manage_rules needs a folder or a bucket to write to"),
            Some(source) => Namespaces::under(source.root()),
        };
        let open = |section: &str, endpoint: &EndpointConfig| {
            HttpQuerier::new(endpoint, &options.aws).map_err(|error| Error::Config(format!("{section}: {error}")))
        };
        let querier = querier.as_ref().map(|endpoint| open("querier", endpoint)).transpose()?;
        let datasources = datasources
            .iter()
            .map(|(name, endpoint)| Ok((name.clone(), open(&format!("datasources.{name}"), endpoint)?)))
            .collect::<Result<_, Error>>()?;
        Ok(Self { options, namespaces, querier, datasources })
    }

    /// The groups that pass the filter.
    pub(crate) async fn snapshot(&self, filter: &Filter) -> Result<Snapshot, Error> {
        self.options.reader.snapshot(|file, name| filter.group(&self.namespaces, file, name)).await
    }

    /// Each data source by its name, and the querier as `None`.
    pub(crate) fn queriers(&self) -> BTreeMap<Option<&str>, &dyn Querier> {
        let named = self.datasources.iter().map(|(name, querier)| (Some(name.as_str()), querier as &dyn Querier));
        named.chain(self.querier.iter().map(|querier| (None, querier as &dyn Querier))).collect()
    }

    /// A data source, or the querier for `None`.
    pub(crate) fn querier(&self, datasource: Option<&str>) -> Result<&HttpQuerier, ApiError> {
        match datasource {
            None => self.querier.as_ref().ok_or_else(|| ApiError::not_found("no querier is configured")),
            Some(name) => {
                let missing = || ApiError::not_found(format!("the data source {name:?} is not configured"));
                self.datasources.get(name).ok_or_else(missing)
            }
        }
    }
}
