//! From the points of a series to one number.

use nightbell_rules::{NonNumbers, Reducer};

/// One number from a series's points. `None` if no point is left to reduce, which makes the series a missing one.
pub fn reduce(points: impl Iterator<Item = f64>, reducer: Reducer, non_numbers: NonNumbers) -> Option<f64> {
    let mut numbers: Vec<f64> = points
        .filter_map(|point| match non_numbers {
            NonNumbers::Drop if !point.is_finite() => None,
            NonNumbers::Replace(number) if !point.is_finite() => Some(number),
            _ => Some(point),
        })
        .collect();
    let count = numbers.len();
    Some(match reducer {
        Reducer::Count => count as f64,
        _ if count == 0 => return None,
        Reducer::First => numbers[0],
        Reducer::Last => numbers[count - 1],
        _ if numbers.iter().any(|number| number.is_nan()) => f64::NAN,
        Reducer::Sum => numbers.iter().sum(),
        Reducer::Mean => numbers.iter().sum::<f64>() / count as f64,
        Reducer::Min => numbers.iter().copied().fold(f64::INFINITY, f64::min),
        Reducer::Max => numbers.iter().copied().fold(f64::NEG_INFINITY, f64::max),
        Reducer::Median => {
            numbers.sort_unstable_by(f64::total_cmp);
            numbers[(count - 1) / 2].midpoint(numbers[count / 2])
        }
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    const REDUCERS: [Reducer; 8] = {
        use Reducer::*;
        [First, Last, Sum, Mean, Min, Max, Median, Count]
    };

    fn all(points: &[f64], non_numbers: NonNumbers) -> String {
        let shown =
            |reducer| reduce(points.iter().copied(), reducer, non_numbers).map_or("_".into(), |n| n.to_string());
        REDUCERS.map(shown).join(" ")
    }

    #[test]
    fn every_reducer_in_every_mode() {
        assert_eq!(all(&[4.0, 1.0, 9.0, 2.0], NonNumbers::Strict), "4 2 16 4 1 9 3 4");
        let holed = [4.0, f64::NAN, f64::INFINITY, 2.0];
        assert_eq!(all(&holed, NonNumbers::Strict), "4 2 NaN NaN NaN NaN NaN 4");
        assert_eq!(all(&holed, NonNumbers::Drop), "4 2 6 3 2 4 3 2");
        assert_eq!(all(&holed, NonNumbers::Replace(1.0)), "4 2 8 2 1 4 1.5 4");
        assert_eq!(all(&[f64::NAN], NonNumbers::Drop), "_ _ _ _ _ _ _ 0");
    }
}
