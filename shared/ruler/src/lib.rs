//! One tick of one group, and reconciling rule files with the store.
