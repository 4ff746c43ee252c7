//! Configuration and rule folders. The tick and the rest of reconciliation are tested in `tests/simulation`.

mod configuration;
mod folder;
mod skipping;
