//! The ranges of a time interval, such as `monday:friday`, `-3:-1` and `09:00` to `17:00`.

use std::marker::PhantomData;
use std::ops::RangeInclusive;

use serde::de::Error as _;
use serde::{Deserialize, Deserializer};

/// What a range counts.
pub(super) trait Unit {
    /// The words for the numbers, from the first.
    const NAMES: &str = "";
    const NUMBERS: RangeInclusive<i16>;
    const HINT: &str;
}

#[derive(Clone, Debug)]
pub(super) struct Weekdays;
#[derive(Clone, Debug)]
pub(super) struct DaysOfMonth;
#[derive(Clone, Debug)]
pub(super) struct Months;
#[derive(Clone, Debug)]
pub(super) struct Years;

impl Unit for Weekdays {
    const NAMES: &str = "sunday monday tuesday wednesday thursday friday saturday";
    const NUMBERS: RangeInclusive<i16> = 0..=6;
    const HINT: &str = "write a day's name or a range such as monday:friday, in a week that begins with sunday";
}

impl Unit for DaysOfMonth {
    const NUMBERS: RangeInclusive<i16> = -31..=31;
    const HINT: &str = "write a day from 1 to 31, or from -1 for the last, or a rising range such as 1:7";
}

impl Unit for Months {
    const NAMES: &str = "january february march april may june july august september october november december";
    const NUMBERS: RangeInclusive<i16> = 1..=12;
    const HINT: &str = "write a month's name or number, or a range within one year such as june:august";
}

impl Unit for Years {
    const NUMBERS: RangeInclusive<i16> = 1..=9999;
    const HINT: &str = "write a year, or a rising range such as 2030:2032";
}

/// Both ends are included. A negative one counts back from the end of the month.
#[derive(Clone, Debug)]
pub(super) struct Span<U>(i16, i16, PhantomData<U>);

impl<U: Unit> Span<U> {
    pub(super) fn contains(&self, number: i16, days_in_month: i16) -> bool {
        let placed = |end: i16| if end < 0 { days_in_month + end + 1 } else { end };
        (placed(self.0)..=placed(self.1)).contains(&number)
    }

    fn parse(text: &str) -> Option<Self> {
        let end = |word: &str| {
            let named = U::NAMES.split_whitespace().zip(U::NUMBERS).find(|(name, _)| word.eq_ignore_ascii_case(name));
            let numbered = || word.parse().ok().filter(|number| *number != 0 && U::NUMBERS.contains(number));
            // Whether 1 is a Sunday or a Monday is anybody's guess.
            named.map(|(_, number)| number).or_else(|| numbered().filter(|_| *U::NUMBERS.start() != 0))
        };
        let (first, last) = text.split_once(':').unwrap_or((text, text));
        let (first, last) = (end(first.trim())?, end(last.trim())?);
        let rises = if (first < 0) == (last < 0) { first <= last } else { last < 0 };
        rises.then_some(Self(first, last, PhantomData))
    }
}

impl<'de, U: Unit> Deserialize<'de> for Span<U> {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        Self::parse(&String::deserialize(deserializer)?).ok_or_else(|| D::Error::custom(U::HINT))
    }
}

/// Minutes of a day. The end is left out.
#[derive(Clone, Debug, Deserialize)]
#[serde(try_from = "TimesFields")]
pub(super) struct Times(i16, i16);

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct TimesFields {
    start_time: Minute,
    end_time: Minute,
}

struct Minute(i16);

impl Times {
    pub(super) fn contains(&self, minute: i16) -> bool {
        (self.0..self.1).contains(&minute)
    }
}

impl TryFrom<TimesFields> for Times {
    type Error = &'static str;

    fn try_from(
        TimesFields { start_time: Minute(start), end_time: Minute(end) }: TimesFields,
    ) -> Result<Self, &'static str> {
        let backwards =
            "`start_time` must be before `end_time`; for a night, give one range up to 24:00 and one from 00:00";
        (start < end).then_some(Self(start, end)).ok_or(backwards)
    }
}

impl<'de> Deserialize<'de> for Minute {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let text = String::deserialize(deserializer)?;
        let number = |digits: &str| digits.parse::<u8>().ok().map(i16::from);
        let minute = text.split_once(':').filter(|(_, minute)| minute.len() == 2).and_then(|(hour, minute)| {
            Some(number(hour)? * 60 + number(minute).filter(|minute| *minute < 60)?).filter(|all| *all <= 24 * 60)
        });
        minute.map(Self).ok_or_else(|| D::Error::custom("write a time of day from 00:00 to 24:00"))
    }
}
