//! An outcome, with what the rule's state says about how far to trust it.

use nightbell_series::Timestamp;

use crate::outcome::Findings;
use crate::{Outcome, Reason};

/// What one evaluation knows.
pub(crate) struct Evidence<'a> {
    pub(crate) findings: &'a Findings,
    pub(crate) outcome: &'a Outcome,
    /// The rule has stopped, for this reason if any.
    pub(crate) stop: Option<Option<Reason>>,
    /// The answer comes from a store that has just come back.
    pub(crate) recovering: bool,
    /// Nothing has failed, but there was no evaluation for long. That starts a hold and prolongs none.
    pub(crate) follows_gap: bool,
    pub(crate) at: Timestamp,
}
