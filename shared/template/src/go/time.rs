//! Go's `time.Time`, in UTC.

use std::borrow::Cow;

use chrono::{Datelike, NaiveDate};
use nightbell_series::Timestamp;

use super::duration::{MILLISECOND, SECOND};
use super::layout;
use crate::text;

const YEAR_ONE_TO_1970: i64 = 62_135_596_800;
const DAY: i64 = 86_400;
/// The calendar repeats after 400 years, which lets chrono's shorter range serve for all of Go's.
const DAYS_IN_400_YEARS: i64 = 146_097;
/// The day number of 1970-01-01, where 0001-01-01 is day 1.
const DAY_OF_1970: i64 = 719_163;

const WEEKDAYS: [&str; 7] = ["Sunday", "Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday"];

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct Time {
    pub(crate) unix: i64,
    pub(crate) nanos: u32,
    /// Whether `.Local` was called. The local zone is UTC, so only its name differs.
    pub(crate) local: bool,
}

/// A time as a calendar and a clock show it.
pub(crate) struct Civil {
    pub(crate) year: i64,
    pub(crate) month: u32,
    pub(crate) day: u32,
    pub(crate) year_day: u32,
    pub(crate) weekday: u32,
    pub(crate) hour: u32,
    pub(crate) minute: u32,
    pub(crate) second: u32,
}

impl From<Timestamp> for Time {
    fn from(at: Timestamp) -> Self {
        Self::default().add(i128::from(at.millis()) * i128::from(MILLISECOND))
    }
}

impl Time {
    pub(crate) const ZERO: Self = Self { unix: -YEAR_ONE_TO_1970, nanos: 0, local: false };

    pub(crate) fn unix_nanos(self) -> i128 {
        i128::from(self.unix) * i128::from(SECOND) + i128::from(self.nanos)
    }

    pub(crate) fn seconds_since_year_one(self) -> i64 {
        self.unix.wrapping_add(YEAR_ONE_TO_1970)
    }

    pub(crate) fn add(self, nanos: i128) -> Self {
        let (total, second) = (self.unix_nanos() + nanos, i128::from(SECOND));
        Self { unix: total.div_euclid(second) as i64, nanos: total.rem_euclid(second) as u32, ..self }
    }

    /// A day beyond the end of its month runs on into the next.
    pub(crate) fn add_date(self, years: i64, months: i64, days: i64) -> Self {
        let civil = self.civil();
        let months =
            (i128::from(civil.year) + i128::from(years)) * 12 + i128::from(civil.month - 1) + i128::from(months);
        let (cycles, month) = (months.div_euclid(4800), months.rem_euclid(4800) as u32);
        let first = NaiveDate::from_ymd_opt((month / 12) as i32, month % 12 + 1, 1).unwrap_or_default();
        let day_in_cycle = i64::from(first.num_days_from_ce()) - DAY_OF_1970 + i64::from(civil.day - 1);
        let day = cycles * i128::from(DAYS_IN_400_YEARS) + i128::from(day_in_cycle) + i128::from(days);
        Self { unix: (day * i128::from(DAY) + i128::from(self.unix.rem_euclid(DAY))) as i64, ..self }
    }

    /// Steps count from the year 1, not from 1970.
    pub(crate) fn truncate(self, step: i64) -> Self {
        let since_year_one = self.unix_nanos() + i128::from(YEAR_ONE_TO_1970) * i128::from(SECOND);
        self.add(-since_year_one.rem_euclid(step.max(1).into()))
    }

    pub(crate) fn round(self, step: i64) -> Self {
        self.add((step.max(0) / 2).into()).truncate(step)
    }

    pub(crate) fn civil(self) -> Civil {
        let (day, second) = (self.unix.div_euclid(DAY) + DAY_OF_1970, self.unix.rem_euclid(DAY) as u32);
        let date = NaiveDate::from_num_days_from_ce_opt(day.rem_euclid(DAYS_IN_400_YEARS) as i32).unwrap_or_default();
        Civil {
            year: i64::from(date.year()) + 400 * day.div_euclid(DAYS_IN_400_YEARS),
            month: date.month(),
            day: date.day(),
            year_day: date.ordinal(),
            weekday: date.weekday().num_days_from_sunday(),
            hour: second / 3600,
            minute: second / 60 % 60,
            second: second % 60,
        }
    }

    pub(crate) fn format(self, layout: &[u8], out: &mut Vec<u8>) {
        layout::write(&self.civil(), self.nanos, layout, out);
    }

    pub(crate) fn to_text(self) -> String {
        text::written(|out| self.format(b"2006-01-02 15:04:05.999999999 -0700 MST", out))
    }

    pub(crate) fn go_syntax(self) -> String {
        let Civil { year, month, day, hour, minute, second, .. } = self.civil();
        let (month, zone) = (month_name(month.into()), if self.local { "Local" } else { "UTC" });
        format!("time.Date({year}, time.{month}, {day}, {hour}, {minute}, {second}, {}, time.{zone})", self.nanos)
    }
}

/// Ranging over a month yields month 0, which has no name.
pub(crate) fn month_name(number: i64) -> Cow<'static, str> {
    let month = u8::try_from(number).ok().and_then(|number| chrono::Month::try_from(number).ok());
    month.map_or_else(|| format!("%!Month({number})").into(), |month| month.name().into())
}

pub(crate) fn weekday_name(number: i64) -> &'static str {
    WEEKDAYS[number.rem_euclid(7) as usize]
}
