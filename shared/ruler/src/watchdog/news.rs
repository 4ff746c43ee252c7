//! What each channel is to hear from the watchdog, and telling it.

use std::collections::BTreeMap;

use nightbell_remote::{Arrival, Bulletin, Channel, OutgoingAlert, Rebuff, Situation, Tidings};
use nightbell_series::{Labels, Timestamp};
use tokio::time::Instant;

use super::SENDING;
use super::findings::Kind;
use super::memory::{Memory, Trouble};
use crate::group_id::digest;
use crate::silences::Silence;
use crate::tick::silenced_until;
use crate::{Config, Remotes};

const ALERT_NAME: &str = "NightbellUnhealthy";

/// One message to one channel.
pub(super) struct News<'a> {
    pub(super) name: &'a str,
    channel: &'a dyn Channel,
    pub(super) kinds: Vec<Kind>,
    /// The kinds that the channel may have heard of before.
    pub(super) known: Vec<Kind>,
}

impl<'a> News<'a> {
    /// A channel that is about to be paged is noted as one that may know, so that it hears the end even after a crash.
    pub(super) fn all(config: &Config, remotes: &'a Remotes, memory: &mut Memory, silences: &[Silence]) -> Vec<Self> {
        let mut all: Vec<Self> = Vec::new();
        for (name, channel) in &remotes.channels {
            for (&kind, trouble) in &mut memory.troubles {
                let may_know = trouble.told.contains_key(name);
                let is_silenced = silenced_until(silences, &labels(kind), &config.external_labels).is_some();
                let is_news = match trouble.ended_at {
                    Some(_) => may_know,
                    None if is_silenced || !config.watchdog.channels.contains(name) => false,
                    None => !*trouble.told.entry(name.clone()).or_default(),
                };
                // What joins an open incident wakes nobody, so each kind has its own.
                if is_news && (channel.keeps_incidents() || all.last().is_none_or(|news| news.name != name)) {
                    all.push(Self { name, channel: &**channel, kinds: Vec::new(), known: Vec::new() });
                }
                if let Some(news) = all.last_mut().filter(|_| is_news) {
                    news.kinds.push(kind);
                    news.known.extend(may_know.then_some(kind));
                }
            }
        }
        all
    }

    /// Returns what became of the message, and whether an outgrown incident is still in its way.
    pub(super) async fn tell(&self, troubles: &BTreeMap<Kind, Trouble>, now: Timestamp) -> (Arrival, bool) {
        let until = Instant::now() + SENDING.to_std();
        let has_grown = |kind| troubles[kind].ended_at.is_none() && troubles[kind].outgrown.contains(self.name);
        let mut is_in_the_way = false;
        if self.channel.keeps_incidents() && self.kinds.iter().any(has_grown) {
            // Only a new incident pages again.
            let mut ended = troubles.clone();
            ended.values_mut().for_each(|trouble| trouble.ended_at = Some(now));
            is_in_the_way = self.send(&ended, now, until - SENDING.to_std() / 2).await.is_err();
        }
        let Err(rebuff) = self.send(troubles, now, until).await else { return (Arrival::Taken, is_in_the_way) };
        tracing::error!("the watchdog cannot tell channel {}: {}", self.name, rebuff.error);
        (rebuff.arrival, is_in_the_way)
    }

    async fn send(&self, troubles: &BTreeMap<Kind, Trouble>, now: Timestamp, until: Instant) -> Result<(), Rebuff> {
        let texts = self.kinds.iter().map(|&kind| {
            let trouble = &troubles[&kind];
            let annotations = [("summary", &kind.summary(trouble.count)), ("description", &trouble.examples)];
            (trouble, labels(kind), Labels::from_pairs(annotations))
        });
        let mut texts: Vec<_> = texts.collect();
        texts.sort_by_key(|(trouble, ..)| trouble.ended_at.is_some());
        let alerts = texts.iter().map(|(trouble, labels, annotations)| {
            let (starts_at, ends_at) = (trouble.since, trouble.ended_at.unwrap_or(now));
            let alert = OutgoingAlert { labels, annotations, starts_at, ends_at, generator_url: "" };
            Tidings {
                alert,
                external_labels: Some(&trouble.external_labels),
                value: None,
                resolved: trouble.ended_at.is_some(),
                reason: None,
            }
        });
        let gist = texts.iter().map(|(it, labels, _)| format!("{labels} {} {:?} {}", it.since, it.ended_at, it.count));
        let key = hex::encode(digest::<16>(&[self.name.as_bytes(), String::from_iter(gist).as_bytes()]));
        let counted = troubles.iter().filter(|(kind, _)| !self.channel.keeps_incidents() || self.kinds.contains(kind));
        let firing = counted.filter(|(_, it)| it.ended_at.is_none() && it.told.contains_key(self.name)).count();
        let identity = hex::encode(digest::<8>(&[ALERT_NAME.as_bytes(), self.kinds[0].label().as_bytes()]));
        let bulletin = Bulletin { key: &key, rule: ALERT_NAME, alerts: &Vec::from_iter(alerts) };
        self.channel.report(&bulletin, &Situation { identity: &identity, firing, rule_id: None, at: now }, until).await
    }
}

fn labels(kind: Kind) -> Labels {
    Labels::from_pairs([("alertname", ALERT_NAME), ("severity", "critical"), ("trouble", kind.label())])
}
