//! The HTTP routes and pages, read from the store.
