//! Merges label sets without building the result.

use std::cmp::Ordering;

/// The pairs of both, in order of name; where both have a name, `top` wins. Both must be sorted.
#[inline]
pub fn overlay<'a>(
    mut top: impl Iterator<Item = (&'a str, &'a str)> + Clone,
    mut base: impl Iterator<Item = (&'a str, &'a str)> + Clone,
) -> impl Iterator<Item = (&'a str, &'a str)> + Clone {
    let (mut upper, mut lower) = (top.next(), base.next());
    std::iter::from_fn(
        #[inline(always)]
        move || {
            let order = match (upper, lower) {
                (Some((above, _)), Some((below, _))) => name_order(above.as_bytes(), below.as_bytes()),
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
        },
    )
}

/// Names mostly differ in their first bytes, where a loop is quicker than a call to `memcmp`.
#[inline(always)]
pub(crate) fn name_order(a: &[u8], b: &[u8]) -> Ordering {
    match a.iter().zip(b).find(|(a, b)| a != b) {
        Some((a, b)) => a.cmp(b),
        None => a.len().cmp(&b.len()),
    }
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
