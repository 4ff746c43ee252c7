//! Tells whether an expression's result can depend on the order of its series.
//!
//! Between the operators of a range query Prometheus shuffles them. That shows in the last digit of a sum, and in
//! which of two equal series `topk` takes. Only a selector, and a function of a range of one, keep their order.

use std::sync::LazyLock;

use regex::Regex;

fn pattern(text: &str) -> Regex {
    Regex::new(text).expect("the pattern is valid")
}

static TEXT: LazyLock<Regex> = LazyLock::new(|| pattern(r#""(\\.|[^"\\])*"|'(\\.|[^'\\])*'|`[^`]*`|#.*"#));
static LABELS: LazyLock<Regex> = LazyLock::new(|| pattern(r"(?i)\{[^}]*\}|\b(by|without)\s*\([^)]*\)"));
static AGGREGATION: LazyLock<Regex> =
    LazyLock::new(|| pattern(r"(?i)\b(sum|avg|stddev|stdvar|topk|bottomk|limitk)\s*\("));
static ORDERED_OPERAND: LazyLock<Regex> = LazyLock::new(|| {
    let (name, offset) = (r"\s*[\w:]*\s*", r"\s*(offset\s+\w+\s*)?");
    pattern(&format!(r"^(\s*\d+\s*,)?({name}{offset}|\s*\w+\s*\({name}\[\w+\]{offset}\)\s*)\)"))
});

/// It errs towards `true`.
pub(super) fn depends_on_order(expr: &str) -> bool {
    let bare = TEXT.replace_all(expr, " ");
    let bare = LABELS.replace_all(&bare, " ");
    AGGREGATION.find_iter(&bare).any(|call| !ORDERED_OPERAND.is_match(&bare[call.end()..]))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_an_aggregation_of_computed_series_depends_on_their_order() {
        for (expr, expected) in [
            ("a * on (job) b > 1", false),
            ("max(a * b)", false),
            ("sum by (job) (rate(a{path=~\"(x|})\"}[5m] offset 1h)) / SUM(job:b) without (x)", false),
            ("topk(3, a)", false),
            ("sum(a * b)", true),
            ("sum(a) + avg by (job) (abs(b))", true),
            ("sum # )\n (a{b=\")\"} / 2)", true),
            ("topk(1, sum by (job) (a))", true),
            ("sum(max_over_time(a[5m:1m]))", true),
        ] {
            assert_eq!(depends_on_order(expr), expected, "{expr}");
        }
    }
}
