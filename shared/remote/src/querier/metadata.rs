//! What exporters declare about their metrics.

use std::collections::BTreeMap;

use nightbell_series::Additions;
use serde::Deserialize;

use super::HttpQuerier;
use crate::QueryError;
use crate::endpoint::{Request, Response};

/// What some target says of a metric.
#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default)]
pub struct Declaration {
    /// Such as `counter`, `gauge` or `unknown`.
    #[serde(rename = "type")]
    pub kind: String,
    /// Its description.
    pub help: String,
}

#[derive(Deserialize)]
struct Envelope {
    data: BTreeMap<String, Vec<Declaration>>,
}

impl HttpQuerier {
    /// The declarations of every metric, asked with a group's additions. Many stores have none, or no such API.
    pub async fn metadata(&self, additions: &Additions) -> Result<BTreeMap<String, Vec<Declaration>>, QueryError> {
        let Self { server, headers, params } = self.with(additions)?;
        let request = Request::get("/api/v1/metadata").with_query(params).overriding(&headers).wanting_whole_answer();
        let response = server.endpoint.send(&request).await.and_then(Response::successful).map_err(QueryError)?;
        let envelope: Envelope = serde_json::from_slice(&response.body)
            .map_err(|_| QueryError(format!("{}: the answer is not a list of metadata", response.place)))?;
        Ok(envelope.data)
    }
}
