//! Merges label sets as they are encoded, without building the result.

use std::cmp::Ordering;

/// The pairs of both, in order of name; where both have a name, `top` wins. Both must be sorted.
#[inline]
pub(crate) fn overlay<'a>(
    mut top: impl Iterator<Item = (&'a str, &'a str)>,
    mut base: impl Iterator<Item = (&'a str, &'a str)>,
) -> impl Iterator<Item = (&'a str, &'a str)> {
    let (mut upper, mut lower) = (top.next(), base.next());
    std::iter::from_fn(move || {
        let order = match (upper, lower) {
            (Some((above, _)), Some((below, _))) => above.cmp(below),
            (Some(_), None) => Ordering::Less,
            (None, _) => Ordering::Greater,
        };
        let pair = if order.is_le() { upper } else { lower }?;
        if order.is_le() {
            upper = top.next();
        }
        if order.is_ge() {
            lower = base.next();
        }
        Some(pair)
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_stay_sorted_and_the_top_wins() {
        let (top, base) = ([("b", "top"), ("d", "top")], [("a", "base"), ("b", "base"), ("e", "base")]);
        let merged: Vec<_> = overlay(top.into_iter(), base.into_iter()).collect();
        assert_eq!(merged, [("a", "base"), ("b", "top"), ("d", "top"), ("e", "base")]);
    }
}
