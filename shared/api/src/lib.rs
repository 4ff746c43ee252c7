//! The HTTP API and the web page. It reads the store, writes only silences to it, and never evaluates.
//!
//! Beyond the store it touches the queriers, for charts, explanations and the optional pass-through, and the first rule source, when
//! rule management is on.

mod auth;
mod chart;
mod context;
mod cors;
mod envelope;
pub mod explain;
mod filter;
mod held;
mod history;
mod listing;
mod manage;
mod namespace;
mod objects;
mod page;
mod paging;
mod params;
mod picture;
mod proxy;
mod responses;
mod routes;
mod severity;
mod silences;

pub use auth::unguarded;
pub use context::ApiOptions;
pub use listing::{alerts_json, rules_json};
pub use routes::router;
