//! Changes of alerts' states. These types are stored: see [`crate::codec`] before changing them.

use nightbell_series::{Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{AlertState, Reason};

/// Keeps a batch well inside one DynamoDB item, while a storm still takes few writes.
const BATCH_BYTES: usize = 300 * 1024;
const TRANSITION_OVERHEAD: usize = 16;

/// One change of one alert's state.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Transition {
    /// The alert.
    pub labels: Labels,
    /// Its state before.
    pub from: AlertState,
    /// Its state after.
    pub to: AlertState,
    /// Its latest value.
    pub value: f64,
    /// Why, where that is not simply its condition.
    pub reason: Option<Reason>,
}

/// The transitions of one rule at one time.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct RuleTransitions {
    /// The rule's name.
    pub rule: String,
    /// The labels that identify the thing alerted on.
    pub object: Vec<String>,
    /// What changed.
    pub transitions: Vec<Transition>,
}

/// Transitions that one commit made. It is written to the history under its time and id, so twice is the same as once.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct HistoryBatch {
    /// The evaluation time.
    pub at: Timestamp,
    /// Unique among batches.
    pub id: u64,
    /// The group's file.
    pub file: String,
    /// The group's name.
    pub group: String,
    /// What changed.
    pub rules: Vec<RuleTransitions>,
}

/// Packs transitions, in order, into as few lists as the size bound allows.
pub(crate) fn pack(rules: Vec<RuleTransitions>) -> Vec<Vec<RuleTransitions>> {
    let mut batches: Vec<Vec<RuleTransitions>> = Vec::new();
    let mut room = 0;
    for RuleTransitions { rule, object, transitions } in rules {
        let mut rest = transitions.into_iter().peekable();
        while rest.peek().is_some() {
            if room == 0 {
                batches.push(Vec::new());
                room = BATCH_BYTES;
            }
            let mut transitions = Vec::new();
            while let Some(transition) = rest.next_if(|_| room > 0) {
                room = room.saturating_sub(transition.labels.packed().len() + TRANSITION_OVERHEAD);
                transitions.push(transition);
            }
            if let Some(batch) = batches.last_mut() {
                batch.push(RuleTransitions { rule: rule.clone(), object: object.clone(), transitions });
            }
        }
    }
    batches
}
