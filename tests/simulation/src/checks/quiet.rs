//! No channel is paged during a silence, or outside its route's hours.

use nightbell_series::{Duration, Timestamp};

use super::{Story, touches};
use crate::quiet::night;
use crate::world::State;

/// A page that was committed just before may still be on its way.
const ON_ITS_WAY: Duration = Duration::MINUTE;

pub(crate) fn breaches(state: &State, story: &Story) -> Vec<String> {
    let journal = &state.journal;
    let mut faults = Vec::new();
    for (channel, labels, at) in &journal.channel_pages {
        let is_within = |(from, until): (Timestamp, Timestamp)| from + ON_ITS_WAY < *at && *at < until;
        // Where the silences cannot be read, pages go out.
        let excused = |spans| touches(spans, *at - ON_ITS_WAY * 4, *at);
        if journal.quiet.spans(labels).into_iter().any(is_within) && !excused(&story.storms) {
            faults.push(format!("{channel} was paged about {labels} at {at}, during a silence"));
        }
        let name = labels.get("rulename").or(labels.get("alertname"));
        let names_it = journal.named_chat.iter().any(|rule| Some(&**rule) == name);
        if *channel == "chat" && !names_it && is_within(night()) && !excused(&story.wrong_clocks) {
            faults.push(format!("chat was paged about {labels} at {at}, while its route was muted"));
        }
    }
    faults
}
