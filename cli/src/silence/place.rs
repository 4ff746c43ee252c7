//! Where the silences are: in a store, or behind an API.

use std::sync::Arc;

use nightbell_remote::Aws;
use nightbell_ruler::silences::{self, Draft, Listed};
use nightbell_ruler::{Matcher, open_store};
use nightbell_series::Timestamp;
use nightbell_store::Store;
use reqwest::Method;

use super::args::PlaceArgs;
use super::server::Server;
use crate::args::StateArgs;
use crate::failure::Failure;
use crate::table::harmless;

pub(super) enum Place {
    Store(Arc<dyn Store>),
    Server(Server),
}

impl Place {
    pub(super) async fn open(args: &PlaceArgs) -> Result<Self, Failure> {
        let aws = Aws::from_env();
        if let Some(url) = args.url.as_deref().filter(|url| !url.is_empty()) {
            return Ok(Self::Server(Server::new(url, args, &aws).await?));
        }
        let StateArgs { state, state_bucket } = &args.state;
        if !args.state.exists() {
            return Err(Failure::Failed(format!("there is no state in {state}: give --state, or --url for an API")));
        }
        Ok(Self::Store(open_store(state, state_bucket.as_deref(), &aws).await?))
    }

    /// Returns the new silence's id.
    pub(super) async fn add(&self, draft: Draft, now: Timestamp) -> Result<String, String> {
        match self {
            Self::Store(store) => Ok(silences::set(&**store, draft, now).await.map_err(|error| error.to_string())?.id),
            Self::Server(server) => {
                let answer = server.send(server.request(Method::POST, &["silences"]).json(&draft)).await?;
                answer["silenceID"].as_str().map(harmless).ok_or_else(|| "the answer names no silence".into())
            }
        }
    }

    pub(super) async fn search(&self, filter: &[Matcher], now: Timestamp) -> Result<Vec<Listed>, String> {
        match self {
            Self::Store(store) => silences::search(&**store, filter, now).await.map_err(|error| error.to_string()),
            Self::Server(server) => {
                let query = Vec::from_iter(filter.iter().map(|matcher| ("filter", matcher.to_string())));
                let answer = server.send(server.request(Method::GET, &["silences"]).query(&query)).await?;
                let unusable = |error| harmless(&format!("the answer is not a list of silences: {error}"));
                serde_json::from_value(answer).map_err(unusable)
            }
        }
    }

    pub(super) async fn expire(&self, id: &str, now: Timestamp) -> Result<(), String> {
        match self {
            Self::Store(store) => silences::expire(&**store, id, now).await.map_err(|error| error.to_string()),
            Self::Server(server) => server.send(server.request(Method::DELETE, &["silence", id])).await.map(drop),
        }
    }
}
