//! The alerts of one delivery, relabelled once and encoded as the replicas ask for them.

use std::collections::VecDeque;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use bytes::Bytes;
use nightbell_series::{Labels, overlay};

use crate::{OutgoingAlert, RelabelConfig, relabel};

/// How much encoded text waits for slower replicas. One that falls further behind has its batches encoded again.
const WINDOW_BYTES: usize = 4 << 20;

pub(super) struct Batches<'a> {
    alerts: &'a [OutgoingAlert<'a>],
    /// External labels that are still to be added.
    external: Labels,
    /// With relabelling, the position and the final labels of each alert that is kept.
    relabelled: Option<Vec<(usize, Labels)>>,
    replicas: usize,
    window: Mutex<VecDeque<Encoded>>,
}

struct Encoded {
    items: Range<usize>,
    body: Bytes,
    readers_left: usize,
}

impl<'a> Batches<'a> {
    pub(super) fn new(
        alerts: &'a [OutgoingAlert<'a>],
        external: &Labels,
        rules: &[RelabelConfig],
        replicas: usize,
    ) -> Self {
        let relabelled = (!rules.is_empty()).then(|| {
            let kept = alerts.iter().enumerate().filter_map(|(position, alert)| {
                Some((position, relabel::apply(overlay(alert.labels.iter(), external.iter()), rules)?))
            });
            kept.collect()
        });
        let external = if relabelled.is_some() { Labels::default() } else { external.clone() };
        Self { alerts, external, relabelled, replicas, window: Mutex::default() }
    }

    /// The number of alerts to send.
    pub(super) fn len(&self) -> usize {
        self.relabelled.as_ref().map_or(self.alerts.len(), Vec::len)
    }

    /// Where an alert to send stood among those given.
    pub(super) fn position(&self, item: usize) -> usize {
        self.relabelled.as_ref().map_or(item, |kept| kept[item].0)
    }

    pub(super) fn body(&self, items: Range<usize>) -> Bytes {
        let mut window = self.window.lock().unwrap_or_else(PoisonError::into_inner);
        if let Some(encoded) = window.iter_mut().find(|encoded| encoded.items == items) {
            encoded.readers_left -= 1;
            let body = encoded.body.clone();
            window.retain(|encoded| encoded.readers_left > 0);
            return body;
        }
        let body = Bytes::from(nightbell_wire::encode_alerts(
            &Vec::from_iter(items.clone().map(|item| self.alert(item))),
            &self.external,
        ));
        if self.replicas > 1 {
            window.push_back(Encoded { items, body: body.clone(), readers_left: self.replicas - 1 });
            while window.iter().map(|encoded| encoded.body.len()).sum::<usize>() > WINDOW_BYTES {
                window.pop_front();
            }
        }
        body
    }

    fn alert(&self, item: usize) -> OutgoingAlert<'_> {
        match &self.relabelled {
            Some(kept) => OutgoingAlert { labels: &kept[item].1, ..self.alerts[kept[item].0] },
            None => self.alerts[item],
        }
    }
}
