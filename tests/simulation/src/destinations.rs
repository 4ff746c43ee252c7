//! Alertmanager and the channels. Each can be slow, refuse, or be down.

use async_trait::async_trait;
use nightbell_remote::{
    Alertmanagers, Arrival, Arrivals, Bulletin, Channel, ChannelError, Message, OutgoingAlert, Rebuff, Receipt,
    Situation, relabel,
};
use nightbell_series::{Duration, Labels, Timestamp};
use tokio::time::{Instant, timeout_at};

use crate::weather::{Lasting, Weather, pause};
use crate::world::{Heard, Post, State, World};

fn post(alert: &OutgoingAlert<'_>) -> Post {
    Post { labels: alert.labels.clone(), starts_at: alert.starts_at, ends_at: alert.ends_at }
}

impl State {
    fn refuses(&self, alert: &OutgoingAlert<'_>) -> bool {
        let instance = self.refused.or(self.weather.refusing.then_some("1"));
        (instance.is_some() && alert.labels.get("i") == instance) || alert.annotations.get("too_long").is_some()
    }
}

impl World {
    /// The labels that Alertmanager knows an alert by.
    pub(crate) fn relabelled(&self, labels: &Labels) -> Labels {
        relabel(labels, &self.config.alert_relabel_configs).unwrap()
    }

    /// A call that fails after its effect has timed out. One that fails before it was turned away.
    async fn attempt<T>(&self, rate: fn(&Weather) -> f64, effect: impl FnOnce(&mut State) -> T) -> Result<T, Arrival> {
        let mut arrived = false;
        let answer = self.call(rate, |state| {
            arrived = true;
            effect(state)
        });
        answer.await.ok_or(if arrived { Arrival::Unanswered } else { Arrival::Failed })
    }

