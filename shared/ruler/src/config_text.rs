//! Reads the configuration file's text.

use nightbell_series::Duration;

use crate::{Config, Error};

/// The longest that a tick may run. Clean-up of overflow objects relies on it.
const LONGEST_TICK: Duration = Duration::from_mins(15);

impl Config {
    /// Reads a configuration file's text. An error gives the line and never quotes it, since it may hold a secret.
    pub fn parse(text: &str) -> Result<Self, Error> {
        let options = serde_saphyr::options! { with_snippet: false };
        let config = serde_saphyr::from_str_with_options::<Option<Self>>(text, options);
        let config = config.map_err(|error| Error::Config(error.to_string()))?.unwrap_or_default();
        let problem = match () {
            () if config.evaluation_interval.is_zero() => "evaluation_interval must be above zero",
            () if !(1..=10_000).contains(&config.query_concurrency) => "query_concurrency must be from 1 to 10000",
            () if !(Duration::from_secs(1)..=LONGEST_TICK).contains(&config.tick_timeout) => {
                "tick_timeout must be from 1s to 15m"
            }
            () if config.max_series == 0 => "max_series must be above zero",
            () if config.external_labels.get("").is_some() => "external_labels has a label with no name",
            () => return Ok(config),
        };
        Err(Error::Config(problem.to_owned()))
    }
}
