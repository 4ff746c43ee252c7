//! Direct notifications. A message is committed whole and then only retried, so that its key always means one content.

use std::collections::BTreeSet;

use nightbell_rules::Notify;
use nightbell_series::{Labels, Timestamp};
use serde::{Deserialize, Serialize};

use crate::{Alert, Announcement, Moment, Phase, RuleState};

/// The most alerts that one message lists; the rest are counted.
const LISTED: usize = 200;
/// With this many messages waiting for one channel, further news waits in the alerts themselves.
const BACKLOG: usize = 100;

/// What one rule has to say to one channel at one tick. This type is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Notice {
    /// Lets a receiver drop a repeat.
    pub key: String,
    /// The channel's name.
    pub channel: String,
    /// The evaluation time.
    pub at: Timestamp,
    /// Alerts that began to fire, or are due a reminder.
    pub firing: Vec<NoticeAlert>,
    /// Alerts that resolved.
    pub resolved: Vec<NoticeAlert>,
    /// Firing alerts left out of the list.
    pub more_firing: usize,
    /// Resolved alerts left out of the list.
    pub more_resolved: usize,
}

/// An alert as it was when a message was made. This type is stored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct NoticeAlert {
    /// Its identity.
    pub labels: Labels,
    /// Its annotations.
    pub annotations: Labels,
    /// When it began to fire.
    pub starts_at: Timestamp,
    /// When it resolved, or when a reminder is due.
    pub ends_at: Timestamp,
}

fn list(listed: &mut Vec<NoticeAlert>, more: &mut usize, alert: &Alert, starts_at: Timestamp, ends_at: Timestamp) {
    if listed.len() < LISTED {
        let (labels, annotations) = (alert.labels.clone(), alert.annotations.clone());
        listed.push(NoticeAlert { labels, annotations, starts_at, ends_at });
    } else {
        *more += 1;
    }
}

impl RuleState {
    /// Adds a message for each channel that has news.
    pub(crate) fn queue_notices(&mut self, notify: Option<&Notify>, moment: &Moment) {
        // A channel that the rule no longer names still hears the end of what it was told.
        let told = self.alerts.iter().flat_map(|alert| &alert.announced).map(|a| &a.channel);
        let channels: BTreeSet<&String> = notify.iter().flat_map(|notify| &notify.channels).chain(told).collect();
        let channels: Vec<String> = channels.into_iter().cloned().collect();
        for (position, channel) in channels.into_iter().enumerate() {
            let notify = notify.filter(|notify| notify.channels.contains(&channel));
            let key = format!("{:016x}{:012x}{position:04x}", moment.commit, self.id.0);
            self.queue_notice(key, channel, notify, moment.at);
        }
    }

    fn queue_notice(&mut self, key: String, channel: String, notify: Option<&Notify>, at: Timestamp) {
        let waiting = self.notices.iter().filter(|notice| notice.channel == channel).count();
        if waiting >= BACKLOG {
            return;
        }
        let (firing, resolved, more_firing, more_resolved) = Default::default();
        let mut notice = Notice { key, channel, at, firing, resolved, more_firing, more_resolved };
        for alert in &mut self.alerts {
            let told = alert.announced.iter().position(|announcement| announcement.channel == notice.channel);
            match (alert.phase, told, notify) {
                (Phase::Resolved { fired_at, resolved_at }, Some(told), _) => {
                    let announcement = alert.announced.remove(told);
                    if !announcement.refused {
                        list(&mut notice.resolved, &mut notice.more_resolved, alert, fired_at, resolved_at);
                    }
                }
                (Phase::Firing { fired_at, .. }, _, Some(notify)) => {
                    match told.map(|told| &mut alert.announced[told]) {
                        Some(last) if waiting > 0 || at - last.at < notify.repeat_after => continue,
                        Some(last) => (last.at, last.repeated, last.refused) = (at, !last.refused, false),
                        None => {
                            let channel = notice.channel.clone();
                            alert.announced.push(Announcement { channel, at, refused: false, repeated: false });
                        }
                    }
                    list(&mut notice.firing, &mut notice.more_firing, alert, fired_at, at + notify.repeat_after);
                }
                _ => {}
            }
        }
        // New pages matter more than resolves, so they get the room first.
        let room = LISTED - notice.firing.len();
        notice.more_resolved += notice.resolved.len().saturating_sub(room);
        notice.resolved.truncate(room);
        if !notice.firing.is_empty() || !notice.resolved.is_empty() {
            self.notices.push(notice);
        }
    }

    /// Forgets a message that its channel has taken, or has refused for good.
    pub(crate) fn settle_notice(&mut self, key: &str, refused: bool) {
        let Some(position) = self.notices.iter().position(|notice| notice.key == key) else { return };
        let notice = self.notices.remove(position);
        if refused {
            let announcements = self.alerts.iter_mut().flat_map(|alert| &mut alert.announced);
            announcements
                .filter(|a| a.channel == notice.channel && a.at == notice.at)
                .for_each(|a| a.refused = !a.repeated);
        }
    }
}