    /// Notes each alert's fate as it becomes known, so the call may be dropped.
    async fn post_all(&self, alerts: &[OutgoingAlert<'_>], arrivals: &mut Arrivals) {
        let narrow = self.state().weather.narrow_link;
        let size = if narrow { 1 } else { alerts.len().max(1) };
        for (batch, fates) in alerts.chunks(size).zip(arrivals.each.chunks_mut(size)) {
            pause(if narrow { 12_000 } else { 0 }).await;
            fates.fill(Arrival::Unanswered);
            let take = |state: &mut State| batch.iter().map(|alert| self.take(state, alert)).collect::<Vec<_>>();
            match self.attempt(|weather| weather.alertmanager, take).await {
                Ok(taken) if taken.contains(&Arrival::Refused) => {
                    fates.copy_from_slice(&taken);
                    arrivals.error = Some("refused".into());
                }
                Ok(_) => fates.fill(Arrival::Taken),
                Err(arrival) => {
                    fates.fill(arrival);
                    arrivals.error = Some("Alertmanager is down".into());
                    return;
                }
            }
        }
    }

    fn take(&self, state: &mut State, alert: &OutgoingAlert<'_>) -> Arrival {
        if state.refuses(alert) {
            state.journal.count("alertmanager refused");
            return Arrival::Refused;
        }
        let (post, now) = (post(alert), self.clock.now());
        state.journal.note_post(&post, &|labels| self.relabelled(labels), now);
        // Of two firings, Alertmanager keeps the later expiry. Nothing may rely on one that a wrong clock gave.
        let known = self.relabelled(&post.labels);
        let earlier = state.alertmanager.get(&known).map(|(earlier, _)| earlier.ends_at);
        let is_true = |expiry: &Timestamp| now < post.ends_at && *expiry - now < Duration::MINUTE * 45;
        let ends_at = earlier.filter(is_true).map_or(post.ends_at, |earlier| earlier.max(post.ends_at));
        state.alertmanager.insert(known, (Post { ends_at, ..post.clone() }, now));
        state.posts.push(post);
        Arrival::Taken
    }
}

#[async_trait]
impl Alertmanagers for World {
    async fn send(&self, alerts: &[OutgoingAlert<'_>]) -> Receipt {
        let mut arrivals = Arrivals { each: vec![Arrival::Untried; alerts.len()], error: None };
        self.post_all(alerts, &mut arrivals).await;
        arrivals.into()
    }

    async fn deliver(&self, alerts: &[OutgoingAlert<'_>], until: Instant) -> Arrivals {
        let mut arrivals = Arrivals { each: vec![Arrival::Untried; alerts.len()], error: None };
        if timeout_at(until, self.post_all(alerts, &mut arrivals)).await.is_err() {
            self.count("alertmanager cut off");
        }
        arrivals
    }
}

pub(crate) struct Pager {
    pub(crate) world: World,
    pub(crate) name: &'static str,
}

impl Pager {
    async fn hear(
        &self,
        message: &Message<'_>,
        reasons: Vec<String>,
        situation: &Situation<'_>,
    ) -> Result<(), Arrival> {
        if self.name == "chat" && self.world.state().lasting == Lasting::DeadChannel {
            std::future::pending::<()>().await;
        }
        let began = Instant::now();
        let effect = |state: &mut State| {
            if began.elapsed().as_secs() > 0 && state.journal.clock_was_wrong(self.world.clock.now()) {
                let alerts = message.firing.iter().chain(message.resolved);
                state.journal.overtaken.extend(alerts.map(|alert| alert.labels.clone()));
            }
            if message.firing.iter().any(|alert| state.refuses(alert)) {
                state.journal.count("channel refused");
                return Err(Arrival::Refused);
            }
            let has = |instance: &&str| message.firing.iter().any(|alert| alert.labels.get("i") == Some(instance));
            if let Some((failure, _)) = state.poison.filter(|(_, instances)| instances.iter().any(has)) {
                return Err(failure);
            }
            let [firing, resolved] = [message.firing, message.resolved].map(|alerts| alerts.iter().map(post).collect());
            let (identity, still_firing) = (situation.identity.to_owned(), situation.firing);
            let heard = Heard {
                channel: self.name,
                key: message.key.to_owned(),
                firing,
                resolved,
                reasons,
                identity,
                still_firing,
            };
            state.journal.note_message(&heard, self.world.clock.now());
            let words =
                heard.firing.iter().map(|post| (post, true)).chain(heard.resolved.iter().map(|post| (post, false)));
            state.channels.extend(words.map(|(post, fires)| ((self.name, post.labels.clone()), fires)));
            state.heard.push(heard);
            Ok(())
        };
        self.world.attempt(|weather| weather.channel, effect).await?
    }
}

#[async_trait]
impl Channel for Pager {
    async fn send(&self, message: &Message<'_>) -> Result<(), ChannelError> {
        self.hear(message, Vec::new(), &Situation::default()).await.map_err(|arrival| match arrival {
            Arrival::Refused => ChannelError::Refused("refused".into()),
            _ => ChannelError::Failed("it is down".into()),
        })
    }

    fn summarises(&self) -> bool {
        self.world.state().summaries
    }

    fn keeps_incidents(&self) -> bool {
        self.world.state().incidents
    }

    async fn report(&self, bulletin: &Bulletin<'_>, situation: &Situation<'_>, until: Instant) -> Result<(), Rebuff> {
        self.world.state().begun.push(bulletin.rule.to_owned());
        let listed = |resolved| {
            Vec::from_iter(bulletin.alerts.iter().filter(|one| one.resolved == resolved).map(|one| one.alert))
        };
        let (key, rule, firing, resolved) = (bulletin.key, bulletin.rule, &listed(false), &listed(true));
        let message = Message { key, rule, firing, resolved, more_firing: 0, more_resolved: 0 };
        let reasons = bulletin
            .alerts
            .iter()
            .filter_map(|one| one.reason.filter(|it| *it != "recovered").map(str::to_owned))
            .collect();
        let heard =
            timeout_at(until, self.hear(&message, reasons, situation)).await.unwrap_or(Err(Arrival::Unanswered));
        heard
            .map_err(|arrival| Rebuff::new(arrival, if arrival == Arrival::Refused { "refused" } else { "it is down" }))
    }
}
