//! `nightbell notify-test`: a sample alert and its resolve, sent as a tick would send them.

use clap::Args;
use nightbell_remote::{Arrival, Aws, Bulletin, OutgoingAlert, Rebuff, Situation, Tidings};
use nightbell_ruler::{Clock, Config, Overrides, Remotes};
use nightbell_series::{Duration, Labels};
use tokio::time::Instant;

use crate::args::ConfigArg;
use crate::failure::Failure;
use crate::output;
use crate::table::harmless;

const RULE: &str = "NightbellTest";
/// The same in every run, so that a later one closes an incident that was left open. No rule's digest is all zeros.
const IDENTITY: &str = "00000000000000000000000000000000";
const PATIENCE: Duration = Duration::from_secs(30);

#[derive(Args)]
pub(crate) struct NotifyTestArgs {
    /// A name under `channels` in the configuration
    #[arg(value_name = "CHANNEL")]
    channel: String,
    #[command(flatten)]
    config: ConfigArg,
    /// A label for the sample, which has severity=warning otherwise; repeatable
    #[arg(long, env = "NIGHTBELL_LABEL", value_name = "NAME=VALUE", value_parser = label)]
    label: Vec<(String, String)>,
    /// Send no resolve, so that an incident stays open and escalates
    #[arg(long, env = "NIGHTBELL_NO_RESOLVE")]
    no_resolve: bool,
}

pub(crate) async fn run(args: NotifyTestArgs) -> Result<(), Failure> {
    let (aws, name) = (Aws::from_env(), &args.channel);
    let config = args.config.source(Overrides::from_env()).current(&aws).await?;
    let remotes = channels_only(Config::clone(&config), &aws)?;
    let channel = remotes.channels.get(name).ok_or_else(|| unknown(name, &config))?;

    let labels = Labels::from_pairs([("alertname", RULE), ("severity", "warning")]);
    let labels = labels.with(args.label.iter().map(|(name, value)| (name.as_str(), value.as_str())));
    let description = format!("Someone ran nightbell notify-test to try the channel {name}. Nothing needs doing.");
    let annotations =
        Labels::from_pairs([("summary", "TEST: a sample alert from Nightbell"), ("description", &description)]);
    let starts_at = Clock::system().now();
    for resolved in [false].into_iter().chain((!args.no_resolve).then_some(true)) {
        let at = Clock::system().now();
        let ends_at = if resolved { at } else { at + Duration::from_mins(5) };
        let generator_url = &remotes.link_base;
        let alert = OutgoingAlert { labels: &labels, annotations: &annotations, starts_at, ends_at, generator_url };
        let alerts = [Tidings { alert, external_labels: None, value: Some(1.0), resolved, reason: None }];
        // A receiver drops a message whose key it has seen.
        let key = format!("{:016x}{:015x}{}", starts_at.millis(), std::process::id(), u8::from(resolved));
        let situation = Situation { identity: IDENTITY, firing: usize::from(!resolved), rule_id: None, at };
        let (what, began) = (if resolved { "its resolve" } else { "the sample alert" }, Instant::now());
        let bulletin = Bulletin { key: &key, rule: RULE, alerts: &alerts };
        let answer = channel.report(&bulletin, &situation, began + PATIENCE.to_std()).await;
        answer.map_err(|Rebuff { arrival, error, .. }| {
            let verdict = match arrival {
                Arrival::Refused => "refused",
                Arrival::Unanswered => "may not have taken",
                _ => "did not take",
            };
            Failure::Failed(harmless(&format!("{name} {verdict} {what}: {error}")))
        })?;
        output::print(format!("{name} took {what} in {} ms.\n", began.elapsed().as_millis()))?;
    }
    if args.no_resolve {
        output::print("It is left firing. Run this again without --no-resolve to end it.\n")?;
    }
    Ok(())
}

/// The channels as a ruler builds them, whatever is missing from the settings of the other servers.
fn channels_only(mut config: Config, aws: &Aws) -> Result<Remotes, Failure> {
    config.remote_write = None;
    config.alertmanagers.clear();
    config.datasources.clear();
    if !config.querier.as_ref().is_some_and(|querier| querier.has_url()) {
        // It is never asked, and only stands in the sample's links.
        config.querier = None;
        config.apply(Overrides { querier: Some("http://localhost:9090".into()), ..Overrides::default() })?;
    }
    Ok(Remotes::new(&config, aws)?)
}

fn unknown(name: &str, config: &Config) -> Failure {
    let known = Vec::from_iter(config.channels.keys().map(String::as_str)).join(", ");
    Failure::Usage(match known.is_empty() {
        true => format!("there is no channel {name:?}: give --config with a file that has `channels`"),
        false => format!("there is no channel {name:?}: the configuration has {known}"),
    })
}

fn label(text: &str) -> Result<(String, String), &'static str> {
    let pair = text.split_once('=').filter(|(name, value)| !name.is_empty() && !value.is_empty());
    pair.map(|(name, value)| (name.into(), value.into())).ok_or("write it as NAME=VALUE")
}
