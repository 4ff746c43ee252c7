//! The Lambda function that makes the table and schedules match the bucket.
fn main() {}
