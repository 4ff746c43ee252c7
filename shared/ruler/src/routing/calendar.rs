//! One period of a time interval: the times, days, months and years that it covers, in a time zone.

use jiff::tz::TimeZone;
use nightbell_series::Timestamp;
use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

use super::span::{DaysOfMonth, Months, Span, Times, Weekdays, Years};

/// Every field that is given must hold.
#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Period {
    times: Option<Vec<Times>>,
    weekdays: Option<Vec<Span<Weekdays>>>,
    days_of_month: Option<Vec<Span<DaysOfMonth>>>,
    months: Option<Vec<Span<Months>>>,
    years: Option<Vec<Span<Years>>>,
    location: Option<Location>,
}

#[derive(Clone, Debug)]
struct Location(TimeZone);

impl<'de> Deserialize<'de> for Location {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        // `Local` is refused too: it would mean one zone on a laptop and another in a function.
        let unknown = |_| D::Error::custom("it is not a time zone: give an IANA name, such as Europe/Berlin or UTC");
        TimeZone::get(&String::deserialize(deserializer)?).map(Self).map_err(unknown)
    }
}

impl Period {
    pub(super) fn contains(&self, time: Timestamp) -> bool {
        let Ok(time) = jiff::Timestamp::from_millisecond(time.millis()) else { return false };
        let local = self.location.as_ref().map_or(TimeZone::UTC, |location| location.0.clone()).to_datetime(time);
        let (minute, days) = (i16::from(local.hour()) * 60 + i16::from(local.minute()), local.days_in_month().into());
        any(&self.times, |span| span.contains(minute))
            && any(&self.weekdays, |span| span.contains(local.weekday().to_sunday_zero_offset().into(), 0))
            && any(&self.days_of_month, |span| span.contains(local.day().into(), days))
            && any(&self.months, |span| span.contains(local.month().into(), 0))
            && any(&self.years, |span| span.contains(local.year(), 0))
    }
}

fn any<T>(spans: &Option<Vec<T>>, holds: impl FnMut(&T) -> bool) -> bool {
    spans.as_ref().is_none_or(|spans| spans.iter().any(holds))
}
