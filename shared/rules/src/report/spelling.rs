//! Hints for misspelt names.

use crate::WrittenName;

/// Bounds the work for a file with very many, or very long, names.
const MAX_CANDIDATES: usize = 50;
const MAX_LENGTH: usize = 40;
/// Names from a querier can be longer than those of settings.
const MAX_NAME: usize = 200;

/// A hint that names the nearest of `known`, or else lists them.
pub(crate) fn suggestion<'a>(written: &str, known: impl IntoIterator<Item = &'a str>) -> Option<String> {
    let known: Vec<&str> = known.into_iter().filter(|name| name.len() <= MAX_LENGTH).take(MAX_CANDIDATES).collect();
    let written: Vec<char> = written.chars().take(MAX_LENGTH).flat_map(char::to_lowercase).collect();
    let (distance, nearest) = known.iter().map(|name| (edit_distance(&written, name), name)).min()?;
    Some(if distance <= written.len() / 3 {
        format!("did you mean `{nearest}`?")
    } else {
        format!("use one of: {}", known.join(", "))
    })
}

fn edit_distance(from: &[char], to: &str) -> usize {
    let mut row: Vec<usize> = (0..=from.len()).collect();
    for wanted in to.chars().flat_map(char::to_lowercase) {
        let mut diagonal = row[0];
        row[0] += 1;
        for (index, &written) in from.iter().enumerate() {
            let replaced = diagonal + usize::from(written != wanted);
            diagonal = row[index + 1];
            row[index + 1] = replaced.min(diagonal + 1).min(row[index] + 1);
        }
    }
    row[from.len()]
}

impl WrittenName<'_> {
    /// The one of `known` that it is most likely a slip for, if any is close.
    pub fn nearest<'a>(self, known: impl IntoIterator<Item = &'a str>) -> Option<&'a str> {
        let written = self.0;
        let lower: Vec<char> = written.chars().flat_map(char::to_lowercase).collect();
        let letters = |name: &str| {
            let mut letters = Vec::from_iter(name.chars());
            letters.sort_unstable();
            letters
        };
        // Such as a counter without its `_total`, or a metric without its exporter's prefix.
        let extends = |long: &str, short: &str| {
            long.strip_prefix(short).is_some_and(|rest| rest.starts_with('_'))
                || long.strip_suffix(short).is_some_and(|rest| rest.ends_with('_'))
        };
        let scored = known.into_iter().filter(|name| *name != written && name.len().max(written.len()) <= MAX_NAME);
        let scored = scored.filter_map(|name| match edit_distance(&lower, name) {
            2 if letters(name) == letters(written) => Some((1, name)),
            distance if extends(name, written) || extends(written, name) => Some((distance.min(3), name)),
            distance => (distance <= lower.len() / 3).then_some((distance, name)),
        });
        scored.min().map(|(_, name)| name)
    }
}

#[cfg(test)]
mod tests {
    use crate::WrittenName;

    #[test]
    fn only_a_close_name_is_offered() {
        let known = ["job", "queue_depth", "queue_death_count", "http_requests_total", "Zone"];
        let cases = [
            ("jbo", Some("job")),
            ("queue_dpeth", Some("queue_depth")),
            ("http_requests", Some("http_requests_total")),
            ("zone", Some("Zone")),
            ("pod", None),
            ("job", None),
        ];
        for (written, expected) in cases {
            assert_eq!(WrittenName(written).nearest(known), expected, "{written}");
        }
    }
}
