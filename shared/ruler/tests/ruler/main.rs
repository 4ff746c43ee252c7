//! Configuration and rule folders. The tick and reconciliation are tested in `tests/simulation`.

mod configuration;
mod folder;
