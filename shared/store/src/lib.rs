//! Versioned records with conditional writes, on DynamoDB or SQLite. It knows nothing of what they hold.
//!
//! It touches one SQLite file, or one DynamoDB table and one prefix of an S3 bucket.

mod batch;
mod dynamo;
mod record;
mod sqlite;

pub use dynamo::DynamoStore;
pub use record::{Commit, Expect, Key, MAX_WRITES, Record, Span, Store, StoreError, Version, Write};
pub use sqlite::SqliteStore;
