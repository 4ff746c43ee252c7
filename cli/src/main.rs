//! A Prometheus alert generator that never forgets an alert.
fn main() {}
