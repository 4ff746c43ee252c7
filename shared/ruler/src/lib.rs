//! Everything between the pure engine and an entry point: configuration, reconciling rule files with the store, one
//! tick of one group, and reading the results back.
//!
//! It reaches the outside only through the store, rule source and remote traits, so a simulation can run all of it.

mod catalog;
mod clock;
mod config;
mod config_source;
mod config_text;
mod error;
mod group_id;
mod history;
mod matcher;
mod reconcile;
mod records;
mod routing;
mod scratch;
pub mod silences;
mod snapshot;
mod source;
mod tick;
mod watchdog;

pub use catalog::Rejection;
pub use clock::Clock;
pub use config::{ApiConfig, BasicCredentials, Config, Overrides, open_store};
pub use config_source::ConfigSource;
pub use error::Error;
pub use group_id::GroupId;
pub use history::{HistoryCursor, HistoryReader};
pub use matcher::Matcher;
pub use reconcile::{MOVE_GRACE, ReconcileOptions, Reconciled, ScheduledGroup, reconcile, tidy};
pub use routing::{Route, TimeInterval};
pub use scratch::scratch_copy;
pub use snapshot::{BrokenGroup, GroupView, Reader, Snapshot, first_live_group, overdue_groups};
pub use source::{BucketSource, FolderSource, ListedFile, RuleSource, SourceFile, open_source};
pub use tick::{Remotes, Ruler, Slot, TickReport, TickRequest};
pub use watchdog::{Watch, WatchdogConfig};

pub use nightbell_engine::Grid;
