//! The Lambda function that serves the HTTP API.
fn main() {}
