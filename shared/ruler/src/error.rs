//! What can stop a tick or a reconciliation.

use nightbell_engine::codec::CodecError;
use nightbell_store::StoreError;

/// What can stop a tick or a reconciliation. A failing rule or delivery is not one: that is rule health.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Error {
    /// The configuration cannot be read or used.
    #[error("configuration: {0}")]
    Config(String),
    /// Rule files cannot be listed, read or written.
    #[error("{0}")]
    Source(String),
    /// The store failed.
    #[error(transparent)]
    Store(#[from] StoreError),
    /// A stored record cannot be used. It is left as it is.
    #[error("the record {record} cannot be used: {cause}")]
    Record {
        /// Its partition and name.
        record: String,
        /// What is wrong with it.
        cause: CodecError,
    },
    /// Other writers won every attempt.
    #[error("gave up writing {0}: other writers kept changing it")]
    Contended(String),
    /// The store did not answer before the tick's deadline.
    #[error("the store did not answer before the deadline")]
    Deadline,
}
