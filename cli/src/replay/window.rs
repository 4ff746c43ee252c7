//! The answer to one range query, arranged to answer the many smaller queries within it.

use std::collections::BTreeMap;

use nightbell_series::{Duration, Labels, RangeSeries, Sample, Timestamp};

pub(super) struct Window {
    start: Timestamp,
    step: Duration,
    series: Vec<Labels>,
    /// For each step, the series that have a value then.
    frames: Vec<Vec<(usize, f64)>>,
}

impl Window {
    /// `None` if the answer has histograms, whose times it lacks, or if the querier moved the steps.
    pub(super) fn new(start: Timestamp, step: Duration, steps: usize, answer: Vec<RangeSeries>) -> Option<Self> {
        let mut window = Self { start, step, series: Vec::new(), frames: vec![Vec::new(); steps] };
        for RangeSeries { labels, points, histogram } in answer {
            if histogram {
                return None;
            }
            for (at, value) in points {
                let position = window.position(at)?;
                window.frames[position].push((window.series.len(), value));
            }
            window.series.push(labels);
        }
        Some(window)
    }

    fn position(&self, at: Timestamp) -> Option<usize> {
        let (since, step) = ((at - self.start).millis(), self.step.millis());
        usize::try_from(since / step).ok().filter(|&position| since % step == 0 && position < self.frames.len())
    }

    pub(super) fn series(&self) -> usize {
        self.series.len()
    }

    /// `None` if it does not hold that time.
    pub(super) fn instant(&self, at: Timestamp) -> Option<Vec<Sample>> {
        let frame = &self.frames[self.position(at)?];
        Some(frame.iter().map(|&(series, value)| Sample::new(self.series[series].clone(), value)).collect())
    }

    /// `None` if it does not hold every one of those times.
    pub(super) fn range(&self, start: Timestamp, end: Timestamp, step: Duration) -> Option<Vec<RangeSeries>> {
        let mut points: BTreeMap<usize, Vec<(Timestamp, f64)>> = BTreeMap::new();
        for at in std::iter::successors(Some(start), |at| Some(*at + step)).take_while(|at| *at <= end) {
            for &(series, value) in &self.frames[self.position(at)?] {
                points.entry(series).or_default().push((at, value));
            }
        }
        let one = |(series, points): (usize, _)| RangeSeries {
            labels: self.series[series].clone(),
            points,
            histogram: false,
        };
        Some(points.into_iter().map(one).collect())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn window(seconds: &[i64]) -> Option<Window> {
        let points = seconds.iter().map(|&at| (Timestamp::from_secs(at), at as f64)).collect();
        let series = RangeSeries { labels: Labels::default(), points, histogram: false };
        Window::new(Timestamp::from_secs(60), Duration::MINUTE, 3, vec![series])
    }

    #[test]
    fn a_gap_is_an_empty_answer_and_any_other_time_is_no_answer() {
        let window = window(&[60, 180]).unwrap();
        let count = |at| window.instant(Timestamp::from_secs(at)).map(|samples| samples.len());
        assert_eq!([0, 59, 60, 90, 120, 180, 240].map(count), [None, None, Some(1), None, Some(0), Some(1), None]);
    }

    #[test]
    fn an_answer_whose_steps_were_moved_is_not_used() {
        assert!(window(&[61, 121]).is_none());
    }
}
