//! Works out which series an expression can read: from its selectors or, where it cannot be parsed, from its words.

use nightbell_series::METRIC_NAME;
use nightbell_template::UNKNOWN_TEXT;

use crate::Reads;
use crate::tokens::{Token, tokens};

/// The series that every alerting rule writes.
pub(crate) const ALERT_METRICS: [&str; 2] = ["ALERTS", "ALERTS_FOR_STATE"];

impl Reads {
    /// Whether it selects the series of alerts by their metric name.
    pub fn names_alerts(&self) -> bool {
        ALERT_METRICS.iter().any(|metric| self.metrics.contains(*metric))
    }

    /// Each argument is `None` unless the selector holds it to one value.
    pub(crate) fn add_selector(&mut self, metric: Option<&str>, alert_name: Option<&str>) {
        let Some(metric) = metric else {
            (self.anything, self.alert_names) = (true, None);
            return;
        };
        if ALERT_METRICS.contains(&metric) {
            let is_first = !self.anything && !self.names_alerts();
            let earlier = self.alert_names.take().or_else(|| is_first.then(Default::default));
            self.alert_names = earlier.zip(alert_name).map(|(mut names, name)| {
                names.insert(name.to_owned());
                names
            });
        }
        self.metrics.insert(metric.to_owned());
    }

    /// Adds whatever may be a selector in MetricsQL, or in PromQL with [`UNKNOWN_TEXT`] in it.
    pub fn add_text(&mut self, expr: &str) {
        let all: Vec<Token<'_>> = tokens(expr).into_iter().map(|(_, token)| token).collect();
        let mut rest = &all[..];
        while let [first, after @ ..] = rest {
            rest = match (*first, after) {
                (Token::Symbol('['), _) => inside(after, ']').1,
                (Token::Symbol('{'), _) => self.add_matchers(None, after),
                (Token::Word(word), _) if word.contains(UNKNOWN_TEXT) => {
                    self.add_selector(None, None);
                    after
                }
                (Token::Word(word), _) if first.is_operator() || word.starts_with(|c: char| c.is_ascii_digit()) => {
                    after
                }
                (Token::Word(_), [Token::Symbol('('), ..]) => after,
                (Token::Word(name), [Token::Symbol('{'), matchers @ ..]) => self.add_matchers(Some(name), matchers),
                (Token::Word(name), _) => {
                    self.add_selector(Some(&name.replace('\\', "")), None);
                    after
                }
                _ => after,
            };
        }
    }

    /// Returns what follows the closing brace.
    fn add_matchers<'t, 'a>(&mut self, name: Option<&str>, tokens: &'t [Token<'a>]) -> &'t [Token<'a>] {
        let (matchers, rest) = inside(tokens, '}');
        // MetricsQL can have alternatives within one pair of braces.
        for alternative in matchers.split(|token| *token == Token::Word("or")) {
            let fixed = |label: &str| {
                let mut each = alternative.split(|token| *token == Token::Symbol(','));
                let value = each.find_map(|matcher| match *matcher {
                    [Token::Quoted(value)] if label == METRIC_NAME => Some(value),
                    [Token::Word(name) | Token::Quoted(name), Token::Symbol('='), Token::Quoted(value)] => {
                        (name == label).then_some(value)
                    }
                    _ => None,
                });
                value.filter(|value| !value.contains(['\\', UNKNOWN_TEXT]))
            };
            let name = name.map(|name| name.replace('\\', ""));
            self.add_selector(name.as_deref().or_else(|| fixed(METRIC_NAME)), fixed("alertname"));
        }
        rest
    }
}

/// The tokens before `closer`, and those after it.
fn inside<'t, 'a>(tokens: &'t [Token<'a>], closer: char) -> (&'t [Token<'a>], &'t [Token<'a>]) {
    match tokens.iter().position(|token| *token == Token::Symbol(closer)) {
        Some(end) => (&tokens[..end], &tokens[end + 1..]),
        None => (tokens, &[]),
    }
}
