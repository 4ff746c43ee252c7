//! The alert state machine: a rule, its previous state, query results and a time give the next state and what to send.
//!
//! It does no I/O and has no clock. One evaluation goes through it in three steps:
//!
//! 1. A [`Draft`] turns query results into an [`Outcome`], which does not depend on any state.
//! 2. [`GroupState::step`] applies outcomes to a state and returns the [`Outbox`] to deliver once that is committed.
//! 3. [`GroupState::acknowledge`] records in each alert's [`Ledger`] how the delivery went.

mod acknowledge;
mod adoption;
mod advance;
mod alert;
pub mod codec;
mod dependencies;
mod draft;
mod evidence;
mod exact_list;
mod expand;
mod format_1;
mod grid;
mod handover;
mod history;
mod hush;
mod inquest;
mod interpret;
mod join;
mod ledger;
mod lifecycle;
mod lookup;
mod outcome;
mod reduce;
mod rewind;
mod rule;
mod sending;
mod series;
mod severities;
mod state;
mod step;
mod viewpoint;

pub use acknowledge::{Acknowledgement, RuleAcknowledgement, SentAlert};
pub use adoption::OVERWRITTEN_LABELS;
pub use alert::{Alert, AlertState, Lookup, Origin, Phase, Reason};
pub use dependencies::{Dependencies, Input};
pub use draft::{Draft, Rendered};
pub use expand::{NeedsQueries, Surroundings};
pub use grid::Grid;
pub use history::{HistoryBatch, RuleTransitions, Transition};
pub use hush::{Call, CallPlace, Hush};
pub use inquest::Inquest;
pub use interpret::{Answer, Request};
pub use join::{Row, join};
pub use ledger::{Destination, End, Entry, Ledger, News, Owed, Sent, Setback, Wait};
pub use outcome::Outcome;
pub use reduce::reduce;
pub use rule::{CompileError, Group, Rule};
pub use sending::{Recipient, Routes};
pub use series::{ALERTS, ALERTS_FOR_STATE, Series, StaleMarker};
pub use state::{Departed, Fate, GroupState, Lease, Likeness, Progress, RuleId, RuleState};
pub use step::{Moment, Outbox, Outputs, RuleOutbox};
