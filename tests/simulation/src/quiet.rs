//! Routes and silences as the simulation knows them, apart from the code that obeys them.

use nightbell_engine::codec::{self, Format};
use nightbell_ruler::Matcher;
use nightbell_ruler::silences::{PARTITION, Silence};
use nightbell_series::{Duration, Labels, Timestamp};
use nightbell_store::{Key, Record, Version};

use crate::world::{START, State};

pub(crate) const ROUTES: &str = "routes:\n\
    - {matchers: ['i=~\"0|1\"'], channels: [ops], repeat_after: 1h, continue: true}\n\
    - {matchers: ['i=\"0\"'], channels: []}\n\
    - {channels: [chat], mute_time_intervals: [night]}\n\
    time_intervals: [{name: night, time_intervals: [{times: [{start_time: '06:00', end_time: '07:00'}], location: Asia/Kolkata}]}]\n";

/// A label, its value, and from when until when it is silenced.
pub(crate) type Silenced = (&'static str, String, Timestamp, Timestamp);

#[derive(Default)]
pub(crate) struct Quiet {
    /// The configuration has [`ROUTES`].
    pub(crate) has_routes: bool,
    pub(crate) silences: Vec<Silenced>,
}

/// When the route to `chat` is muted.
pub(crate) fn night() -> (Timestamp, Timestamp) {
    (START + Duration::MINUTE * 30, START + Duration::MINUTE * 90)
}

impl Quiet {
    pub(crate) fn routes(&self, labels: &Labels, channel: &str) -> bool {
        self.has_routes
            && match channel {
                "ops" => matches!(labels.get("i"), Some("0" | "1")),
                _ => labels.get("i") != Some("0"),
            }
    }

    pub(crate) fn spans(&self, labels: &Labels) -> Vec<(Timestamp, Timestamp)> {
        let matching = self.silences.iter().filter(|(name, value, ..)| labels.get(name) == Some(value));
        matching.map(|(.., from, until)| (*from, *until)).collect()
    }
}

impl State {
    /// Stores the silence of this number, which is new or replaces the one that had it.
    pub(crate) fn silence(&mut self, number: usize, silenced: Silenced) {
        let (name, value, starts_at, ends_at) = silenced.clone();
        let (id, matchers) = (number.to_string(), Matcher::parse_all(&format!("{name}={value}")).unwrap());
        let (created_by, comment) = Default::default();
        let silence =
            Silence { id: id.clone(), matchers, starts_at, ends_at, updated_at: starts_at, created_by, comment };
        let body = codec::seal(Format { kind: b'S', version: 1 }, &serde_json::to_vec(&silence).unwrap()).unwrap();
        self.records.insert(
            Key { partition: PARTITION.into(), name: id },
            Record { version: Version::fresh(), body: body.into() },
        );
        self.journal.quiet.silences.truncate(number);
        self.journal.quiet.silences.push(silenced);
    }
}
