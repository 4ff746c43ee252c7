//! The rule loader, through its public API. Tests that name promtool need it on PATH.

mod always_fires;
mod conditions;
mod diagnostics;
mod documentation;
mod expressions;
mod extensions;
mod files;
mod harness;
mod ignoring;
mod limits;
mod namespaces;
mod other_files;
mod other_rulers;
mod properties;
mod questions;
mod settings;
mod template_queries;
mod templates;
mod typed_clients;
mod warnings;
