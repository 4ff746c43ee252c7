//! Hints for misspelt names.

/// Bounds the work for a file with very many, or very long, names.
const MAX_CANDIDATES: usize = 50;
const MAX_LENGTH: usize = 40;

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
