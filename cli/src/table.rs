//! Text for a terminal, made from text that nobody has vetted.

use nightbell_series::{Duration, Timestamp};

/// Spells out whatever could move the cursor, start an escape sequence or reorder a line.
pub(crate) fn harmless(text: &str) -> String {
    let mut shown = String::with_capacity(text.len());
    for c in text.chars() {
        match c {
            '\u{61c}' | '\u{200e}' | '\u{200f}' | '\u{2028}'..='\u{202e}' | '\u{2066}'..='\u{2069}' => {
                shown.extend(c.escape_unicode());
            }
            _ if c.is_control() => shown.extend(c.escape_default()),
            _ => shown.push(c),
        }
    }
    shown
}

/// Aligned columns under a header. The last column is not padded, so it can be long.
pub(crate) fn table<const N: usize>(header: [&str; N], rows: impl IntoIterator<Item = [String; N]>) -> String {
    let cells = rows.into_iter().map(|row| row.map(|cell| harmless(&cell)));
    let rows: Vec<[String; N]> = [header.map(str::to_owned)].into_iter().chain(cells).collect();
    let widths: [usize; N] = std::array::from_fn(|i| rows.iter().map(|row| row[i].chars().count()).max().unwrap_or(0));
    let mut text = String::new();
    for row in &rows {
        for (cell, width) in row.iter().zip(widths).take(N - 1) {
            text += cell;
            text += &" ".repeat(width + 2 - cell.chars().count());
        }
        text += &row[N - 1];
        text.truncate(text.trim_end_matches(' ').len());
        text.push('\n');
    }
    text
}

/// RFC 3339, without milliseconds where there are none.
pub(crate) fn time(at: Timestamp) -> String {
    at.to_string().replace(".000Z", "Z")
}

/// To the second, or to the minute from an hour on.
pub(crate) fn age(span: Duration) -> String {
    let unit = if span < Duration::from_mins(60) { 1000 } else { 60_000 };
    Duration::from_millis(span.millis().max(0) / unit * unit).to_string()
}
