//! Writes a test's input series: at once where no rule can tell, and otherwise as their time comes.

use std::collections::BTreeMap;
use std::iter::Peekable;

use nightbell_series::{Labels, METRIC_NAME, STALE_MARKER, Timestamp};

use super::file::Test;
use super::notation::Point;
use super::prometheus::Prometheus;
use super::schedule::Schedule;
use super::wire::{REQUEST_BYTES, WriteRequest};

const POINTS_IN_A_MESSAGE: usize = 10_000;

pub(super) struct Input<'a>(Vec<Feed<'a>>);

/// What is still to be written of one input series.
struct Feed<'a> {
    labels: &'a Labels,
    points: Peekable<Box<dyn Iterator<Item = (Timestamp, Point)> + 'a>>,
    /// No rule can tell that its later samples are already there.
    early: bool,
    had_histogram: bool,
}

impl<'a> Input<'a> {
    pub(super) fn new(test: &'a Test, schedule: &Schedule) -> Self {
        let last = test.start + test.length;
        // Of two series with the same labels the later one counts.
        let input: BTreeMap<_, _> = test.input.iter().map(|(labels, values)| (labels, values)).collect();
        let feeds = input.into_iter().map(|(labels, values)| {
            let times = (0..).map(move |n| test.start + test.interval * n).take_while(move |at| *at <= last);
            let points = times.zip(values.points()).filter(|(_, point)| *point != Point::Missing);
            let early = schedule.is_settled(labels.get(METRIC_NAME).unwrap_or_default());
            Feed {
                labels,
                points: (Box::new(points) as Box<dyn Iterator<Item = _>>).peekable(),
                early,
                had_histogram: false,
            }
        });
        // Prometheus reads series in the order in which it first saw them, and that breaks the ties of `topk`.
        let mut feeds = Vec::from_iter(feeds.map(|mut feed| (feed.points.peek().map(|(at, _)| *at), feed)));
        feeds.sort_by_key(|(first, _)| *first);
        Self(feeds.into_iter().map(|(_, feed)| feed).collect())
    }

    pub(super) async fn feed(&mut self, server: &Prometheus, now: Timestamp) -> Result<(), String> {
        let mut request = WriteRequest::default();
        for Feed { labels, points, early, had_histogram } in &mut self.0 {
            let is_due = |(at, _): &(Timestamp, Point)| *early || *at <= now;
            while let Some(first) = points.next_if(is_due) {
                // Prometheus stores a request's floats before its histograms, so a change of kind ends the request.
                // It stores the stale marker of a histogram as a histogram.
                *had_histogram |= matches!(first.1, Point::Histogram(_));
                let kind = |point: &Point| (std::mem::discriminant(point), *had_histogram && is_stale(point));
                let first_kind = kind(&first.1);
                let alike = |(_, point): &(Timestamp, Point)| kind(point) == first_kind;
                let more = std::iter::from_fn(|| points.next_if(|next| is_due(next) && alike(next)));
                let run: Vec<_> = [first].into_iter().chain(more.take(POINTS_IN_A_MESSAGE)).collect();
                request.push(labels, &run);
                if request.bytes().len() > REQUEST_BYTES || points.peek().is_some_and(is_due) {
                    server.write(&std::mem::take(&mut request)).await?;
                }
            }
        }
        self.0.retain_mut(|feed| feed.points.peek().is_some());
        if request.bytes().is_empty() { Ok(()) } else { server.write(&request).await }
    }
}

fn is_stale(point: &Point) -> bool {
    matches!(point, Point::Float(value) if value.to_bits() == STALE_MARKER.to_bits())
}
