//! The specification, written as plainly as possible: one series at a time, one slot after another.

use nightbell_ruler::GroupId;
use nightbell_series::{Duration, Timestamp};

use crate::metric_store::is_stale;
use crate::rule_set::{Rule, RuleSet};
use crate::truth::{INSTANCES, Truth};
use crate::world::{Post, World};

#[derive(Default)]
struct Series {
    active_at: Option<Timestamp>,
    fired_at: Option<Timestamp>,
    false_since: Option<Timestamp>,
    resolved_at: Option<Timestamp>,
    sent_at: Option<Timestamp>,
}

impl Series {
    /// Returns `startsAt` and `endsAt` if the alert is sent.
    fn evaluate(
        &mut self,
        rule: &Rule,
        interval: Duration,
        holds: bool,
        now: Timestamp,
    ) -> Option<(Timestamp, Timestamp)> {
        if holds {
            if self.active_at.is_none() {
                *self = Self { active_at: Some(now), ..Self::default() };
            }
            self.false_since = None;
            if now - self.active_at? >= rule.hold {
                self.fired_at.get_or_insert(now);
            }
        } else if self.active_at.is_some() && self.fired_at.is_none() {
            *self = Self::default();
        } else if self.active_at.is_some() && now - *self.false_since.get_or_insert(now) >= rule.keep_firing_for {
            (self.active_at, self.resolved_at, self.sent_at) = (None, Some(now), None);
        }
        let fired_at = self.fired_at?;
        let too_soon = self.sent_at.is_some_and(|sent_at| now - sent_at < Duration::MINUTE);
        if too_soon || self.resolved_at.is_some_and(|resolved_at| now - resolved_at >= Duration::MINUTE * 15) {
            return None;
        }
        self.sent_at = Some(now);
        Some((fired_at, self.resolved_at.unwrap_or(now + interval.max(Duration::MINUTE) * 4)))
    }

    fn state(&self) -> Option<&'static str> {
        self.active_at.map(|_| if self.fired_at.is_some() { "firing" } else { "pending" })
    }
}

/// Alertmanager got exactly the model's posts, and `ALERTS` has exactly its samples.
pub(crate) fn compare(world: &World, truth: &Truth, rules: &RuleSet) {
    let mut state = world.state();
    let mut found = Vec::new();
    for (number, rule) in rules.rules.iter().enumerate() {
        let file = *rule.files.first().unwrap();
        let (slots, interval) =
            (&state.journal.slots[&GroupId::of(&rules.file_name(file), "g").to_string()], rules.files[file].interval);
        // A group that is not on the minute starts at once, between two slots.
        if let Some(pair) = slots[1..].windows(2).find(|pair| pair[1] - pair[0] != interval) {
            found.push(format!("slots {pair:?} are not {interval} apart"));
        }
        for instance in 0..INSTANCES {
            let (labels, mut series) = (rule.alert_labels(instance), Series::default());
            let (mut posts, mut samples) = (Vec::new(), Vec::new());
            for &slot in slots {
                let sent = series.evaluate(rule, interval, truth.holds(number, instance, slot), slot);
                posts.extend(sent.map(|(starts_at, ends_at)| Post { labels: labels.clone(), starts_at, ends_at }));
                samples.extend(series.state().map(|alert_state| (slot, alert_state)));
            }
            let got: Vec<Post> = state.posts.iter().filter(|post| post.labels == labels).cloned().collect();
            // The first slot lies up to a minute before the start, so its `endsAt` counts from the present.
            let comparable = |post: &Post, first: bool| (post.starts_at, (!first).then_some(post.ends_at));
            let outline = |posts: &[Post]| {
                posts
                    .iter()
                    .zip(0..)
                    .map(|(post, n)| comparable(post, n == 0 && post.starts_at == slots[0]))
                    .collect::<Vec<_>>()
            };
            if outline(&got) != outline(&posts) {
                let first = got.iter().zip(&posts).skip(1).find(|(got, want)| got != want);
                found.push(format!(
                    "{labels}: {} posts for the model's {}; they differ at {first:?}",
                    got.len(),
                    posts.len()
                ));
            }
            let mut written = Vec::new();
            for alert_state in ["pending", "firing"] {
                let stored =
                    state.metrics.series.get(&labels.with([("__name__", "ALERTS"), ("alertstate", alert_state)]));
                written.extend(
                    stored
                        .into_iter()
                        .flatten()
                        .filter(|(_, value)| !is_stale(*value))
                        .map(|(at, _)| (*at, alert_state)),
                );
            }
            written.sort();
            if written != samples {
                found.push(format!("{labels}: ALERTS differs from the model"));
            }
        }
    }
    found.into_iter().for_each(|what| state.journal.violate(world.clock.now(), what));
}
