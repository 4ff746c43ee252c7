//! Reads the configuration file's text.

use nightbell_rules::Diagnostic;
use nightbell_rules::yaml::Settings;
use nightbell_series::Duration;

use crate::{Config, Error};

/// The longest that a tick may run. Clean-up of overflow objects relies on it.
const LONGEST_TICK: Duration = Duration::from_mins(15);

impl Config {
    /// Reads a configuration file's text. An error shows the line with its values masked, since any may be a secret.
    pub fn parse(text: &str) -> Result<Self, Error> {
        Self::read(text).map_err(|fault| {
            let Diagnostic { line, column, message, .. } = &*fault;
            Error::Config(format!("line {line}, column {column}: {message}\n{}", fault.excerpt()))
        })
    }

    fn read(text: &str) -> Result<Self, Box<Diagnostic>> {
        let settings = Settings::parse(text)?;
        let mut config: Self = settings.read()?;
        if let Some((path, problem)) = config.out_of_range() {
            return Err(settings.error(path, problem));
        }
        if let Some((path, problem)) = config.misnamed() {
            return Err(settings.error(&Vec::from_iter(path.iter().map(String::as_str)), problem));
        }
        // A label with no value is no label, and a receiver refuses a series that has one.
        config.external_labels = config.external_labels.filtered(|_, value| !value.is_empty());
        Ok(config)
    }

    /// The path of a setting whose value cannot be used, and why.
    fn out_of_range(&self) -> Option<(&'static [&'static str], &'static str)> {
        Some(match () {
            () if self.evaluation_interval.is_zero() => (&["evaluation_interval"], "it must be above zero"),
            () if !(1..=10_000).contains(&self.query_concurrency) => {
                (&["query_concurrency"], "it must be from 1 to 10000")
            }
            () if !(Duration::from_secs(1)..=LONGEST_TICK).contains(&self.tick_timeout) => {
                (&["tick_timeout"], "it must be from 1s to 15m")
            }
            () if self.max_series == 0 => (&["max_series"], "it must be above zero"),
            () if self.external_labels.get("").is_some() => (&["external_labels"], "a label has no name"),
            () if !self.api.cors_origins.iter().all(|origin| is_origin(origin)) => {
                (&["api", "cors_origins"], "each must be `*`, or an origin with no path, such as https://example.com")
            }
            () if self.api.public_url.as_deref().is_some_and(|url| !is_link_base(url)) => (
                &["api", "public_url"],
                "it must begin with http:// or https:// and a host, and have no user, query or spaces",
            ),
            () => return None,
        })
    }
}

fn is_link_base(text: &str) -> bool {
    let rest = text.strip_prefix("https://").or(text.strip_prefix("http://")).unwrap_or("/");
    !rest.is_empty()
        && !rest.starts_with('/')
        && rest.chars().all(|c| c.is_ascii_alphanumeric() || ".-_~:[]/%".contains(c))
}

/// Whether a browser can send it as `Origin`, or it stands for all.
fn is_origin(text: &str) -> bool {
    let host = text.strip_prefix("https://").or(text.strip_prefix("http://")).unwrap_or_default();
    text == "*" || !host.is_empty() && host.chars().all(|c| c.is_ascii_alphanumeric() || ".-_:[]".contains(c))
}
