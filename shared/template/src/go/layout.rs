//! Go's time layouts, in which the parts of `Mon Jan 2 15:04:05 MST 2006` stand for the parts of a time.

use super::time::{Civil, month_name, weekday_name};
use crate::text::Append;

/// Every element but a fraction of a second. Where one begins with another, the longer comes first.
#[rustfmt::skip]
const ELEMENTS: [&str; 34] = [
    "January", "Jan", "Monday", "Mon", "MST", "002", "01", "02", "03", "04", "05", "06", "15", "1", "2006", "2",
    "_2006", "_2", "__2", "3", "4", "5", "PM", "pm", "-070000", "-07:00:00", "-0700", "-07:00", "-07", "Z070000",
    "Z07:00:00", "Z0700", "Z07:00", "Z07",
];

pub(super) fn write(time: &Civil, nanos: u32, mut layout: &[u8], out: &mut Vec<u8>) {
    while let Some(&byte) = layout.first() {
        let used = if let Some(element) = leading_element(layout) {
            write_element(element, time, out);
            element.len()
        } else if let Some(places) = leading_fraction(layout) {
            let digits = format!("{}{nanos:09}", char::from(byte));
            let digits = &digits[..=places.min(9)];
            out.put(if layout[1] == b'9' { digits.trim_end_matches('0').trim_end_matches(['.', ',']) } else { digits });
            places + 1
        } else {
            out.push(byte);
            1
        };
        layout = &layout[used..];
    }
}

fn leading_element(layout: &[u8]) -> Option<&'static str> {
    let element = ELEMENTS.into_iter().find(|element| layout.starts_with(element.as_bytes()))?;
    // "Month" and "Janitor" are words.
    let in_word = matches!(element, "Jan" | "Mon") && layout.get(3).is_some_and(u8::is_ascii_lowercase);
    (!in_word).then_some(element)
}

/// The number of places in a leading `.000` or `,999`.
fn leading_fraction(layout: &[u8]) -> Option<usize> {
    let [b'.' | b',', digit @ (b'0' | b'9'), ..] = layout else { return None };
    let places = layout[1..].iter().take_while(|byte| *byte == digit).count();
    (!layout.get(places + 1).is_some_and(u8::is_ascii_digit)).then_some(places)
}

fn write_element(element: &str, time: &Civil, out: &mut Vec<u8>) {
    let mut number = |number: u32| out.put_digits(number.into(), element.len());
    match element {
        "1" | "01" => number(time.month),
        "2" | "02" => number(time.day),
        "002" => number(time.year_day),
        "15" => number(time.hour),
        "3" | "03" => number((time.hour + 11) % 12 + 1),
        "4" | "04" => number(time.minute),
        "5" | "05" => number(time.second),
        "06" => number((time.year.unsigned_abs() % 100) as u32),
        "2006" | "_2006" => {
            out.put(element.trim_end_matches("2006"));
            out.put(if time.year < 0 { "-" } else { "" });
            out.put_digits(time.year.unsigned_abs(), 4);
        }
        "_2" => write!(out, "{:2}", time.day),
        "__2" => write!(out, "{:3}", time.year_day),
        "January" => out.put(&month_name(time.month.into())),
        "Jan" => out.put(&month_name(time.month.into())[..3]),
        "Monday" => out.put(weekday_name(time.weekday.into())),
        "Mon" => out.put(&weekday_name(time.weekday.into())[..3]),
        "PM" => out.put(if time.hour < 12 { "AM" } else { "PM" }),
        "pm" => out.put(if time.hour < 12 { "am" } else { "pm" }),
        "MST" => out.put("UTC"),
        _ if element.starts_with('Z') => out.push(b'Z'),
        offset => write!(out, "+00{}", &offset[3..]),
    }
}
