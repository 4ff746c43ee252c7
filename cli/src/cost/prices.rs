//! AWS's list prices in US dollars, without free tiers or volume discounts.

pub(super) const DATE: &str = "December 2026";
pub(super) const REGION: &str = "us-east-1";

const MILLION: f64 = 1e6;

pub(super) const LAMBDA_REQUEST: f64 = 0.20 / MILLION;
pub(super) const LAMBDA_GB_SECOND_X86_64: f64 = 0.000_016_666_7;
pub(super) const LAMBDA_GB_SECOND_ARM64: f64 = 0.000_013_333_4;
pub(super) const SCHEDULER_FIRING: f64 = 1.00 / MILLION;
pub(super) const SQS_REQUEST: f64 = 0.40 / MILLION;
/// For each 4 KB, read consistently.
pub(super) const DYNAMODB_READ: f64 = 0.125 / MILLION;
/// For each 1 KB.
pub(super) const DYNAMODB_WRITE: f64 = 0.625 / MILLION;
pub(super) const S3_GET: f64 = 0.40 / MILLION;
/// A listing costs the same.
pub(super) const S3_PUT: f64 = 5.00 / MILLION;
pub(super) const LOG_GB: f64 = 0.50;
pub(super) const METRIC_MONTH: f64 = 0.30;
pub(super) const ALARM_MONTH: f64 = 0.10;
/// Two of the smallest Fargate tasks.
pub(super) const ALWAYS_ON_PAIR_MONTH: f64 = 18.0;
