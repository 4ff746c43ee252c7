//! When a group is evaluated and how far back it looks, in the words of Prometheus, vmalert and Mimir.

use nightbell_series::Duration;

use super::Loader;
use super::fields::{self, Fields};
use crate::yaml::Node;
use crate::{EVAL_OFFSET_ORIGIN, Language};

/// One meaning under three names.
const QUERY_OFFSET: [&str; 3] = ["query_offset", "evaluation_delay", "eval_delay"];

pub(super) struct Timing {
    pub(super) interval: Duration,
    pub(super) query_offset: Duration,
    pub(super) states_offset: bool,
    pub(super) eval_offset: Option<Duration>,
}

impl Loader<'_> {
    /// A duration as the ruler of the group's source would read it.
    pub(super) fn duration(&mut self, fields: Fields<'_>, name: &str) -> Option<Duration> {
        let node = fields.get(name)?;
        let loose = node.text().filter(|_| self.source().language == Language::MetricsQl);
        let loose = loose.and_then(Duration::from_metricsql).filter(|duration| *duration >= Duration::ZERO);
        loose.or_else(|| self.report.note(fields::duration(node)))
    }

    pub(super) fn timing(&mut self, fields: Fields<'_>) -> Timing {
        let interval = self.duration(fields, "interval").filter(|interval| !interval.is_zero());
        let interval = interval.unwrap_or(self.options.default_interval);
        let stated = self.query_offset(fields);
        let query_offset = stated.unwrap_or(self.source().query_offset);
        let aligns_queries = fields.flag("eval_alignment", &mut self.report);
        let aligns_slots = fields.flag("align_evaluation_time_on_interval", &mut self.report);
        let eval_offset = match fields.get("eval_offset").and_then(|node| self.eval_offset(node, interval)) {
            // A default must not move the time that the user has asked about, so the evaluation waits instead.
            Some(offset) if stated.is_none() => Some(offset + query_offset),
            Some(offset) => Some(offset),
            None if aligns_queries => Some(query_offset),
            None => aligns_slots.then(|| nightbell_series::Timestamp::default() - EVAL_OFFSET_ORIGIN),
        };
        let within = |offset: Duration| Duration::from_millis(offset.millis().rem_euclid(interval.millis().max(1)));
        Timing { interval, query_offset, states_offset: stated.is_some(), eval_offset: eval_offset.map(within) }
    }

    /// Mimir's clients write zero for the name that they do not use.
    fn query_offset(&mut self, fields: Fields<'_>) -> Option<Duration> {
        let mut given: Vec<_> = QUERY_OFFSET.iter().filter_map(|n| Some((self.duration(fields, n)?, *n))).collect();
        given.sort_unstable();
        if let [.., (shorter, one), (longer, other)] = given[..]
            && !shorter.is_zero()
            && shorter != longer
        {
            let message = format!("`{one}` and `{other}` mean the same, and differ");
            self.report.add(fields.problem(other, "conflicting-fields", message).hint("keep one of them"));
        }
        given.pop().map(|(offset, _)| offset)
    }

    /// A negative one counts back from the end of the interval.
    fn eval_offset(&mut self, node: &Node, interval: Duration) -> Option<Duration> {
        let offset = node.text().and_then(Duration::from_metricsql).map_or_else(|| fields::duration(node), Ok);
        self.report.note(offset.and_then(|offset| match offset.millis().abs() <= interval.millis() {
            true => Ok(offset),
            false => {
                let message = format!("`eval_offset` cannot be longer than the group's interval, which is {interval}");
                Err(node.problem("invalid-duration", message).hint("for a daily group, also set `interval: 1d`"))
            }
        }))
    }
}
