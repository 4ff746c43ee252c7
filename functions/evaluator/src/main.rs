//! The Lambda function that evaluates one group.
fn main() {}
