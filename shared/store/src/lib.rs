//! Versioned records with conditional writes, on DynamoDB or SQLite. It knows nothing of what they hold.

mod record;

pub use record::{Commit, Expect, Key, MAX_WRITES, Record, Span, Store, StoreError, Version, Write};
